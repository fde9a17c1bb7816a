"""Chart accuracy against cost over the sizes of a network, beside its teacher and rivals."""

import re
from functools import partial

import numpy as np
import pandas as pd

from filterbench.bench.jobs.distillation import TOLERANCE, Findings
from filterbench.bench.report.charts import style
from filterbench.bench.report.charts.chart import Axis, Chart, Panel, Series, Tag, View
from filterbench.bench.report.text import wording

_COSTS = {
    "ns_per_step": "time of a step in a batch",
    "latency_us": "time of a step of one run alone",
    "operations": "operations in a step",
}
_TICKS = (0, 1, *(sign * n for n in (3, 10, 30, 100, 1e3, 1e4, 1e5) for sign in (1, -1)), -1)
_CAPTION = (
    f"Lower left is better. In the grey band, no quantity's RMSE is more than {TOLERANCE:g}% above "
    "the teacher's. A network is labelled with its layers' widths. Bars are paired 95% intervals."
)


def chart(found: Findings) -> Chart:
    table = found.scored[np.isfinite(found.scored["excess"])]
    panels = [_panel(found, table[table[cost] > 0], cost) for cost in _COSTS]
    first, *rest = panels
    title = f"RMSE above {found.teacher}'s, worst quantity"
    view = View([first._replace(y=first.y._replace(title=title)), *rest])
    return Chart("network_against_teacher", _CAPTION, [view], columns=3, height=360)


def _panel(found: Findings, table: pd.DataFrame, cost: str) -> Panel:
    def series(rows: pd.DataFrame, label: str, **look: object) -> Series:
        bars = _height(rows["excess_low"]), _height(rows["excess_high"])
        drawn = Series(rows[cost].to_numpy(), _height(rows["excess"]), "", label, y_bars=bars)
        return drawn._replace(**look)  # type: ignore[arg-type]

    is_network = table.index.isin(found.validation.index)
    networks = table[is_network].sort_values("operations", kind="stable")
    looks = style.looks(["networks", *table.index[~is_network]])
    drawn = [series(networks, "networks", width=1.5, **looks["networks"])]
    drawn += [
        series(table.loc[[name]], name + " (teacher)" * (name == found.teacher), **looks[name])
        for name in table.index[~is_network]
    ]
    chosen = series(table[table.index == found.network], "chosen", color=style.INK, marker="o")
    drawn += [chosen._replace(size=20, hollow=True, y_bars=None)]

    tags = [
        Tag(name, _tag(name), x, y, (5, 14))
        for name, x, y in zip(networks.index, drawn[0].x, drawn[0].y, strict=True)
    ]
    low = float(_height(min([0, *table["excess"]]))) - 0.4
    high = float(_height(max([TOLERANCE, *table["excess"]]))) + 0.5
    ticks = [
        (float(_height(n)), f"{n:+,g}%" if n else "0") for n in _TICKS if low < _height(n) < high
    ]
    costs = [*table[cost], *2 * networks[cost]]  # with room for the tags
    x = Axis.logarithmic(_COSTS[cost], costs, partial(wording.cost, cost))
    x = x._replace(ticks=x.ticks[:: 1 + (len(x.ticks) > 4)])  # the panels are narrow
    y = Axis(limits=(low, high), ticks=ticks)
    return Panel("", x, y, drawn, stripe=(low, float(_height(TOLERANCE))), tags=tags)


def _tag(name: str) -> str:
    """Return a network's short name: the widths of its layers, if its name ends in them."""
    return style.short(re.sub(r".*_(?=\d+x\d)", "", name), 16)


def _height(percent: float | pd.Series) -> np.ndarray:
    """Map a percentage to a scale that is linear within the tolerance and logarithmic beyond."""
    return np.arcsinh(np.asarray(percent, float) / (TOLERANCE / 2))
