"""What a job found, with the ways to show it and to keep it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.jobs.request import JobRequest
from filterbench.bench.jobs.results import COLUMNS, RawResults, Setup
from filterbench.bench.report import cases, merging
from filterbench.bench.report.text import notebook, terminal
from filterbench.bench.report.text.leaderboard import in_order
from filterbench.bench.report.wandb.tracking import Tracker
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.origin import Call
from filterbench.bench.store.outcome import ESTIMATES, OF_A_JOB, OF_A_PAGE, PAGE, RESULTS
from filterbench.bench.store.recording import outcome_of
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Results(RawResults):
    """`table` has one figure a row. `record` and `traces` hold the runs that were kept whole."""

    _call: Call = field(default_factory=lambda: Call(JobRequest(), {}))
    _folders: Sequence[Path] = ()  # from which they were loaded

    @staticmethod
    def load(*folders: str | Path) -> "Results":
        """Read a job or a sweep that any release stored. Several are merged, as by `report`.

        A folder does not keep the plant, the tensors or the training, so the results lack those.
        """
        if not folders:
            raise InputError("Results.load needs the folder of a job or a sweep.")
        paths = [Path(folder).expanduser().absolute() for folder in folders]
        collection = Collection.read(paths)
        if not (jobs := collection.outcomes):
            raise InputError(f"No job in {', '.join(map(str, paths))} has finished.")
        results = object.__new__(Results)  # with only the fields that a folder keeps
        kept = vars(results)
        kept.update(_collection=collection, _folders=paths, _from_log=bool(jobs[0].run["data"]))
        if collection.is_one_job:
            setup = Setup(*(jobs[0].setup[name] for name in Setup._fields))
            kept.update(table=jobs[0].table[COLUMNS], failures=jobs[0].failures(), setup=setup)
        else:
            kept.update(table=cases.merged_table(collection, results._cases))
        return results

    @property
    def best(self) -> str | None:
        """The most accurate filter's name, or None if no filter has a score to rank it by."""
        if (count := len(self._cases)) != 1:
            raise InputError(f"These results have {count} cases. `ranking` has the best of each.")
        best = self._cases[0].best
        return best.label if best else None

    @property
    def ranking(self) -> pd.DataFrame:
        """A row for each case and filter, from the most accurate down, with ties and costs."""
        return cases.standings([replace(case, filters=in_order(case)) for case in self._cases])

    def estimates(self, run: int | None = 0) -> pd.DataFrame:
        """Return one kept run, or with None all of them, with a row for each filter and sample."""
        if not self._folders:
            return super().estimates(run)
        if not (self._collection.is_one_job and self._from_log):
            raise InputError("Only the folder of one job on a log keeps its estimates.")
        table = self._collection.outcomes[0].details.estimates()
        runs = table["run"].unique() if table.columns[1] == "run" else [None]
        if run is not None and as_count("run", run, 0) >= len(runs):
            raise InputError(f"The log has {len(runs)} runs, so not run {run}.")
        if run is None or len(runs) == 1:
            return table
        return table[table["run"] == runs[run]].reset_index(drop=True)

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw `accuracy_cost`, `estimates`, `errors` or `innovations` as a matplotlib figure.

        The default is accuracy against cost, or the estimates for a log or a single filter.
        """
        from filterbench.bench.report.charts.plots import plot  # matplotlib is slow to load

        return plot(kind, self._collection, self._cases)

    def save(self, folder: str | Path | None = None, *, wandb: str = "disabled") -> Path:
        """Write the files that a command writes, but for the page, and return their folder.

        `wandb` is `offline` or `online` to log the job as well.
        """
        out, tracker = output_folder(folder), Tracker.choose(wandb, None, None)
        collection, job = self._collection, self._collection.outcomes[0]
        if not collection.is_one_job:
            files.check_writable(out, (RESULTS,))
            merging.check_free(out, self._folders)
            merging.write_table(out, collection, self._cases)
            tracker.log_sweep(out, collection)
        elif job.folder and job.folder.resolve() == out.resolve():
            tracker.log_job(out, out.resolve().name, {})
        else:
            files.check_writable(out, (*OF_A_JOB, *[ESTIMATES] * self._from_log))
            job.save(out)
            name = f"{'estimate' if self._from_log else 'run'} {self.table['plant'].iloc[0]}"
            tracker.log_job(out, name, getattr(self, "training", {}))
        return out

    def report(self, folder: str | Path | None = None) -> Path:
        """Save the results with their page, and return the path of `report.html`."""
        from filterbench.bench.report.page.reports import results_page

        files.check_writable(out := output_folder(folder), OF_A_PAGE)
        self.save(out)
        with activity("drawing the report"):
            results_page(out, self._collection, self._cases)
        return out / PAGE

    def _refuse_attribute(self, name: str) -> Any:
        """Say why results that were loaded lack a field."""
        if name not in {each.name for each in fields(Results)}:
            raise AttributeError(f"'Results' object has no attribute {name!r}")
        if name in ("failures", "setup"):
            raise AttributeError(f"Each job has its own `{name}`. Load one job's folder.")
        raise AttributeError(f"A job's folder does not keep `{name}`. Run the job again for it.")

    if not TYPE_CHECKING:  # to which it would make any name an attribute
        __getattr__ = _refuse_attribute

    def __repr__(self) -> str:
        return terminal.as_text(self._collection, self._cases)

    def _repr_html_(self) -> str:
        return notebook.as_html(terminal.summary(self._collection, self._cases))

    @cached_property
    def _collection(self) -> Collection:
        return Collection.of_job(outcome_of(self, self._call.origin(self)))

    @cached_property
    def _cases(self) -> list[Case]:
        return cases.rank(self._collection)


def output_folder(given: str | Path | None) -> Path:
    if given is None:
        return files.dated_folder()
    if (folder := Path(given).expanduser()).suffix in (".html", ".csv") and not folder.is_dir():
        raise InputError(f"Give a folder, such as {folder.with_suffix('')}, not {folder}.")
    return folder
