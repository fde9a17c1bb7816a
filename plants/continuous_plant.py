"""Plants given by differential equations."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor

from filterbench.plants import checks, legacy
from filterbench.plants.numerics import integrators
from filterbench.plants.numerics.channels import Channels, with_run_axis
from filterbench.plants.plant import Plant


class ContinuousPlant(Plant):
    """A plant given as dx/dt. Inputs and disturbances are held over each sample."""

    substeps: int = 4
    integrator: Any = "rk4"
    """Or "implicit", for a stiff plant. A subclass may also use the name for its own ends."""

    _may_read_time = True

    @abstractmethod
    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        """Return dx/dt. Here `self.time` is the time of `x`, which moves on within a step."""

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Tensor:
        method = integrators.METHODS[self.integrator if _is_method(self.integrator) else "rk4"]
        if not self._may_read_time:
            return integrators.integrate(
                method, lambda z: self.derivative(z, u, w), x, self.dt, self.substeps
            )

        def derivative(z: Tensor, time: Tensor) -> Channels:
            return self.holding({"time": time}).derivative(z, u, w)

        return integrators.integrate_in_time(
            method, derivative, x, self.time, self.dt, self.substeps
        )

    def over(self, interval: Tensor) -> Self:
        # White noise adds variance in proportion to time. A disturbance that is held over the step
        # acts in proportion to time squared, so its own variance must fall instead.
        share = interval / self.dt
        scale = 1 / torch.where(share > 0, share, 1) if self.disturbances else share
        return self.holding({"dt": interval, "Q": self.Q * scale, "_samples_in_step": share})

    def subdivide(self) -> tuple[Plant, int]:
        # The parts must all be alike.
        if self._input_pieces or self._overrides_step or self._may_read_time:
            return self, 1
        return self.holding({"dt": self.dt / self.substeps, "substeps": 1}), self.substeps

    def to(self, device: torch.device | str, dtype: torch.dtype) -> Self:
        """Return a copy on `device`, which is spared a clock if its physics needs none."""
        plant = super().to(device, dtype)
        plant._may_read_time = not plant._works_without_time()
        return plant

    @property
    def _overrides_step(self) -> bool:
        return type(self).step is not ContinuousPlant.step

    def _works_without_time(self) -> bool:
        x = with_run_axis(self.x0, 1)[:, None].repeat(1, 2, 1)  # two, so that no `if` can pass
        u, w = (x.new_ones(len(names), *x.shape[1:]) for names in (self.inputs, self.disturbances))
        try:
            self.holding({"time": _Unusable(), "mode": x[0] * 0 + self.mode0}).derivative(x, u, w)
        except Exception:
            return False
        return True

    def _configure(self, settings: Mapping[str, Any]) -> None:
        if not self._overrides_step:
            given = settings.get("integrator", type(self).integrator)
            legacy.check_integrator(type(self), given, integrators.METHODS)
        vars(self).pop("_may_read_time", None)
        super()._configure(settings)

    def _prepare(self) -> None:
        super()._prepare()
        self._convert("substeps", checks.as_count)


class _Unusable:
    """A stand-in for the time, with which any arithmetic or comparison raises an error."""

    __eq__ = __ne__ = __bool__ = None  # type: ignore[assignment]


def _is_method(name: Any) -> bool:
    return isinstance(name, str) and name in integrators.METHODS
