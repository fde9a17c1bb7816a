"""Evaluate every metric of the table on a chunk of rows, and sum its terms."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.metrics.metric import ALL, FirstTime, ScoreKey, Sum
from filterbench.bench.metrics.rows import Rows, ScoreInputs, known_sum
from filterbench.bench.metrics.table import METRICS
from filterbench.filters.filter import Estimate
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.loops import LARGE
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
    for key, total in totals(Rows(model, epsilon, inputs), accumulations(inputs.estimate)):
        if isinstance(total, Tensor):
            firsts[key] = total
        else:
            sums[key] = total
    return sums, firsts


def totals(rows: Rows, metrics: Accumulations) -> Iterator[tuple[ScoreKey, Any]]:
    """Yield the total of every term that applies. Neighbours share the work of their `over`."""
    for over, group in groupby(metrics.items(), lambda pair: pair[1].over):
        neighbours = list(group)
        for variables, argument in _batches(over(rows)) if over else [([ALL], rows)]:
            found = {
                name: _by_variable(_total(accumulation, term, rows.inputs), len(variables))
                for name, accumulation in neighbours
                if (term := accumulation.term(argument)) is not None
            }
            for place, variable in enumerate(variables):
                yield from (((name, variable), own[place]) for name, own in found.items())


def _batches(arguments: Mapping[str, Any]) -> Iterator[tuple[list[str], Any]]:
    """Yield variables with their argument. Many that are alike go together, on a first axis, so
    that neither torch's calls nor a kernel's code grow with the size of the plant."""

    def kind(variable: str) -> list[Any]:
        return [getattr(leaf, "shape", leaf) for leaf in pytrees.leaves(arguments[variable])]

    for _, group in groupby(arguments, kind):
        if len(alike := list(group)) > LARGE:
            own = (arguments[variable] for variable in alike)
            yield alike, pytrees.map_tensors(lambda *parts: torch.stack(parts), *own)
        else:
            yield from (([variable], arguments[variable]) for variable in alike)


def _total(accumulation: Sum | FirstTime, term: Any, inputs: ScoreInputs) -> Any:
    """Return the first time, or the sum and the count, of a term `(..., rows, runs)`."""
    if isinstance(accumulation, FirstTime):
        return torch.where(term, inputs.time, math.inf).amin(-2)
    values, counts = term if isinstance(term, tuple) else (term, 1)
    return known_sum(values * inputs.scored, counts, axis=-2)


def _by_variable(total: Any, count: int) -> Sequence[Any]:
    if count == 1:
        return [total]
    return total.unbind() if isinstance(total, Tensor) else list(zip(*total, strict=True))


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
