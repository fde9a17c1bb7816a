"""The baseline of Cadini, Avram and Zio, which takes the measurement as the state."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters.assumptions import prior, sensor_noise
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate, Filter
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant


@declare(joint=False)
@dataclass(frozen=True)
class Threshold(Filter):
    """x = y and P = R. The mode is what the plant's rule makes of that x."""

    def check(self, model: Plant) -> None:
        super().check(model)
        if not model.modes:
            raise InputError(f"threshold needs a plant with modes, and {model.name} has none.")
        if model.sensed_states != list(range(len(model.states))):
            raise InputError(f"threshold needs a sensor on each state, and {model.name} lacks one.")

    def start(self, model: Plant, y: Tensor) -> tuple[Tensor, Estimate]:
        return self.step(model, prior(model, y.shape[-1]).mean, y[:0], y)

    def step(self, model: Plant, state: Tensor, u: Tensor, y: Tensor) -> tuple[Tensor, Estimate]:
        mean = torch.where(y == y, y, state)
        return mean, Estimate(mean, sensor_noise(model).expand(-1, -1, y.shape[-1]), state)
