"""Carry out the commands that publish results: `report`, `reproduce` and `workspace`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from filterbench.bench.cli.composer import filter_options
from filterbench.bench.cli.job import Invocation, output_folder
from filterbench.bench.cli.messages import say
from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.report import merging
from filterbench.bench.report.cases import rank
from filterbench.bench.report.text import terminal
from filterbench.bench.report.text.console import rendered
from filterbench.bench.report.wandb.tracking import Tracker
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import (
    OF_A_PAGE,
    RESULTS,
)
from filterbench.plants.checks import as_flag
from filterbench.plants.errors import InputError, unknown_name


@activity("drawing the report")
def page(out: Path, collection: Collection, cases: Sequence[Case]) -> None:
    # Late, since workers write no page.
    from filterbench.bench.report.page.reports import results_page

    try:
        results_page(out, collection, cases)
    except OSError as error:
        error.add_note(f"The results themselves are saved in {out}. Only their page is not.")
        raise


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


def report(invocation: Invocation) -> None:
    folders, config = invocation.folders, invocation.job.config
    if not folders:
        raise InputError("`report` needs the folders of runs or sweeps: filterbench report DIR...")
    out = output_folder(config)
    files.check_writable(out, (RESULTS, *OF_A_PAGE))
    collection = Collection.read(folders)
    merging.check_free(out, folders)
    merge(out, collection, wants_page=True)


def reproduce(invocation: Invocation) -> None:
    from filterbench.bench import studies
    from filterbench.bench.studies import reproduction
    from filterbench.bench.studies.study import usual_studies

    config = invocation.job.config
    chosen, known = config["study"], studies.study_names()
    names = chosen if isinstance(chosen, list) else [chosen]
    names = usual_studies() if chosen in (None, "all") else names
    for name in names or [chosen]:
        if name not in known:
            raise unknown_name("study", name, [*known, "all"])
    out, tracker = output_folder(config), Tracker.choose(**config["wandb"])
    wants_page = as_flag("report", config["report"])
    files.check_writable(out, (*reproduction.FILES, *OF_A_PAGE * wants_page))
    keys = ("runs", "steps", "seed", "device", "dtype", "threads", "compile")
    options: dict[str, Any] = {key: config[key] for key in keys}
    options["filter_options"] = filter_options(config)

    done: dict[str, studies.Reproduction] = {}
    try:
        for name in names:
            done[name] = studies.reproduce(name, **options)
    finally:
        # Studies are long, so those that finished are kept whatever stops the next.
        if done:
            tables = reproduction.write(out, done, options)
            say(rendered(terminal.claims(tables["claims"]), for_terminal=True), end="")
            for caveat in reproduction.caveats(options):
                say(caveat)
            if wants_page:
                reproduction.write_page(out, done, options, invocation.job.command_line)
            say(f"Wrote {out}")
    tracker.log_tables(out, "reproduce", options, tables)


def workspace(invocation: Invocation) -> None:
    from filterbench.bench.report.wandb.workspace import save

    tracker = Tracker.choose(**invocation.job.config["wandb"])
    say("Saving the workspace to wandb.")
    say(f"Saved {save(tracker.entity, tracker.project)}")
