"""Plants given by differential equations."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from filterbench.plants import checks
from filterbench.plants.channels import Channels
from filterbench.plants.integrators import rk4
from filterbench.plants.plant import Plant


class ContinuousPlant(Plant):
    """A plant given as dx/dt. Inputs and disturbances are held over each sample."""

    substeps: int = 4

    _overrides_step: ClassVar[bool]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._overrides_step = cls.step is not ContinuousPlant.step

    @abstractmethod
    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        """Return dx/dt."""

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Tensor:
        return rk4(lambda state: self.derivative(state, u, w), x, self.dt, self.substeps)

    def over(self, interval: Tensor) -> Self:
        # White noise adds variance in proportion to time. A disturbance that is held over the step
        # acts in proportion to time squared, so its own variance must fall instead.
        share = interval / self.dt
        scale = 1 / torch.where(share > 0, share, 1) if self.disturbances else share
        return self.holding({"dt": interval, "Q": self.Q * scale})

    def subdivide(self) -> tuple[Plant, int]:
        if self._overrides_step:
            return self, 1
        return self.holding({"dt": self.dt / self.substeps, "substeps": 1}), self.substeps

    def _prepare(self) -> None:
        super()._prepare()
        self._convert("substeps", checks.as_count)
