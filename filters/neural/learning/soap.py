"""SOAP: Adam in the eigenbasis of each matrix's gradients (Vyas and co-authors, 2024).

On small regression networks it ends far below Adam in the same time.
"""

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.95, 0.99
_STEPS_BETWEEN_BASES = 20


class Soap:
    """The optimiser of one matrix, which it changes in place."""

    def __init__(self, matrix: Tensor) -> None:
        self._matrix, self._count = matrix, 0
        self._momentum, self._power = torch.zeros_like(matrix), torch.zeros_like(matrix)
        self._scatters = [matrix.new_zeros(size, size) for size in matrix.shape]

    @torch.no_grad()
    def step(self, gradient: Tensor, rate: float) -> None:
        for scatter, factor in zip(self._scatters, (gradient, gradient.T), strict=True):
            scatter.addmm_(factor, factor.T, beta=_MEMORY)
        if self._count % _STEPS_BETWEEN_BASES == 0 or self._count < _STEPS_BETWEEN_BASES:
            self._bases = [torch.linalg.eigh(s.double())[1].to(s.dtype) for s in self._scatters]
        self._count += 1
        unbiased = rate * (1 - _MEMORY**self._count) ** 0.5 / (1 - _MOMENTUM**self._count)
        left, right = self._bases
        self._momentum.lerp_(gradient, 1 - _MOMENTUM)
        self._power.lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
        direction = (left.T @ self._momentum @ right).div_(self._power.sqrt().add_(1e-12))
        self._matrix.addmm_(left @ direction.clamp_(-3, 3), right.T, alpha=-unbiased)
