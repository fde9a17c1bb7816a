"""Estimate plant parameters along with the state, by making them states."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from filterbench.filters import feasible
from filterbench.filters.capabilities import capabilities, declare
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.tuning_ranges import TuningRange, tunable_field
from filterbench.filters.wrapper import Wrapper
from filterbench.plants.checks import as_number
from filterbench.plants.context import during, with_parameters
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.models.extended import ExtendedPlant
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant


@declare(needs_physics=True)
@dataclass(frozen=True)
class Joint(Wrapper):
    """This wrapper runs `inner` on [x, p], with x <- f(x, u, w; p) and p <- p + noise.

    p holds `parameters`, by default those that the plant calls uncertain. Each starts within
    `spread` of the model's value, and walks by `drift` in each `dt` of time. Both are standard
    deviations relative to that value, or absolute if it is zero.
    """

    inner: Filter = field(default_factory=EKF)
    parameters: Sequence[str] | None = None
    spread: float = 0.05
    drift: float = tunable_field(1e-4, TuningRange(1e-6, 0.1, log=True))

    @property
    def name(self) -> str:
        return f"joint_{self.inner.name}"

    @property
    def imitates(self) -> None:
        """Whatever `inner` stands in for does not estimate the parameters."""

    def check(self, model: Plant) -> None:
        as_number("spread", self.spread, above=0)
        as_number("drift", self.drift)
        if not isinstance(self.inner, Filter) or isinstance(self.inner, LearnedFilter):
            raise InputError(f"inner must be a filter that needs no training, not {self.inner!r}.")
        scalars = [
            name
            for name, value in model.parameters().items()
            if torch.as_tensor(value).ndim <= (name in model.varied)
        ]
        if not (names := self._names(model)):
            raise InputError(
                f"{self.name} needs parameters to estimate, and {model.name} calls none uncertain. "
                f"Name some of: {', '.join(scalars) or 'none'}."
            )
        for name in names:
            if name not in scalars:
                raise unknown_name(f"scalar parameter of {model.name}", name, scalars)
        if len(set(names)) < len(names):
            raise InputError(f"parameters names one twice: {names}.")
        supported = capabilities(self.inner)
        if not feasible.has_only_bounds(model) and supported.constraints == "all":
            raise InputError(f"{self.name} keeps to bounds, but not to other constraints.")
        if not supported.joint:
            raise InputError(
                f"{self.name} needs a filter that can take parameters as further states, and "
                f"{self.inner.name} cannot. Use joint_ekf."
            )
        self.inner.check(self._augment(model))

    def footprint(self, model: Plant) -> int:
        return self.inner.footprint(self._augment(model))

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Any, Estimate]:
        joint = self._augment(model)
        state, estimate = self.inner.start_seeded(joint, y, key)
        return state, joint.split(estimate)

    def step(self, model: Plant, state: Any, u: Tensor, y: Tensor) -> tuple[Any, Estimate]:
        joint = self._augment(model)
        state, estimate = self.inner.step(joint, state, u, y)
        return state, joint.split(estimate)

    def _names(self, model: Plant) -> tuple[str, ...]:
        chosen = model.uncertain if self.parameters is None else self.parameters
        return (chosen,) if isinstance(chosen, str) else tuple(chosen)

    def _augment(self, model: Plant) -> "_Augmented":
        return _Augmented(model, self._names(model), self.spread, self.drift)


class _Augmented(ExtendedPlant):
    """A plant whose further states are the relative offsets of some of its parameters."""

    def __init__(self, base: Plant, names: tuple[str, ...], spread: float, drift: float) -> None:
        super().__init__(base, names)
        self._names, self._share = names, 1.0
        self.disturbances = base.disturbances and base.disturbances + names
        for name, filler in (("x0", 0), ("lower", -torch.inf), ("upper", torch.inf)):
            column = with_run_axis(getattr(base, name), 1)
            setattr(self, name, pad(column, (0, 0, 0, len(names)), value=filler))
        self.P0 = _extended(base.P0, names, spread**2)
        self.Q = _extended(base.Q, names, drift**2 * self._samples_in_step)

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Tensor:
        size, count = len(self._base.states), len(self._base.disturbances)
        moved = self._at(x).advance(x[:size], u, w[:count] if count else None)
        offsets = [
            row + self._share * w[count + i] if count else row for i, row in enumerate(x[size:])
        ]
        return torch.stack(torch.broadcast_tensors(*moved, *offsets))

    def measure(self, x: Tensor) -> Tensor:
        return self._at(x).observe(x[: len(self._base.states)])

    def switch(self, x: Tensor) -> Tensor:
        return self._at(x).switch(x[: len(self._base.states)])

    def subdivide(self) -> tuple[Plant, int]:
        part, count = self._base.subdivide()
        return with_parameters(self, {"_base": part, "_share": 1 / count}), count

    def split(self, estimate: Estimate) -> Estimate:
        """Return the estimate of the state alone, with the parameters apart."""
        if estimate.mean is None or estimate.cov is None:
            raise InputError("Joint estimation needs a filter that gives a mean and a covariance.")
        size = len(self._base.states)
        believed, stds = self._at(estimate.mean), linalg.diagonal(estimate.cov).clamp(min=0).sqrt()
        parameters = {
            name: (getattr(believed, name), self._unit(name) * std)
            for name, std in zip(self._names, stds[size:], strict=True)
        }
        mean, cov = estimate.mean[:size], estimate.cov[:size, :size]
        return estimate._replace(mean=mean, cov=cov, parameters=parameters)

    def _at(self, x: Tensor) -> Plant:
        offsets = zip(self._names, x[len(self._base.states) :], strict=True)
        values = {name: getattr(self._base, name) + self._unit(name) * row for name, row in offsets}
        return during(with_parameters(self._base, values), mode=self.mode)

    def _unit(self, name: str) -> Any:
        nominal = getattr(self._base, name)
        return abs(nominal) + (nominal == 0)


def _extended(cov: Tensor, names: tuple[str, ...], variance: float | Tensor) -> Tensor:
    cov, count = with_run_axis(cov, 2), len(names)
    corner = pad(linalg.identity(count, cov) * variance, (0, 0, len(cov), 0, len(cov), 0))
    return pad(cov, (0, 0, 0, count, 0, count)) + corner
