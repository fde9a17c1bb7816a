"""This module assigns the rows of a file with several batches to their runs."""

import logging
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from filterbench.bench.logs.table import Column, LogTable, check_size

log = logging.getLogger(__name__)

_NAMED_FOR_RUNS = re.compile(
    r"(.*\.)?[\W_]*(batch|run|lot|trial)[\W_]*(id|no|nr|num|number|name|index|code)?[\W_]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Runs:
    """This holds the run to which each row of a log belongs."""

    index: np.ndarray  # (rows,), each row's run
    labels: tuple[str, ...] | None = None  # None if no column parts the log

    @classmethod
    def of(cls, column: Column | None, rows: int) -> Self:
        """Number the labels in `column` in the order of their first rows. None gives one run."""
        if column is None:
            return cls(np.zeros(rows, int))
        labels = pd.Series(column.labels())
        if (blank := labels == "").any():
            if blank[0]:
                raise column.error_at(0, "the run is missing.")
            log.warning(
                "Column '%s' is blank in %d rows, first in row %d. They join the run above.",
                *(column.name, blank.sum(), column.rows[blank.argmax()]),
            )
        index, names = pd.factorize(labels.mask(blank).ffill())
        return cls(index, tuple(names))

    @cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that have a next row in their run, and those next rows."""
        order = self.index.argsort(kind="stable")
        is_inside = np.diff(self.index[order]) == 0
        return order[:-1][is_inside], order[1:][is_inside]

    def diff(self, values: np.ndarray) -> np.ndarray:
        """Return the change in `values` from each row to the next row of its run."""
        before, after = self.steps
        return values[after] - values[before]

    def by_run(self, values: np.ndarray) -> np.ndarray:
        """Reshape `(rows, ...)` to `(runs, longest, ...)`, with NaN past the end of a run."""
        if self.labels is None:
            return values[None]
        places = pd.Series(self.index).groupby(self.index).cumcount().to_numpy()
        shape = (len(self.labels), places.max() + 1, *values.shape[1:])
        check_size(8 * int(np.prod(shape)), "with every run as long as the longest, it")
        padded = np.full(shape, np.nan)
        padded[self.index, places] = values
        return padded


def batch_column(table: LogTable, taken: list[Column]) -> Column | None:
    """Return a column that is named like a batch's label, and changes."""
    named = (c for c in table.other_columns(taken) if _NAMED_FOR_RUNS.fullmatch(c.name[:80]))
    return next((column for column in named if len(set(column.labels()) - {""}) > 1), None)
