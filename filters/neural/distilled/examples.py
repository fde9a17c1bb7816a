"""Single steps of a teacher, for a network to learn from."""

from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate
from filterbench.filters.learned_filter import TrainingData
from filterbench.plants.context import during
from filterbench.plants.plant import Plant


class StepInputs(NamedTuple):
    """These are the inputs of a filter's step. Each has the samples on its last axis."""

    mean: Tensor
    cov: Tensor
    mode: Tensor
    time: Tensor
    u: Tensor
    y: Tensor

    @classmethod
    def along(cls, data: TrainingData, path: Estimate) -> "StepInputs":
        """Return every step of a filter's closed-loop `path` through the training data."""
        assert path.mean is not None
        assert path.cov is not None
        time = data.time[:, None].expand_as(data.y[0])
        mode = torch.zeros_like(time) if path.mode is None else path.mode
        before = (s[..., :-1, :] for s in (path.mean, path.cov, mode, time, data.u))
        return cls(*(signal.flatten(-2) for signal in (*before, data.y[:, 1:])))

    def take(self, index: Tensor) -> "StepInputs":
        return StepInputs(*(part[..., index] for part in self))

    def model(self, model: Plant) -> Plant:
        return during(model, time=self.time, mode=self.mode)


def finite(*signals: Tensor) -> Tensor:
    """Return whether each sample is finite in all of `signals`."""
    return torch.cat([s.reshape(-1, s.shape[-1]) for s in signals]).isfinite().all(0)
