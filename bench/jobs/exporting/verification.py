"""Tell exported code that is wrong from code that only rounds otherwise than torch."""

import logging
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.ir.graph import Unsupported
from filterbench.bench.compiler.runtime.signals import each_row, take_runs
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed
from filterbench.bench.jobs.exporting.estimator import Estimator
from filterbench.plants.numerics import pytrees

log = logging.getLogger(__name__)

_FIRST_ROWS = 3  # on which torch itself must not fail
_TOLERANCES = {torch.float64: 1e-6, torch.float32: 1e-3}  # of a signal's largest value
_TWINS = 32
_NUDGE = 8  # units in the last place
_ALLOWANCE = 10  # times as far as the twins stray


class Reference(NamedTuple):
    """The reference is what torch gives on the test rows."""

    driver: Driver
    feed: Feed  # one run
    estimator: Estimator
    expected: np.ndarray  # (rows, channels)

    def difference(self, printed: np.ndarray) -> float:
        """Return how far `printed` is off, as a share of each signal. Raise if it is wrong.

        Chaos or resampling magnifies round-off. Twins of the run, each with other last digits,
        show by how much, and how soon.
        """
        rows = int(np.isfinite(self.expected).all(1).cumprod().sum())  # before torch's run fails
        if rows < min(_FIRST_ROWS, len(self.expected)):
            raise Unsupported("it diverges on the first rows of simulated data")
        expected, printed = self.expected[:rows], printed[:rows]
        size = np.abs(expected).max(0)
        size = np.where(size > 0, size, 1)
        gaps = np.where(np.isfinite(printed), np.abs(printed - expected) / size, np.inf)
        dtype = torch.float32 if "f32" in self.estimator.step.dtypes else torch.float64
        if gaps.max() <= (tolerance := _TOLERANCES[dtype]):
            return float(gaps.max())

        strays = np.abs(self._twins(torch.finfo(dtype).eps)[:, :rows] - expected) / size
        reach = np.maximum.accumulate(np.nan_to_num(strays, posinf=0).max(0))
        # A step that fails leaves the C a row behind, so what follows it says nothing.
        has_failed = np.maximum.accumulate(np.isinf(gaps).any(1))
        may_fail = np.maximum.accumulate(~np.isfinite(strays).all((0, 2)))
        is_wrong = (gaps > tolerance + _ALLOWANCE * reach) & ~(has_failed & may_fail)[:, None]
        if is_wrong.any():
            row, channel = np.argwhere(is_wrong)[0]
            raise Unsupported(
                f"its C differs from torch by more than round-off explains: at test row {row} it "
                f"gives {printed[row, channel]:.9g} for {self._name(channel)}, and torch gives "
                f"{expected[row, channel]:.9g}. Nothing was written. Look for a flag such as "
                "-ffast-math in CC, or try another compiler"
            )
        row, channel = np.argwhere(gaps > tolerance)[0]
        log.warning(
            "From test row %d on, the C and torch give other values of %s. This filter magnifies "
            "round-off: torch parts from itself likewise when its last digits are changed.",
            *(row, self._name(channel)),
        )
        return float(gaps.max())

    def _name(self, channel: int) -> str:
        model = self.driver.model
        return (model.states if self.estimator.printed == "mean" else model.outputs)[channel]

    def _twins(self, epsilon: float) -> np.ndarray:
        """Return `(twins, rows, channels)`. All draw the same random numbers."""
        driver, generator = self.driver, torch.Generator().manual_seed(0)

        def nudged(part: Tensor) -> Tensor:
            """Small whole numbers stay, since they may be modes or counts."""
            if not part.is_floating_point() or not part.ndim:
                return part
            draws = torch.rand(*part.shape[:-1], _TWINS, generator=generator).to(part)
            change = part * (_NUDGE * epsilon * (2 * draws - 1))
            return torch.where((part == part.round()) & (change.abs() < 1e-3), part, part + change)

        state: Any
        state, feed = take_runs(driver.begin(Block(0, 1, 1)), self.feed, torch.zeros(_TWINS).long())
        # The C multiplies its count of steps by the sample time, in its own precision.
        steps = (torch.arange(len(feed.time)) - 1).clamp(min=0).to(feed.time)
        found = []
        for number, row in enumerate(each_row(feed._replace(time=steps * driver.model.dt))):
            row = row._replace(y=nudged(row.y))
            if number:
                state = state._replace(filter=pytrees.map_tensors(nudged, state.filter))
            state, estimate = (driver.step if number else driver.start)(state, row)
            found.append(getattr(estimate, self.estimator.printed).expand(-1, _TWINS).T)
        return torch.stack(found, 1).double().numpy()
