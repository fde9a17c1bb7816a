"""Fixed-step integration of dx/dt = derivative(x)."""

from collections.abc import Callable

from torch import Tensor

from filterbench.plants.channels import Channels, stack
from filterbench.plants.loops import repeat


def rk4(derivative: Callable[[Tensor], Channels], x: Tensor, dt: float, substeps: int) -> Tensor:
    """Advance `x`, `(states, ..., runs)`, by `dt` in classical Runge-Kutta steps."""
    h = dt / substeps

    def substep(x: Tensor) -> tuple[Tensor]:
        k1 = derivative(x)
        k2 = derivative(_move(x, h / 2, k1))
        k3 = derivative(_move(x, h / 2, k2))
        k4 = derivative(_move(x, h, k3))
        return (_move(x, h / 6, _combine(lambda a, b, c, d: a + d + 2 * (b + c), k1, k2, k3, k4)),)

    return repeat(substep, (x,), substeps)[0]


def _combine(operation: Callable[..., Tensor], *operands: Channels) -> Channels:
    if isinstance(operands[-1], Tensor):
        return operation(*operands)
    return [operation(*rows) for rows in zip(*operands, strict=True)]


def _move(x: Tensor, h: float, rate: Channels) -> Tensor:
    return stack(_combine(lambda value, change: value + h * change, x, rate), x[0])
