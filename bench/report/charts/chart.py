"""Describe a chart as plain data, for the page's Plotly and for `drawing`'s matplotlib."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

Edges = tuple[np.ndarray, np.ndarray]
"""The low and the high edge of each point."""


class Axis(NamedTuple):
    title: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    ticks: Sequence[tuple[float, str]] = ()
    is_time: bool = False  # such axes zoom together

    @classmethod
    def logarithmic(
        cls, title: str, values: Iterable[float], spell: Callable[[float], str] = "{:g}".format
    ) -> Self:
        """Hold the positive values with a margin, and put the ticks at round numbers."""
        if not (logs := [math.log10(value) for value in values if 0 < value < math.inf]):
            return cls(title)
        margin = max(0.08 * (max(logs) - min(logs)), 0.2)
        low, high = 10 ** (min(logs) - margin), 10 ** (max(logs) + margin)
        ticks = spaced(round_numbers(low, high), math.log10, low, high)
        return cls(title, True, (low, high), [(tick, spell(tick)) for tick in ticks])

    @classmethod
    def of_positive(cls, values: Sequence[float]) -> Self:
        """Return an axis that is logarithmic if the values span a wide range."""
        positive = [value for value in values if value > 0]
        is_wide = bool(positive) and max(positive) > 5 * min(positive)
        return cls.logarithmic("", positive) if is_wide else cls()


class Series(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    color: str
    label: str = ""  # in the legend
    filter: str = ""  # with which it is hidden
    width: float = 0  # of the line, in pixels
    marker: str = ""  # as matplotlib names it
    size: float = 8  # of the marker, in pixels
    hollow: bool = False
    opacity: float = 1
    x_bars: Edges | None = None
    y_bars: Edges | None = None
    band: Edges | None = None
    notes: Sequence[str] = ()  # what hovering over each point says, in place of its coordinates


class Tag(NamedTuple):
    """A tag is a filter's name, drawn beside its point."""

    filter: str
    text: str
    x: float
    y: float
    shift: tuple[int, int]  # in pixels, rightwards and upwards


class Panel(NamedTuple):
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]  # the first lies on top, and only the first band is drawn
    level: float | None = None  # a line across the panel
    stripe: tuple[float, float] | None = None  # a grey band across it
    tags: Sequence[Tag] = ()


class View(NamedTuple):
    """A view is what a chart shows for one choice in each of its menus."""

    panels: Sequence[Panel]
    choices: Mapping[str, str] = {}  # by menu; the first menu names the subject, such as the case
    note: str = ""


class Chart(NamedTuple):
    name: str  # of its files
    caption: str
    views: Sequence[View]
    columns: int = 1  # where there is room
    height: int = 220  # of a panel, in pixels


def round_numbers(low: float, high: float) -> list[float]:
    """Return those in a positive range, the roundest first."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    factors = (1, 5, 2, 3) if high > 5 * low else (1, 5, 2, 3, 1.5, 7)
    numbers = (float(f"{factor}e{power}") for factor in factors for power in powers)
    return [number for number in numbers if low <= number <= high]


def spaced(
    candidates: Iterable[float],
    place: Callable[[float], float],
    low: float,
    high: float,
    most: int = 6,
) -> list[float]:
    """Take each candidate for a tick that does not crowd those before it."""
    gap = (place(high) - place(low)) / (most - 0.5)
    taken: dict[float, float] = {}
    for candidate in candidates:
        spot = place(candidate)
        if low <= candidate <= high and all(abs(spot - other) >= gap for other in taken.values()):
            taken[candidate] = spot
    return sorted(taken)
