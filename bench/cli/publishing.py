"""The commands that publish rather than filter: `report`, `reproduce` and `workspace`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from filterbench.bench.api.results import Results
from filterbench.bench.cli.composer import Config, filter_options
from filterbench.bench.cli.job import output_folder
from filterbench.bench.cli.messages import say
from filterbench.bench.core import files
from filterbench.bench.core.progress import activity
from filterbench.bench.report import merging, terminal
from filterbench.bench.report.cases import rank
from filterbench.bench.report.tracking import Tracker
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.conditions import as_stored, with_conditions
from filterbench.bench.store.outcome import (
    CLAIMS,
    CONFIG,
    OF_A_PAGE,
    OUTPUTS,
    RESULTS,
    as_yaml,
)
from filterbench.plants.checks import as_flag
from filterbench.plants.errors import InputError, unknown_name


@activity("drawing the report")
def page(out: Path, collection: Collection, cases: Sequence[Case]) -> None:
    # Late, since workers draw nothing and matplotlib is slow to load.
    from filterbench.bench.report.reports import results_page

    results_page(out, collection, cases)


def merge(out: Path, collection: Collection, wants_page: bool) -> bool:
    """Write the merged table and its page. Return whether the table is new."""
    with activity("ranking the filters"):
        cases = rank(collection)
        changed = merging.write_table(out, collection, cases)
    say(terminal.as_text(collection, cases, for_terminal=True), end="")
    if wants_page:
        page(out, collection, cases)
    say(f"Wrote {out}")
    return changed


def report(folders: Sequence[Path], config: Config) -> None:
    if not folders:
        raise InputError("`report` needs the folders of runs or sweeps: filterbench report DIR...")
    out = output_folder(config)
    files.check_writable(out, (RESULTS, *OF_A_PAGE))
    collection = Collection.read(folders)
    merging.check_free(out, folders)
    merge(out, collection, wants_page=True)


def reproduce(config: Config, command_line: str) -> None:
    from filterbench.bench import studies
    from filterbench.bench.report.reports import study_page

    chosen, known = config["study"], studies.study_names()
    names = known if chosen in (None, "all") else chosen if isinstance(chosen, list) else [chosen]
    for name in names or [chosen]:
        if name not in known:
            raise unknown_name("study", name, [*known, "all"])
    out, tracker = output_folder(config), Tracker.choose(**config["wandb"])
    wants_page = as_flag("report", config["report"])
    files.check_writable(out, (CLAIMS, RESULTS, CONFIG, *OF_A_PAGE * wants_page))
    keys = ("runs", "steps", "seed", "device", "dtype", "threads", "compile")
    options: dict[str, Any] = {key: config[key] for key in keys}
    options["filter_options"] = filter_options(config)

    caveats = _caveats(config)
    done: dict[str, studies.Reproduction] = {}
    try:
        for name in names:
            done[name] = studies.reproduce(name, **options)
    finally:
        # Studies are long, so those that finished are kept whatever stops the next.
        if done:
            claims = pd.concat([study.claims for study in done.values()])
            tables = {name: _with_conditions(study.results) for name, study in done.items()}
            table = as_stored(pd.concat([each.assign(study=name) for name, each in tables.items()]))
            settings = as_yaml({"study": list(done), **options})
            writers = {CLAIMS: files.csv(claims), RESULTS: files.csv(table)}
            files.publish(out, writers | {CONFIG: files.text(settings)}, replaces=OUTPUTS)
            for claim in claims.itertuples():
                figures = f"paper {claim.paper:.4g}, ours {claim.ours:.4g}"
                say(f"{claim.verdict:<15}{claim.claim}: {figures}")
            for caveat in caveats:
                say(caveat)
            if wants_page:
                parts = {name: (s.paper, tables[name], s.figures) for name, s in done.items()}
                study_page(out, claims, parts, command_line, caveats)
            say(f"Wrote {out}")
    tracker.log_tables(out, "reproduce", options, {"claims": claims, "results": table})


def workspace(config: Config) -> None:
    from filterbench.bench.report.workspace import save

    tracker = Tracker.choose(**config["wandb"])
    say("Saving the workspace to wandb.")
    say(f"Saved {save(tracker.entity, tracker.project)}")


def _with_conditions(jobs: Mapping[str, Results]) -> pd.DataFrame:
    tables = [with_conditions(job.table, job.setup._asdict()) for job in jobs.values()]
    return pd.concat(tables, ignore_index=True)


def _caveats(config: Config) -> list[str]:
    changes = [f"{key}={config[key]}" for key in ("runs", "steps") if config[key] is not None]
    for name, options in filter_options(config).items():
        changes += [f"filter.{name}.{option}={value}" for option, value in options.items()]
    caveat = (
        f"These verdicts are not those of the study as designed: it ran with {', '.join(changes)}. "
        "A shrunken study says little about the paper, either way."
    )
    return [caveat] if changes else []
