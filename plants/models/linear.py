"""A linear system with Gaussian noise, for which the Kalman filter is exact."""

from typing import Any

import torch
from torch import Tensor

from filterbench.plants import checks, legacy
from filterbench.plants.numerics.channels import align, transform, with_run_axis
from filterbench.plants.plant import Plant
from filterbench.plants.signals import RandomSteps


class Linear(Plant):
    """x[k+1] = A x[k] + B u[k] + w[k] and y[k] = C x[k] + D u[k] + v[k].

    The default is a damped oscillator whose position is measured. Only `A` and `C` fix
    the sizes: the defaults of the rest suit any.
    """

    A: Any = ((0.95, 0.1), (-0.1, 0.9))
    B: Any = None
    C: Any = ((1.0, 0.0),)
    D: Any = None
    x0 = None
    P0 = 1.0
    Q = 0.01
    R = 0.1

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Tensor:
        free = transform(self.A, x)
        return free if self.B is None else free + align(transform(self.B, u), x.ndim)

    def measure(self, x: Tensor, u: Tensor | None = None) -> Tensor:
        seen = transform(self.C, x)
        return seen if u is None else seen + align(transform(self.D, u), x.ndim)

    def linear_form(self) -> tuple[Tensor, Tensor]:
        if self.moves is None:
            return self.A, self.C
        still = torch.eye(len(self.A), dtype=self.A.dtype, device=self.A.device)[..., None]
        return torch.where(self.moves, with_run_axis(self.A, 2), still), self.C

    def _prepare(self) -> None:
        self.states = self._numbered("x", "A", axis=0)
        self.outputs = self._numbered("y", "C", axis=0)
        size = len(self.states)
        self._convert("A", checks.as_array, (size, size))
        self._convert("C", checks.as_array, (len(self.outputs), size))
        rows = {"B": size} if self.B is not None else {}
        rows |= {"D": len(self.outputs)} if self._uses_d() else {}
        self.inputs = self._numbered("u", next(iter(rows)), axis=1) if rows else ()
        if count := len(self.inputs):
            for matrix, height in rows.items():
                self._convert(matrix, checks.as_array, (height, count))
            self.excitation = self.excitation or RandomSteps((-1.0,) * count, (1.0,) * count, 10)
        if not checks.as_tensor("plant.input_noise", self.input_noise).any():
            self.input_noise = 0.0  # the number of inputs may have changed
        if self.x0 is None:
            self.x0 = torch.zeros(size)
        super()._prepare()
        if "D" in rows:
            self._sensors = self._sensors._replace(has_feedthrough=True)

    def _uses_d(self) -> bool:
        inputs = () if self.B is None else self._numbered("u", "B", axis=1)
        is_our_measure = type(self).measure is Linear.measure
        return is_our_measure and legacy.acts_on_d(self, len(self.outputs), len(inputs))

    def _numbered(self, letter: str, matrix: str, axis: int) -> tuple[str, ...]:
        shape = torch.atleast_2d(checks.as_tensor(f"plant.{matrix}", getattr(self, matrix))).shape
        return tuple(f"{letter}{index + 1}" for index in range(shape[axis]))
