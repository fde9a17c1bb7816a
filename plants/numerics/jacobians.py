"""Take exact Jacobians of the physics, for every run at once."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import torch
from torch import Tensor

from filterbench.plants.errors import InputError
from filterbench.plants.numerics.branches import ignore_branches_not_taken
from filterbench.plants.numerics.loops import LARGE, pointwise


def linearise(function: Callable[[Tensor], Tensor], point: Tensor) -> tuple[Tensor, Tensor]:
    """Return `function(point)`, `(m, ..., runs)`, and its Jacobian `(m, n, ..., runs)`.

    Reverse mode, because forward mode costs a hundred times more when not compiled.
    """
    if not _finds_a_known_jacobian(torch.is_inference_mode_enabled()):
        advice = "Use torch.no_grad() in place of torch.inference_mode(), or install"
        raise InputError(
            f"torch {torch.__version__} gets a known Jacobian wrong here. "
            f"{advice if _finds_a_known_jacobian(False) else 'Install'} another version of torch."
        )
    if len(point) <= LARGE:
        return _linearise(function, point)

    def side_by_side(point: Tensor) -> Tensor:
        value, jacobian = _linearise(function, point)
        return torch.cat([value[:, None], jacobian], 1)

    # As a function of one point, a kernel works out only the entries that are not always zero.
    both = pointwise(side_by_side)(point)
    return both[:, 0], both[:, 1:]


def without_gradients() -> AbstractContextManager:
    """Return the fastest mode that records no gradients and in which `linearise` works.

    Older versions of torch give Jacobians of zeros in inference mode, and raise no error.
    """
    return torch.inference_mode() if _finds_a_known_jacobian(True) else torch.no_grad()


@functools.cache
def _finds_a_known_jacobian(in_inference_mode: bool) -> bool:
    def trial() -> bool:
        with torch.inference_mode(in_inference_mode), torch.no_grad():
            jacobian = _linearise(lambda x: x * x[:1], torch.tensor([[2.0], [3.0]]))[1]
        return jacobian[..., 0].tolist() == [[4, 0], [3, 2]]

    # A new thread is outside any trace or derivative that the caller is in.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(trial).result()


def _linearise(function: Callable[[Tensor], Tensor], point: Tensor) -> tuple[Tensor, Tensor]:
    is_differentiated = torch.is_grad_enabled()

    def with_jacobian(point: Tensor) -> tuple[Tensor, Tensor]:
        value = function(point)
        return value, _jacobian(value, point, is_differentiated)

    # vjp lets autograd work in any mode, and within another derivative.
    tracked: Any = torch.func.vjp(with_jacobian, point, has_aux=True)
    return tracked[0], tracked[2]


def _jacobian(value: Tensor, point: Tensor, is_differentiated: bool) -> Tensor:
    """A hook puts in each row's direction. Given as `grad_outputs`, or to vjp's own pull-back, it
    would make torch import SymPy and Dynamo, which is a fifth of a small job's time."""
    if not value.requires_grad:
        return point.new_zeros(len(value), *point.shape)

    ignore_branches_not_taken(value)
    seeded = value.view_as(value)  # so that the hook is on no tensor of the caller's
    total = seeded.sum()

    def row(direction: Tensor) -> Tensor:
        with seeded.register_hook(lambda _: direction):
            return torch.autograd.grad(
                total, point, create_graph=is_differentiated, materialize_grads=True
            )[0]

    identity = torch.eye(len(value), dtype=value.dtype, device=value.device)
    directions = identity[(..., *[None] * (value.ndim - 1))].expand(-1, *value.shape)
    return torch.func.vmap(row)(directions)
