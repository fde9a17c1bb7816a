"""A ready wandb workspace for what `tracking` logs."""

from typing import Any

from filterbench.bench.report.tracking import AXES, FRONT, SCATTER
from filterbench.plants.errors import InputError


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

    sections = {
        "Answer": [
            scatter(SCATTER, "Accuracy against cost"),
            scatter(FRONT, "Pareto front"),
            panels.WeavePanelSummaryTable(table_name="standings"),
        ],
        "Jobs": [
            panels.WeavePanelSummaryTable(table_name="results"),
            panels.RunComparer(diff_only="split"),
        ],
        "Training": [panels.LinePlot(title="Training", metric_regex="^training/", log_y=True)],
    }
    return views.Workspace(
        name="filterbench",
        entity=entity,
        project=project,
        sections=[views.Section(name=k, panels=v, is_open=True) for k, v in sections.items()],
        runset_settings=views.RunsetSettings(groupby=[views.Metric("Group")]),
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
