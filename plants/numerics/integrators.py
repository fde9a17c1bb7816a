"""Integrate dx/dt = derivative(x, share) in fixed steps, where `share` of one has gone."""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from filterbench.plants.numerics.channels import Channels, stack
from filterbench.plants.numerics.jacobians import linearise
from filterbench.plants.numerics.loops import Tensors, pointwise, repeat

Derivative = Callable[[Tensor, float], Channels]
Method = Callable[[Derivative, Tensor, float], Tensor]
"""Advances a state `(states, ..., runs)` by one substep of the given length."""

_GAMMA = 1 - 0.5**0.5
_MOST_ITERATIONS = 12  # of Newton's method. A kernel of the EKF holds them all


def rk4(derivative: Callable[[Tensor], Channels], x: Tensor, dt: float, substeps: int) -> Tensor:
    """Advance `x` by `dt` in classical Runge-Kutta steps, where time plays no part."""
    return integrate(runge_kutta, derivative, x, dt, substeps)


def integrate(
    method: Method, derivative: Callable[[Tensor], Channels], x: Tensor, dt: float, substeps: int
) -> Tensor:
    """Advance `x` by `dt` under dx/dt = derivative(x)."""
    h, derivative = dt / substeps, pointwise(derivative)
    return repeat(lambda x: (method(lambda z, _: derivative(z), x, h),), (x,), substeps)[0]


def integrate_in_time(
    method: Method,
    derivative: Callable[[Tensor, Tensor], Channels],
    x: Tensor,
    start: Tensor,
    dt: float,
    substeps: int,
) -> Tensor:
    """Advance `x` from the time `start` by `dt` under dx/dt = derivative(x, time)."""
    h, derivative = dt / substeps, pointwise(derivative)

    def substep(x: Tensor, done: Tensor) -> Tensors:
        return method(lambda z, share: derivative(z, start + (done + share) * h), x, h), done + 1

    return repeat(substep, (x, x.new_zeros(())), substeps)[0]


def runge_kutta(derivative: Derivative, x: Tensor, h: float) -> Tensor:
    """Take a classical step of fourth order. A decay is stable up to a rate of 2.785 / h."""
    k1 = derivative(x, 0)
    k2 = derivative(_move(x, h / 2, k1), 0.5)
    k3 = derivative(_move(x, h / 2, k2), 0.5)
    k4 = derivative(_move(x, h, k3), 1)
    return _move(x, h / 6, _combine(lambda a, b, c, d: a + d + 2 * (b + c), k1, k2, k3, k4))


def implicit(derivative: Derivative, x: Tensor, h: float) -> Tensor:
    """Take a step of Alexander's (1977) L-stable method of second order. With g = 1 - 1 / sqrt(2),

    z = x + g h f(z), and then x' = x + (1 - g) h f(z) + g h f(x').
    """

    def rise(share: float, z: Tensor) -> Tensor:
        return _GAMMA * h * stack(derivative(z, share), z[0])

    stage = _solve(functools.partial(rise, _GAMMA), x, guess=x)
    return _solve(functools.partial(rise, 1), x + (1 / _GAMMA - 1) * (stage - x), guess=stage)


METHODS: dict[str, Method] = {"rk4": runge_kutta, "implicit": implicit}


def _solve(rise: Callable[[Tensor], Tensor], known: Tensor, guess: Tensor) -> Tensor:
    """Solve z = known + rise(z) by Newton's method.

    Only the last iteration is differentiated, which gives the slope of the solution itself.
    """
    tolerance = torch.finfo(known.dtype).eps ** 0.5  # which that iteration squares

    def correction(z: Tensor) -> Tensor:
        value, jacobian = linearise(rise, z)
        matrix = torch.eye(len(z)).to(z) - jacobian.detach().movedim((0, 1), (-2, -1))
        inverse = torch.linalg.inv_ex(matrix)[0].movedim((-2, -1), (0, 1))
        return (inverse * (known + value - z)).sum(1)

    def iterate(z: Tensor, is_pending: Tensor) -> Tensors:
        move = torch.where(is_pending, correction(z).detach(), 0)
        return z + move, (move.abs() > tolerance * z.abs()).any(0)

    start = guess.detach(), torch.ones_like(guess[0], dtype=torch.bool)
    z = repeat(iterate, start, _MOST_ITERATIONS, lambda _, is_pending: is_pending)[0]
    return z + correction(z)


def _combine(operation: Callable[..., Tensor], *operands: Channels) -> Channels:
    if isinstance(operands[-1], Tensor):
        return operation(*operands)
    return [operation(*rows) for rows in zip(*operands, strict=True)]


def _move(x: Tensor, h: float, rate: Channels) -> Tensor:
    return stack(_combine(lambda value, change: value + h * change, x, rate), x[0])
