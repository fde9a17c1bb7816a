"""The interacting multiple model filter."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.mixture_filter import Mixture, MixtureFilter
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant


@dataclass(frozen=True)
class IMM(MixtureFilter):
    """An EKF for each mode, with the chance p of that mode (Blom and Bar-Shalom, 1988).

    Filter i is predicted in its mode and updated in each mode j, at the weight
    W[i, j] = p[i] T[i, j] N(e; 0, S). Then p[j] <- sum over i of W[i, j], and filter j takes the
    mean and covariance of that mixture. Row 0 is surely in `mode0`, so unlike the textbook's it
    does not mix before the first step.
    """

    def _parts(self, model: Plant) -> int:
        return len(model.modes)

    def start(self, model: Plant, y: Tensor) -> tuple[Mixture, Estimate]:
        parts, estimate = self._open(model, y)
        assert estimate.mode_probabilities is not None
        return Mixture(parts, estimate.mode_probabilities.log()), estimate

    def step(self, model: Plant, state: Mixture, u: Tensor, y: Tensor) -> tuple[Mixture, Estimate]:
        mode = torch.stack([torch.full_like(y[0], label) for label in model.modes])
        _, (parts, log_weights), estimate = self._branch(model, state, mode, u, y)
        # A mode that cannot be reached now waits at the moments of the whole.
        is_empty = log_weights == -torch.inf
        parts = pytrees.map_tensors(
            lambda own, whole: torch.where(is_empty, whole.unsqueeze(-2), own), parts, estimate[:2]
        )
        return Mixture(parts, log_weights), estimate
