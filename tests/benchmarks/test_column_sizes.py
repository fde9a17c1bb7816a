"""Cost and error against the size of the distillation column, for the manual's picture.

FILTERBENCH_STAGES, such as "9,11", tries other sizes. With `--store` the picture is renewed.
"""

import os

import numpy as np
import pandas as pd
import pytest

from filterbench.bench import compare
from filterbench.bench.report.charts import drawing, style
from filterbench.bench.report.charts.chart import Axis, Chart, Panel, Series, View
from filterbench.filters import EAKF, EKF, UKF, Distilled, FixedGain
from filterbench.plants import DistillationColumn
from support import measurements

STAGES = [int(count) for count in os.environ.get("FILTERBENCH_STAGES", "11,21,41").split(",")]
FILTERS = [UKF(), EKF(), FixedGain(), EAKF(), Distilled()]
PANELS = {
    "column_cost": ("Time for a step", "µs"),
    "column_top": ("RMSE in the top product's fraction", "times that of ukf"),
    "column_feed": ("RMSE in the feed's fraction", "times that of ukf"),
}


def measured(stages):
    """Return the figures of one column, by table, filter and number of states."""
    plant = DistillationColumn(stages=stages)
    results = compare(plant, FILTERS, device="cpu", threads=1, compile=True, latency=False)
    assert results.setup.compiled == [method.name for method in FILTERS]
    values = results.table.set_index(["metric", "variable", "filter"]).value.sort_index()
    failed = results.table.groupby("filter").failed.max()
    print(f"Failed runs with {stages} stages: {failed.to_dict()}")
    # An error over the surviving runs alone would flatter a filter.
    top, feed = (values["rmse", state].where(failed == 0) for state in (f"x{stages}", "zF"))
    tables = values["ns_per_step", "all"] / 1000, top / top["ukf"], feed / feed["ukf"]
    return {
        (table, method.name, len(plant.states)): own[method.name]
        for table, own in zip(PANELS, tables, strict=True)
        for method in FILTERS
    }


def chart(figures):
    looks, panels = style.looks(method.name for method in FILTERS), []
    for table, (title, unit) in PANELS.items():
        own = figures[table].unstack()
        states = np.array(own.columns)
        lines = [
            Series(states, own.loc[name].to_numpy(), label=name, width=1.5, size=7, **look)
            for name, look in looks.items()
        ]
        across = Axis("states", ticks=[(count, str(count)) for count in states])
        up = Axis.of_positive(figures[table].tolist())._replace(title=unit)
        panels.append(Panel(title, across, up, lines))
    return Chart("column_sizes", "", [View(panels)], columns=3, height=320)


@pytest.mark.usefixtures("one_core")
def test_cost_and_error_against_states(note, request, tmp_path):
    figures = pd.Series({key: v for count in STAGES for key, v in measured(count).items()})
    for (table, name, states), value in figures.items():
        note(table, f"`{name}`", f"{states} states", value)
    folder = measurements.DOCS / "images" if request.config.getoption("store") else tmp_path
    with style.styled():
        drawing.figure(chart(figures)).savefig(path := folder / "column_sizes.png", dpi=110)
    print(f"The picture is {path}.")
