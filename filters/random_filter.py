"""Filters that draw random numbers. They carry a key in their state, and so stay pure."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.numerics.random import RandomKey, keys
from filterbench.plants.plant import Plant


@dataclass(frozen=True)
class RandomFilter(Filter):
    @abstractmethod
    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Any, Estimate]: ...

    def start(self, model: Plant, y: Tensor) -> tuple[Any, Estimate]:
        runs = torch.arange(y.shape[-1], device=y.device)
        return self.start_seeded(model, y, keys(0, runs))
