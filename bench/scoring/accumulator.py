"""Add up a chunk's scores: row by row in a kernel, or else all rows at once on torch."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.scan import Scan
from filterbench.bench.metrics.metric import ScoreKey
from filterbench.bench.metrics.rows import ScoreInputs
from filterbench.bench.scoring.scores import chunk_sums
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant


class Totals(NamedTuple):
    sums: Tensor  # (keys, 2, runs): each key's sum and count
    firsts: Tensor  # (keys, runs)

    def joined(self, other: "Totals") -> "Totals":
        return Totals(self.sums + other.sums, self.firsts.minimum(other.firsts))


class ScoreAccumulator:
    """An accumulator totals the chunks of one filter, through a whole job."""

    def __init__(self, model: Plant, epsilon: float, compile: bool) -> None:
        """Prepare to score a filter whose precision has the round-off `epsilon`."""
        self.model, self.epsilon = model, epsilon
        self.sum_keys: list[ScoreKey] = []
        self.first_keys: list[ScoreKey] = []
        self._scan = Scan("Scoring", self._step, compile)

    def __call__(self, inputs: ScoreInputs) -> Totals:
        if not self._scan.compiled:
            return self._at_once(inputs)
        return self._scan(*self._arguments(inputs)).state[0]

    def _at_once(self, inputs: ScoreInputs) -> Totals:
        sums, firsts = chunk_sums(self.model, self.epsilon, inputs)
        self.sum_keys, self.first_keys = list(sums), list(firsts)
        parts = torch.broadcast_tensors(*pytrees.tensors((sums, firsts)))
        count = 2 * len(sums)
        return Totals(torch.stack(parts[:count]).unflatten(0, (-1, 2)), torch.stack(parts[count:]))

    def _arguments(self, inputs: ScoreInputs) -> tuple[Any, ScoreInputs]:
        """Return the scan's state, which has what holds for all rows, and its signals."""
        if not self.sum_keys:
            self._at_once(inputs)
        y, runs = inputs.y, inputs.y.shape[-1]
        nothing = Totals(
            y.new_zeros(len(self.sum_keys), 2, runs),
            y.new_full((len(self.first_keys), runs), math.inf),
        )
        signals = inputs._replace(varied={}, parameters=None)
        for name in ("time", "duration", "row", "scored"):
            signals = signals._replace(**{name: getattr(signals, name)[:, 0]})
        return (nothing, inputs.varied, inputs.parameters), signals

    def _step(self, state: Any, row: ScoreInputs) -> tuple[Any, None]:
        totals, varied, parameters = state
        row = pytrees.map_tensors(lambda s: s.unsqueeze(-2) if s.ndim else s.view(1, 1), row)
        more = self._at_once(row._replace(varied=varied, parameters=parameters))
        return (totals.joined(more), varied, parameters), None
