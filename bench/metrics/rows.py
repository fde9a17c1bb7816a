"""Prepare what metrics are computed from: some rows of estimates, and their errors."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate
from filterbench.plants.context import during, with_parameters
from filterbench.plants.numerics.space import Space, wrap_angle
from filterbench.plants.plant import Plant
from filterbench.plants.structure import angle_names, sensors_of, state_space

_ASSUMED = "{}_assumed"
"""The name under which a plant may give the value that its assumed model has for a quantity."""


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


class Quantity(NamedTuple):
    """A state or derived quantity that has both an estimate and a truth, each `(rows, runs)`."""

    error: Tensor
    squared_error: Tensor
    truth: Tensor | None  # None for an angle, which has no size to compare an error with
    duration: Tensor
    settling_band: float


class StateErrors(NamedTuple):
    """The errors of the states that have a truth, with the covariance that the filter reports."""

    names: list[str]
    error: Tensor  # (states, rows, runs)
    cov: Tensor  # (states, states, rows, runs)
    variance: Tensor  # (states, rows, runs)
    round_off: Tensor  # below this variance, neither a variance nor an error means anything


class OfInterest(NamedTuple):
    """One of the plant's quantities of interest. What does not apply to it is None."""

    estimate: Tensor | None
    truth: Tensor | None
    assumed: Tensor | None
    reading: Tensor | None
    predicted: Tensor | None
    fitted: Tensor | None


class Rows:
    """Some rows of one filter's estimates, with the errors that several metrics share.

    The methods name the variables that a metric can be declared `over`.
    """

    def __init__(self, model: Plant, epsilon: float, inputs: ScoreInputs) -> None:
        """`epsilon` is the round-off of the filter's precision."""
        self.inputs, self.estimate, self.epsilon = inputs, inputs.estimate, epsilon
        believed = {name: value for name, (value, _) in (self.estimate.parameters or {}).items()}
        believed |= {} if self.estimate.mode is None else {"mode": self.estimate.mode}
        self.model = during(with_parameters(model, inputs.varied | believed), time=inputs.time)
        self._angles = angle_names(model)
        self._quantities = self._compare_quantities()
        self.state_errors = self._compare_states()

    def quantities(self) -> Mapping[str, Quantity]:
        """Return each quantity that the filter estimates and the truth names."""
        return self._quantities

    def innovations(self) -> Mapping[str, Tensor]:
        """Return each output's reading less its one-step prediction."""
        if self.estimate.predicted is None:
            return {}
        errors = sensors_of(self.model).error(self.inputs.y, self.estimate.predicted)
        return dict(zip(self.model.outputs, errors, strict=True))

    def teacher_differences(self) -> Mapping[str, Tensor]:
        """Return each state's estimate less that of the filter that this one stands in for."""
        if self.estimate.mean is None or self.inputs.imitated is None:
            return {}
        differences = state_space(self.model).subtract(self.estimate.mean, self.inputs.imitated)
        return dict(zip(self.model.states, differences, strict=True))

    def parameter_errors(self) -> Mapping[str, Tensor]:
        """Return the error of each estimated parameter whose true value is known."""
        if not (estimated := self.estimate.parameters):
            return {}
        true_values = self.inputs.parameters or {}
        return {name: estimated[name][0] - true for name, true in true_values.items()}

    def of_interest(self) -> Mapping[str, OfInterest]:
        """Return each of the plant's quantities of interest that is not an angle."""
        model, estimate, truth = self.model, self.estimate, self.inputs.truth
        readings = self.inputs.y, estimate.predicted, estimate.fitted
        return {
            name: OfInterest(
                _channel(estimate.mean, model.states, name),
                truth.get(name),
                truth.get(_ASSUMED.format(name)),
                *(_channel(signal, model.outputs, name) for signal in readings),
            )
            for name in model.of_interest
            if name not in self._angles
        }

    def _compare_quantities(self) -> dict[str, Quantity]:
        if self.estimate.mean is None:
            return {}
        believed, found = self.model.quantities(self.estimate.mean), {}
        duration, band = self.inputs.duration, self.model.settling_band
        for name, truth in self.inputs.truth.items():
            if name in believed:
                error, is_angle = believed[name] - truth, name in self._angles
                error = wrap_angle(error) if is_angle else error
                found[name] = Quantity(
                    error, error.square(), None if is_angle else truth, duration, band
                )
        return found

    def _compare_states(self) -> StateErrors | None:
        mean, cov, truth = self.estimate.mean, self.estimate.cov, self.inputs.truth
        names = [name for name in self.model.states if name in truth]
        if mean is None or cov is None or not names:
            return None
        if len(names) < len(self.model.states):
            indices = [self.model.states.index(name) for name in names]
            mean, cov = mean[indices], cov[indices][:, indices]
        space = Space.of(name in self._angles for name in names)
        error = space.subtract(mean, torch.stack([truth[name] for name in names]))
        round_off = (64 * self.epsilon * mean).square()
        return StateErrors(names, error, cov, cov.diagonal().movedim(-1, 0), round_off)


def known_sum(terms: Tensor, counts: Tensor | float = 1, axis: int = 0) -> tuple[Tensor, Tensor]:
    """Return the sum along `axis` of the terms that are not NaN, and of their counts."""
    known, nothing = terms == terms, terms.new_zeros(())
    total = torch.where(known, terms, nothing).sum(axis)
    return total, torch.where(known, counts, nothing).sum(axis)


def _channel(signal: Tensor | None, names: tuple[str, ...], name: str) -> Tensor | None:
    return signal[names.index(name)] if signal is not None and name in names else None
