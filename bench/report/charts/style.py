"""Give all plots one style. Only drawing a figure loads matplotlib, which is slow."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Item = TypeVar("Item")
Looks = Mapping[str, dict[str, Any]]
"""A colour and a marker for each name."""

WIDTH = 10.2  # inches
INK, GREY = "#1c2430", "#8a94a0"

# Okabe and Ito's, which colour-blind readers can tell apart, less the yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6b4c9a")
_MARKERS = "osD^vP<X>h"
_STYLE: Any = {
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "text.usetex": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
}


def styled() -> AbstractContextManager:
    """Return the context within which figures must be made and saved."""
    import matplotlib

    return matplotlib.rc_context(_STYLE)


def looks(names: Iterable[str]) -> Looks:
    return {
        name: {"color": COLOURS[i % len(COLOURS)], "marker": _MARKERS[i % len(_MARKERS)]}
        for i, name in enumerate(dict.fromkeys(names))
    }


def truth(axes: "Axes", time: Any, value: Any, width: float = 0.8, **look: Any) -> None:
    axes.plot(time, value, color=INK, linewidth=width, **look)


def estimate(axes: "Axes", time: Any, value: Any, *band: Any, color: str, **look: Any) -> None:
    """Plot an estimate over time. `band` is its low and high edge, if it has them."""
    axes.plot(time, value, color=color, linewidth=1, **look)
    if band:
        axes.fill_between(time, *band, color=color, alpha=0.22, linewidth=0)


def with_unit(name: str, units: Mapping[str, str]) -> str:
    return short(f"{name} [{units[name]}]" if units.get(name) else name, 24)


def log_axis(axes: "Axes", which: str) -> None:
    """Make a plotted axis logarithmic, with plain labels and enough ticks on a narrow range."""
    from matplotlib import ticker

    axis = getattr(axes, f"{which}axis")
    if not 0 < max(axis.get_data_interval()) < math.inf:
        return
    axes.set(**{f"{which}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 100 * low else (1, 3) if high > 20 * low else (1, 2, 5)
    wide = high > 5 * low
    axis.set_major_locator(
        ticker.LogLocator(subs=steps) if wide else ticker.MaxNLocator(4, steps=[1, 2, 5])
    )
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(lambda v, _: f"{v:g}")


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """Choose at most so many, evenly from first to last."""
    return [items[round(i)] for i in np.linspace(0, len(items) - 1, min(most, len(items)))]


def short(text: str, most: int = 44) -> str:
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"
