"""Evaluate every metric of the table on a chunk of rows, and sum its terms."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.metrics.metric import ALL, FirstTime, ScoreKey, Sum
from filterbench.bench.metrics.rows import Rows, ScoreInputs, known_sum
from filterbench.bench.metrics.table import METRICS
from filterbench.filters.filter import Estimate
from filterbench.plants.plant import Plant

Sums = dict[ScoreKey, tuple[Tensor, Tensor]]
"""For each key a sum and a count, both `(runs,)`."""
Firsts = dict[ScoreKey, Tensor]
"""For each key the row or time at which something first happened, `(runs,)`, or else infinity."""
FAILURE = ("failure", ALL)
Accumulations = dict[str, Sum | FirstTime]


def accumulations(estimate: Estimate) -> Accumulations:
    """Return how a filter's scores accumulate. A diagnostic displaces a metric of its name."""

    def mean_of(diagnostic: str) -> Sum:
        return Sum(lambda rows: rows.estimate.diagnostics[diagnostic])

    own = {name: mean_of(name) for name in estimate.diagnostics or ()}
    declared = {name: metric.accumulation for name, metric in METRICS.items() if name not in own}
    return {name: each for name, each in declared.items() if each is not None} | own


def chunk_sums(model: Plant, epsilon: float, inputs: ScoreInputs) -> tuple[Sums, Firsts]:
    """Return a chunk's sums and first events. `epsilon` is the filter's round-off."""
    sums, firsts = {}, {FAILURE: _first_bad_row(inputs)}
    for key, accumulation, term in _terms(Rows(model, epsilon, inputs)):
        if isinstance(accumulation, FirstTime):
            firsts[key] = torch.where(term, inputs.time, math.inf).amin(0)
        else:
            values, counts = term if isinstance(term, tuple) else (term, 1)
            sums[key] = known_sum(values * inputs.scored, counts)
    return sums, firsts


def _terms(rows: Rows) -> Iterator[tuple[ScoreKey, Sum | FirstTime, Any]]:
    """Yield every term that applies. Neighbours in the table share the work of their `over`."""
    for over, group in groupby(accumulations(rows.estimate).items(), lambda pair: pair[1].over):
        neighbours = list(group)
        for variable, argument in (over(rows) if over else {ALL: rows}).items():
            for name, accumulation in neighbours:
                if (term := accumulation.term(argument)) is not None:
                    yield (name, variable), accumulation, term


def _first_bad_row(inputs: ScoreInputs) -> Tensor:
    estimate = inputs.estimate
    parts = (
        estimate.mean,
        estimate.cov,
        estimate.predicted,
        estimate.mode,
        *(estimate.innovation or ())[:2],
    )
    # One sum shows any NaN or infinity, and its square any value too large to score.
    totals = [part.reshape(-1, *part.shape[-2:]).sum(0) for part in parts if part is not None]
    first = torch.where(sum(totals[1:], totals[0]).square() < math.inf, math.inf, inputs.row)
    if inputs.broken is not None:
        first = torch.where(inputs.broken, inputs.row, first)
    return first.amin(0)
