"""Build a ready wandb workspace for what `tracking` logs."""

from typing import Any

from filterbench.bench.report.wandb.dashboard import NEES_CURVES, RMSE_CURVES, TIME
from filterbench.bench.report.wandb.tracking import AXES, FRONT, SCATTER
from filterbench.plants.errors import InputError

_NAMES = ("plant", "filter")
_FIGURES = ("relative_error_percent", "nees", "operations", "ns_per_step")


def build(entity: str, project: str) -> Any:
    try:
        import wandb_workspaces.reports.v2 as panels
        import wandb_workspaces.workspaces as views
    except ImportError:
        raise InputError("`workspace` needs an extra: pip install wandb-workspaces") from None

    def scatter(key: str, title: str) -> Any:
        return panels.CustomChart(
            query={"summaryTable": {"tableKey": f"{key}_table"}},
            chart_name="wandb/scatter/v0",
            chart_fields=dict(AXES),
            chart_strings={"title": title},
        )

    def runs(cost: str, title: str) -> Any:
        x, y = panels.SummaryMetric(cost), panels.SummaryMetric("relative_error_percent")
        return panels.ScatterPlot(title=title, x=x, y=y, log_x=True, log_y=True)

    def curves(prefix: str, title: str, x: str = TIME) -> Any:
        return panels.LinePlot(title=title, x=x, metric_regex=f"^{prefix}/", log_y=True)

    axes = [
        panels.ParallelCoordinatesPlotColumn(panels.SummaryMetric(name), log=is_figure)
        for names, is_figure in ((_NAMES, False), (_FIGURES, True))
        for name in names
    ]
    sections = {
        "Accuracy against cost": [
            scatter(SCATTER, "Accuracy against cost"),
            runs("operations", "Each job's error against its operations"),
            runs("ns_per_step", "Each job's error against its time"),
            scatter(FRONT, "Pareto front"),
            panels.WeavePanelSummaryTable(table_name="standings"),
        ],
        "Over time": [curves(RMSE_CURVES, "RMS error"), curves(NEES_CURVES, "NEES")],
        "Jobs": [
            panels.ParallelCoordinatesPlot(columns=axes),
            panels.WeavePanelSummaryTable(table_name="results"),
            panels.RunComparer(diff_only="split"),
        ],
        "Training": [curves("training", "Training", x="Step")],
    }
    # The sweep is a column. Grouping the list by it would make the plots average each sweep's jobs.
    pinned = ["run:group", *(f"summary:{name}" for name in (*_NAMES, *_FIGURES, "processor"))]
    return views.Workspace(
        name="filterbench",
        entity=entity,
        project=project,
        sections=[views.Section(name=k, panels=v, is_open=True) for k, v in sections.items()],
        runset_settings=views.RunsetSettings(pinned_columns=pinned),
    )


def save(entity: str | None, project: str) -> str:
    """Save the workspace to the user's account, and return its address."""
    if not entity:
        raise InputError("`workspace` needs your wandb user or team: wandb.entity=NAME.")
    view = build(entity, project)
    try:
        return view.save().url
    except Exception as error:
        raise InputError(
            f"wandb did not save the workspace to {entity}/{project}: {error}. It needs "
            "`wandb login`, and a project that has at least one run."
        ) from None
