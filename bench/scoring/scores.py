"""What each row adds to each score."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import mahalanobis
from filterbench.plants.numerics.angles import wrap, wrap_angle
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant
from filterbench.plants.readings import miss

ALL = "all"
_ASSUMED = "{}_assumed"
"""The name under which a plant may give the value that its assumed model has for a quantity."""
Z_95 = 1.959963984540054

ScoreKey = tuple[str, str]
"""A metric and its variable."""
Sums = dict[ScoreKey, tuple[Tensor, Tensor]]
"""For each key a sum and a count, both `(runs,)`."""
Firsts = dict[ScoreKey, Tensor]
"""For each key the row or time at which something first happened, `(runs,)`, or else infinity."""
FAILURE = ("failure", ALL)
_Terms = Iterator[tuple[str, str, Tensor, Tensor | float]]
"""A metric, its variable, its terms `(rows, runs)` with NaN where unknown, and each one's count."""


class ScoreInputs(NamedTuple):
    """All that the scores of a chunk depend on. Signals are `(..., rows, runs)`."""

    estimate: Estimate
    y: Tensor
    truth: dict[str, Tensor]
    varied: dict[str, Tensor]  # the model's parameters that differ by run
    time: Tensor  # (rows, 1)
    duration: Tensor  # (rows, 1)
    row: Tensor  # (rows, 1)
    scored: Tensor  # (rows, 1), 1 or else NaN
    broken: Tensor | None = None
    mode: Tensor | None = None
    parameters: dict[str, Tensor] | None = None  # the true values of those that are estimated
    imitated: Tensor | None = None  # the mean of the filter that this one stands in for


def chunk_sums(model: Plant, epsilon: float, inputs: ScoreInputs) -> tuple[Sums, Firsts]:
    """Return a chunk's sums and first events. `epsilon` is the filter's round-off."""
    sums, firsts = {}, {FAILURE: _first_bad_row(inputs)}
    estimate = inputs.estimate
    believed = {name: value for name, (value, _) in (estimate.parameters or {}).items()}
    believed |= {} if estimate.mode is None else {"mode": estimate.mode}
    model = model.holding(inputs.varied | {"time": inputs.time} | believed)
    for metric, name, terms, counts in _terms(model, epsilon, inputs):
        if metric == "bias" and model.settling_band > 0:
            near = terms.abs() <= model.settling_band
            firsts["convergence_time", name] = torch.where(near, inputs.time, math.inf).amin(0)
        sums[metric, name] = _known_sum(terms * inputs.scored, counts)
    return sums, firsts


def _known_sum(terms: Tensor, counts: Tensor | float = 1) -> tuple[Tensor, Tensor]:
    """Sum the terms that are not NaN, and their counts."""
    known, nothing = terms == terms, terms.new_zeros(())
    return torch.where(known, terms, nothing).sum(0), torch.where(known, counts, nothing).sum(0)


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


def _terms(model: Plant, epsilon: float, inputs: ScoreInputs) -> _Terms:
    estimate = inputs.estimate
    if estimate.mean is not None:
        yield from _errors(model, estimate.mean, inputs.truth, inputs.duration)
        if estimate.cov is not None:
            yield from _consistency(model, estimate.mean, estimate.cov, inputs.truth, epsilon)
        lower, upper = (with_run_axis(bound, 1)[:, None] for bound in (model.lower, model.upper))
        excess = torch.maximum(lower - estimate.mean, estimate.mean - upper).amax(0)
        yield "violations", ALL, _indicator(excess > 0, excess), 1
    if estimate.predicted is not None:
        for name, gap in zip(model.outputs, miss(model, inputs.y, estimate.predicted), strict=True):
            yield "prediction_rmse", name, gap.square(), 1
    yield from _percentages(model, inputs)
    if estimate.innovation is not None:
        yield "loglik", ALL, estimate.innovation.loglik, 1
        yield "nis", ALL, estimate.innovation.squared, estimate.innovation.freedom
    if estimate.mode is not None and inputs.mode is not None:
        yield "mode_error", ALL, (estimate.mode - inputs.mode).abs().clamp(max=1), 1
    if estimate.mean is not None and inputs.imitated is not None:
        gaps = wrap(estimate.mean - inputs.imitated, model._angular_states)
        for name, gap in zip(model.states, gaps, strict=True):
            yield "r_armse", name, gap.square(), 1
    if estimate.parameters and inputs.parameters:
        for name, true in inputs.parameters.items():
            yield "parameter_rmse", name, (estimate.parameters[name][0] - true).square(), 1
    for name, value in (estimate.diagnostics or {}).items():
        yield name, ALL, value, 1


def _errors(model: Plant, mean: Tensor, truth: Mapping[str, Tensor], duration: Tensor) -> _Terms:
    believed, angles, squares = model.quantities(mean), _angles(model), []
    for name in (name for name in truth if name in believed):
        error = believed[name] - truth[name]
        error = wrap_angle(error) if name in angles else error
        squares.append(error.square())
        yield "rmse", name, squares[-1], 1
        yield "ise", name, squares[-1] * duration, 1
        if name not in angles:  # which have no size to compare an error with
            yield "nmse", name, truth[name].square(), 1
        yield "bias", name, error, 1
    if squares:
        total, count = _known_sum(torch.stack(squares))
        yield "spatial_rmse", ALL, (total / count).sqrt(), 1


def _angles(model: Plant) -> set[str]:
    states = {model.states[index] for index in model._angular_states}
    return states | {model.outputs[index] for index in model._angular_outputs}


def _indicator(holds: Tensor, about: Tensor) -> Tensor:
    """1 or 0, and NaN where `about` is."""
    return torch.where(about == about, holds.to(about.dtype), torch.nan)


def _percentages(model: Plant, inputs: ScoreInputs) -> _Terms:
    estimate, truth = inputs.estimate, inputs.truth
    for name in (name for name in model.of_interest if name not in _angles(model)):
        if estimate.mean is not None and name in model.states:
            believed = estimate.mean[model.states.index(name)]
            for metric, key in ("eps_act", name), ("eps_mod", _ASSUMED.format(name)):
                if key in truth:
                    yield metric, name, 100 * (1 - believed / truth[key]), 1
        for metric, guess in ("prior_pse", estimate.predicted), ("posterior_pse", estimate.fitted):
            if guess is not None and name in model.outputs:
                y, guessed = (signal[model.outputs.index(name)] for signal in (inputs.y, guess))
                yield metric, name, 100 * (y - guessed) ** 2 / (y**2 + math.ulp(1)), 1


def _consistency(
    model: Plant, mean: Tensor, cov: Tensor, truth: Mapping[str, Tensor], epsilon: float
) -> _Terms:
    shared = [name for name in model.states if name in truth]
    if not shared:
        return
    if len(shared) < len(model.states):
        indices = [model.states.index(name) for name in shared]
        mean, cov = mean[indices], cov[indices][:, indices]
    angles = [index for index, name in enumerate(shared) if name in _angles(model)]
    error = wrap(mean - torch.stack([truth[name] for name in shared]), angles)
    variance = cov.diagonal().movedim(-1, 0)
    # Below the estimate's own round-off, neither a variance nor an error means anything.
    round_off = (64 * epsilon * mean).square()
    for metric, width in (("coverage", Z_95), ("coverage_1sd", 1)):
        inside = error.square() <= width**2 * variance + round_off
        for name, terms in zip(shared, _indicator(inside, error), strict=True):
            yield metric, name, terms, 1

    # Leaving out the states that have no truth in a row gives the others' marginal.
    known = error == error
    alive = torch.where(known, (variance > round_off).to(cov.dtype), 0)
    root = linalg.cholesky((cov * alive * alive[:, None]).flatten(2), epsilon**0.5)
    squared, rank = mahalanobis(root, torch.where(known, error, 0).flatten(1))
    yield "nees", ALL, squared.view(error.shape[1:]), rank.view(error.shape[1:])
