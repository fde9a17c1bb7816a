"""SOAP: Adam in the eigenbasis of each matrix's gradients (Vyas and co-authors, 2024).

On small regression networks it ends far below Adam in the same time.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from filterbench.filters.learned_filter import Weights

_MOMENTUM, _MEMORY = 0.95, 0.99
_STEPS_BETWEEN_BASES = 20


class Soap:
    """The optimiser of some `matrices`, which it changes in place.

    They are padded into one stack, since a small matrix's time is nearly all torch's overhead.
    """

    def __init__(self, first: Sequence[Tensor]) -> None:
        self._shapes = [matrix.shape for matrix in first]
        rows, columns = map(max, zip(*self._shapes, strict=True))
        shapes = dict.fromkeys(("stack", "gradient", "momentum", "power"), (rows, columns))
        shapes |= dict.fromkeys(("left", "left_scatter"), (rows, rows))
        shapes |= dict.fromkeys(("right", "right_scatter"), (columns, columns))
        self.state: Weights = {k: first[0].new_zeros(len(first), *v) for k, v in shapes.items()}
        self.state["count"] = torch.zeros((), dtype=torch.int64)
        self._gradients = self._unpadded("gradient")
        self.matrices = [
            own.copy_(matrix) for own, matrix in zip(self._unpadded("stack"), first, strict=True)
        ]

    def load(self, state: Weights) -> None:
        """Carry on where the optimiser that had this `state` stopped."""
        for name, own in self.state.items():
            own.copy_(state[name])

    def step(self, gradients: Sequence[Tensor], rate: float) -> None:
        state = self.state
        for own, given in zip(self._gradients, gradients, strict=True):
            own.copy_(given)
        gradient, left, right = state["gradient"], state["left"], state["right"]
        state["left_scatter"].baddbmm_(gradient, gradient.mT, beta=_MEMORY)
        state["right_scatter"].baddbmm_(gradient.mT, gradient, beta=_MEMORY)
        count = int(state["count"].add_(1))
        if count % _STEPS_BETWEEN_BASES == 0 or count < _STEPS_BETWEEN_BASES:
            self._renew_bases()
        unbiased = rate * (1 - _MEMORY**count) ** 0.5 / (1 - _MOMENTUM**count)
        momentum = state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
        power = state["power"].lerp_((left.mT @ gradient @ right).square_(), 1 - _MEMORY)
        direction = (left.mT @ momentum @ right).mul_((power + 1e-24).rsqrt_()).clamp_(-3, 3)
        state["stack"].baddbmm_(left @ direction, right.mT, alpha=-unbiased)

    def _renew_bases(self) -> None:
        for index, shape in enumerate(self._shapes):
            for side, size in zip(("left", "right"), shape, strict=True):
                scatter = self.state[f"{side}_scatter"][index, :size, :size]
                self.state[side][index, :size, :size] = torch.linalg.eigh(scatter.double())[1]

    def _unpadded(self, name: str) -> list[Tensor]:
        return [self.state[name][i, :m, :n] for i, (m, n) in enumerate(self._shapes)]
