"""Let a filter that knows nothing of modes run on a hybrid plant."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.wrapper import Wrapper
from filterbench.plants.context import during
from filterbench.plants.plant import Plant


def following_modes(method: Filter, model: Plant) -> Filter:
    return ModeFollower(method) if model.modes and not method.tracks_modes else method


@dataclass(frozen=True)
class ModeFollower(Wrapper):
    """This wrapper assumes the mode that the plant's rule gives for the inner filter's mean."""

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Any, Estimate]:
        mode = torch.zeros_like(y[0]) + model.mode0
        state, estimate = self.inner.start_seeded(during(model, mode=mode), y, key)
        return (state, mode), estimate._replace(mode=None if estimate.mean is None else mode)

    def step(self, model: Plant, state: Any, u: Tensor, y: Tensor) -> tuple[Any, Estimate]:
        inner_state, mode = state
        model = during(model, mode=mode)
        inner_state, estimate = self.inner.step(model, inner_state, u, y)
        if estimate.mean is None:
            return (inner_state, mode), estimate
        mode = model.switch(estimate.mean)
        return (inner_state, mode), estimate._replace(mode=mode)
