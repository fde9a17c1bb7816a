"""The base of the filters that run another filter."""

from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from filterbench.filters.capabilities import capabilities, declare
from filterbench.filters.filter import Estimate, Filter, with_field
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.random_filter import RandomFilter
from filterbench.plants.plant import Plant


@declare(lambda wrapper: capabilities(wrapper.inner)._asdict(), fit=False, smoothing=False)
@dataclass(frozen=True)
class Wrapper(RandomFilter):
    """A wrapper forwards the whole contract to `inner`, and a subclass overrides what it changes.

    It has no `predict` and `update` of its own, so it can neither fit nor smooth.
    """

    inner: Filter

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def needs_physics(self) -> bool:  # type: ignore[override]
        return self.inner.needs_physics

    @property
    def tracks_modes(self) -> bool:
        return self.inner.tracks_modes

    @property
    def imitates(self) -> Filter | None:
        return self.inner.imitates

    def to(self, device: torch.device | str, dtype: torch.dtype) -> Self:
        return with_field(self, "inner", self.inner.to(device, dtype))

    def check(self, model: Plant) -> None:
        self.inner.check(model)

    def footprint(self, model: Plant) -> int:
        return self.inner.footprint(model)

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Any, Estimate]:
        return self.inner.start_seeded(model, y, key)

    def step(self, model: Plant, state: Any, u: Tensor, y: Tensor) -> tuple[Any, Estimate]:
        return self.inner.step(model, state, u, y)
