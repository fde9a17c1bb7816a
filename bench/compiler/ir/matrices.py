"""These classes are the details of the nodes that work on whole matrices.

A matrix is an array in row-major order, whose `width` is the length of a row.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class View(NamedTuple):
    """The element in row r and column c is `array[start + row_step * r + step * c]`."""

    start: int
    step: int = 0
    row_step: int = 0

    def positions(self, rows: int, width: int) -> np.ndarray:
        return self.start + self.row_step * np.arange(rows)[:, None] + self.step * np.arange(width)


class Pattern:
    """A pattern is an array known before the run. Equal ones hash alike, so nodes are shared."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self._key = values, (values.shape, values.tobytes())

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Pattern) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return "x".join(map(str, self.values.shape))


class Assembly(NamedTuple):
    """Element i is `arguments[source[i]][position[i]]`, or zero where `source[i]` is -1."""

    source: Pattern
    position: Pattern


@dataclass(frozen=True)
class Product:
    """A product multiplies A by B, which are views of its arguments. B's rows are contiguous.

    The patterns are true where an element of A or B may differ from zero, and where one of the
    product is `needed`. A kernel leaves out the tiles that they rule out.
    """

    a: View
    b: View
    a_pattern: Pattern
    b_pattern: Pattern
    needed: Pattern

    @property
    def operations(self) -> int:
        terms = self.a_pattern.values.astype(float) @ self.b_pattern.values
        return int(np.maximum(2 * terms - 1, 0)[self.needed.values].sum())


class Substitution(NamedTuple):
    """A substitution solves T X = B. T is a view of its first argument, and B is its second."""

    triangle: View
    is_upper: bool


class Reduction(NamedTuple):
    """A reduction applies `op` along the middle axis of an array `(outer, terms, inner)`."""

    op: str
    outer: int
    terms: int
    inner: int
