"""Single steps of a teacher, for a network to learn from."""

from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kernels import random
from filterbench.filters.learned_filter import TrainingData
from filterbench.filters.mode_follower import following_modes
from filterbench.plants.plant import Plant

_NUMBERS_AT_ONCE = 2**19


class StepInputs(NamedTuple):
    """What a step starts from. Each has the samples on its last axis."""

    mean: Tensor
    cov: Tensor
    mode: Tensor
    time: Tensor
    u: Tensor
    y: Tensor

    @classmethod
    def along(cls, data: TrainingData, path: Estimate) -> "StepInputs":
        """Every step of a filter's closed-loop `path` through the training data."""
        assert path.mean is not None
        assert path.cov is not None
        time = data.time[:, None].expand_as(data.y[0])
        mode = torch.zeros_like(time) if path.mode is None else path.mode
        before = (s[..., :-1, :] for s in (path.mean, path.cov, mode, time, data.u))
        return cls(*(signal.flatten(-2) for signal in (*before, data.y[:, 1:])))

    def take(self, index: Tensor) -> "StepInputs":
        return StepInputs(*(part[..., index] for part in self))

    def model(self, model: Plant) -> Plant:
        return model.holding({"time": self.time, "mode": self.mode})


def step_teacher(teacher: Filter, model: Plant, steps: StepInputs, seed: int) -> list[Tensor]:
    """Return the teacher's mean, covariance and prediction, one step on from each belief."""
    parts = []
    size = max(_NUMBERS_AT_ONCE // teacher.footprint(model), 1)
    teacher = following_modes(teacher, model)
    for index in torch.arange(len(steps.time), device=steps.time.device).split(size):
        part = steps.take(index)
        here = part.model(model).holding({"x0": part.mean, "P0": part.cov, "mode0": part.mode})
        nothing = torch.full_like(part.y, torch.nan)
        state, _ = teacher.start_seeded(here, nothing, random.keys(seed, index))
        estimate = teacher.step(here, state, part.u, part.y)[1]
        # Least squares on the measurement itself also finds its prediction.
        predicted = part.y if estimate.predicted is None else estimate.predicted
        parts.append((estimate.mean, estimate.cov, predicted))
    return [torch.cat(column, dim=-1) for column in zip(*parts, strict=True)]


def finite(*signals: Tensor) -> Tensor:
    """Whether each sample is finite in all of `signals`."""
    return torch.cat([s.reshape(-1, s.shape[-1]) for s in signals]).isfinite().all(0)
