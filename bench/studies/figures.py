"""The kinds of figure that a study's YAML can ask for. Its other keys are the arguments."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from filterbench.bench.metrics.metric import ALL
from filterbench.bench.report.charts import style
from filterbench.bench.scoring.verdicts import figures
from filterbench.bench.studies.measures import Jobs, samples

_BROAD: Any = {"width": 3.5, "alpha": 0.3}  # so that it shows from under several estimates


def draw(spec: Mapping[str, Any], jobs: Jobs) -> Figure:
    options = dict(spec)
    with style.styled():
        figure = Figure(figsize=(style.WIDTH, 4.5), layout="constrained")
        figure.suptitle(options.pop("title"))
        _KINDS[options.pop("kind")](figure, jobs, **options)
        handles = [each for axes in figure.axes for each in axes.get_legend_handles_labels()[0]]
        by_label = {each.get_label(): each for each in handles}
        figure.legend(handles=list(by_label.values()), loc="outside right center")
    return figure


def _trajectory(
    figure: Figure,
    jobs: Jobs,
    job: str,
    filters: Sequence[str],
    variables: Sequence[str],
    rows: int | None = None,
    band: bool = False,
) -> None:
    """Draw the first run's truth and estimates. `band` shades one standard deviation."""
    results = jobs[job]
    record, time = results.record, results.record.time[:rows]
    panels = figure.subplots(len(variables), 1, sharex=True, squeeze=False)[:, 0]
    x = record.x[0, :rows].T
    truth = dict(zip(results.plant.outputs, results.plant.observe(x), strict=True))
    truth |= results.plant.quantities(x)
    for axes, variable in zip(panels, variables, strict=True):
        steps = "steps-post" if variable == "mode" else "default"
        actual = record.mode[0, :rows] if variable == "mode" else truth[variable]
        style.truth(axes, time, actual, label="truth", drawstyle=steps, **_BROAD)
        for name, look in style.looks(filters).items():
            trace: Any = results.traces[name]
            if variable == "mode":
                value = trace.mode[0, :rows]
                axes.set_yticks(results.plant.modes)
            elif trace.mean is None:
                value = trace.predicted[0, :rows, results.model.outputs.index(variable)]
            else:
                value = results.model.quantities(trace.mean[0, :rows].T)[variable]
            edges = []
            if band and trace.std is not None and variable in results.model.states:
                std = trace.std[0, :rows, results.model.states.index(variable)]
                edges = [value - std, value + std]
            style.estimate(
                axes, time, value, *edges, color=look["color"], label=name, drawstyle=steps
            )
        axes.set_ylabel(style.with_unit(variable, results.plant.units))
    panels[-1].set_xlabel(style.with_unit("time", results.plant.units))


def _scores(
    figure: Figure,
    jobs: Jobs,
    names: Sequence[str],
    metric: str,
    variables: Sequence[str] = (ALL,),
    log: bool = True,
) -> None:
    """Draw a metric with its interval, for every filter of the named jobs."""
    panels = figure.subplots(1, len(variables), sharey=True, squeeze=False)[0]
    filters = list(dict.fromkeys(name for job in names for name in jobs[job].traces))
    looks = style.looks(filters)
    for axes, variable in zip(panels, variables, strict=True):
        for row, job in enumerate(names):
            for name, rows in jobs[job].table.groupby("filter", sort=False):
                if found := figures(rows, metric).get(variable):
                    index = filters.index(name)
                    height = row + 0.7 * ((index + 0.5) / len(filters) - 0.5)
                    axes.plot([found.low, found.high], [height] * 2, looks[name]["color"])
                    axes.plot(found.value, height, ls="", markersize=4, label=name, **looks[name])
        axes.set(xlabel=f"{metric} {variable}".removesuffix(f" {ALL}"))
        if log:
            style.log_axis(axes, "x")
    panels[0].set_yticks(range(len(names)), names)
    panels[0].invert_yaxis()
    figure.set_figheight(max(3.5, 1.2 + 0.075 * len(names) * (len(filters) + 1)))


def _distributions(
    figure: Figure, jobs: Jobs, metric: str, label: str, paper: Mapping[str, Mapping[str, float]]
) -> None:
    """Draw a metric over single runs, with the paper's one run, by filter and job, among them."""
    axes: Axes = figure.subplots()
    for index, (name, by_job) in enumerate(paper.items()):
        places = np.arange(len(by_job)) + 0.8 * ((index + 0.5) / len(paper) - 0.5)
        runs = [samples(f"{job}/{name}/{metric}", jobs) for job in by_job]
        low, lower, upper, high = np.nanquantile(runs, [0.025, 0.25, 0.75, 0.975], axis=1)
        axes.vlines(places, low, high, style.COLOURS[index])
        axes.vlines(
            places, lower, upper, style.COLOURS[index], linewidth=9, label=f"{name}: 50%, 95%"
        )
        axes.plot(places, list(by_job.values()), "kx", label="the paper's run")
        axes.set_xticks(range(len(by_job)), list(by_job))
    axes.set_ylabel(label)


_KINDS: dict[str, Callable[..., None]] = {
    "trajectory": _trajectory,
    "scores": _scores,
    "distributions": _distributions,
}
