"""Find one of a page's charts by name, and draw it as a figure."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from filterbench.bench.report.charts import drawing, style, tradeoff
from filterbench.bench.report.charts.chart import Chart
from filterbench.bench.report.charts.histories import History
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.store.collection import Collection
from filterbench.plants.errors import InputError, unknown_name

_NEEDS = {
    "accuracy_cost": "two or more filters that have an error and a cost",
    "estimates": "a filter that gave estimates",
    "errors": "the true states",
    "innovations": "a log, and a filter that predicts its own deviation",
}


def plot(kind: str | None, collection: Collection, cases: Sequence[Case]) -> Figure:
    if kind is None:
        is_one_log = len(cases) == 1 and collection.outcomes[0].run["data"]
        has_rivals = any(case.front and case.filters[1:] for case in cases)
        kind = "accuracy_cost" if has_rivals and not is_one_log else "estimates"
    if not isinstance(kind, str) or kind not in _NEEDS:
        raise unknown_name("plot", kind, _NEEDS)
    if not (chart := _chart(kind, collection, cases)):
        raise InputError(f"There is nothing to draw: the plot `{kind}` needs {_NEEDS[kind]}.")
    return drawing.figure(chart)


def _chart(kind: str, collection: Collection, cases: Sequence[Case]) -> Chart | None:
    looks = style.looks(collection.rows["filter"])
    if kind == "accuracy_cost":
        return next(tradeoff.charts(cases, looks), None)
    if len(cases) > 1:
        raise InputError(
            f"The plot `{kind}` shows one case, and these results have {len(cases)}. "
            "Load the folder of one job."
        )
    history = History(cases[0], collection, looks)
    charts = {"estimates": history.trajectories, "errors": history.errors}
    return next(charts.get(kind, history.innovations)(), None)
