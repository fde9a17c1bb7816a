"""What a study found, and the files that studies become."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from filterbench.bench.api.results import Results
from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.report.page.reports import study_page
from filterbench.bench.store.conditions import as_stored, with_conditions
from filterbench.bench.store.outcome import CLAIMS, CONFIG, OUTPUTS, RESULTS, as_yaml

FILES = (CLAIMS, RESULTS, CONFIG)


class Reproduction(NamedTuple):
    paper: str
    claims: pd.DataFrame
    table: pd.DataFrame
    figures: dict[str, Figure]
    results: dict[str, Results]  # by job


def write(
    out: Path, done: Mapping[str, Reproduction], options: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    """`options` are those of `reproduce`. Return each table by the name of its file."""
    claims = pd.concat([study.claims for study in done.values()])
    table = as_stored(pd.concat([_table(study).assign(study=name) for name, study in done.items()]))
    settings = as_yaml({"study": list(done), **options})
    writers = files.csv(claims), files.csv(table), files.text(settings)
    files.publish(out, dict(zip(FILES, writers, strict=True)), replaces=OUTPUTS)
    return {"claims": claims, "results": table}


@activity("drawing the report")
def write_page(
    out: Path, done: Mapping[str, Reproduction], options: Mapping[str, Any], command: str
) -> None:
    claims = pd.concat([study.claims for study in done.values()])
    parts = {name: (study.paper, _table(study), study.figures) for name, study in done.items()}
    study_page(out, claims, parts, command, caveats(options))


def caveats(options: Mapping[str, Any]) -> list[str]:
    changes = [f"{key}={options[key]}" for key in ("runs", "steps") if options[key] is not None]
    for name, own in options["filter_options"].items():
        changes += [f"filter.{name}.{option}={value}" for option, value in own.items()]
    caveat = (
        f"These verdicts are not those of the study as designed: it ran with {', '.join(changes)}. "
        "A shrunken study says little about the paper, either way."
    )
    return [caveat] if changes else []


def _table(study: Reproduction) -> pd.DataFrame:
    tables = [with_conditions(job.table, job.setup._asdict()) for job in study.results.values()]
    return pd.concat(tables, ignore_index=True)
