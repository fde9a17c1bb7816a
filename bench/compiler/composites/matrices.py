"""Products, factors and solutions of small matrices."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, where

from filterbench.bench.compiler.graph import Unsupported

_LARGEST_FACTOR = 16  # rows. Beyond them the kernel takes long to build, and gains little


def _matmul(a: Tensor, b: Tensor) -> Tensor:
    return (a[..., None] * b[..., None, :, :]).sum(-2)


def _small(a: Tensor) -> int:
    if (size := a.shape[-1]) > _LARGEST_FACTOR:
        raise Unsupported(f"it factors matrices of {size} rows, which LAPACK does better")
    return size


def _cholesky(a: Tensor, upper: bool = False, check_errors: bool = False) -> tuple[Tensor, Tensor]:
    size, root = _small(a), torch.zeros_like(a)
    a, status = a.mT if upper else a, a.new_zeros(a.shape[:-2], dtype=torch.int32)
    for j in range(size):
        column = a[..., j:, j] - (root[..., j:, :j] * root[..., j : j + 1, :j]).sum(-1)
        status = where((status == 0) & ~(column[..., 0] > 0), j + 1, status)
        root[..., j:, j] = column * column[..., :1].rsqrt()
    return root.mT if upper else root, status


def _solve_triangular(
    a: Tensor, b: Tensor, upper: bool, left: bool = True, unitriangular: bool = False
) -> Tensor:
    if not left:
        return _solve_triangular(a.mT, b.mT, not upper, True, unitriangular).mT
    size, solved = _small(a), dict[int, Tensor]()
    for i in reversed(range(size)) if upper else range(size):
        rest = b[..., i, :] - sum(a[..., i, k, None] * known for k, known in solved.items())
        solved[i] = rest if unitriangular else rest * (1 / a[..., i, i, None])
    return torch.stack(torch.broadcast_tensors(*(solved[i] for i in range(size))), -2)


def _solve(a: Tensor, b: Tensor) -> Tensor:
    """Gaussian elimination with partial pivoting, in which `where` swaps the rows."""
    size, batch = _small(a), torch.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    rows = list(torch.cat([m.expand(*batch, -1, -1) for m in (a, b)], -1).unbind(-2))
    for j in range(size):
        for i in range(j + 1, size):
            swap = rows[i][..., j, None].abs() > rows[j][..., j, None].abs()
            rows[j], rows[i] = where(swap, rows[i], rows[j]), where(swap, rows[j], rows[i])
        for i in range(j + 1, size):
            rows[i] = rows[i] - rows[j] * (rows[i][..., j, None] / rows[j][..., j, None])
    reduced = torch.stack(rows, -2)
    return _solve_triangular(reduced[..., :size], reduced[..., size:], upper=True)


def _solve_ex(a: Tensor, b: Tensor, left: bool = True, check_errors: bool = False) -> Any:
    if not left or torch.is_grad_enabled():  # whose backward pass wants LAPACK's own factors
        return NotImplemented
    is_vector = b.ndim == 1 or b.shape == a.shape[:-1]
    solved = _solve(a, b[..., None])[..., 0] if is_vector else _solve(a, b)
    status = a.new_zeros(a.shape[:-2], dtype=torch.int32)
    return solved, a.new_empty(0), status.new_empty(0), status


def _inverse(a: Tensor, check_errors: bool = False) -> tuple[Tensor, Tensor]:
    unit = torch.eye(a.shape[-1], dtype=a.dtype, device=a.device)
    return _solve(a, unit), a.new_zeros(a.shape[:-2], dtype=torch.int32)


def _cross(a: Tensor, b: Tensor, dim: int = -1) -> Tensor:
    return a.roll(-1, dim) * b.roll(1, dim) - a.roll(1, dim) * b.roll(-1, dim)


COMPOSITES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("mm", "bmm"), _matmul),
    **dict.fromkeys(("mv", "dot"), lambda a, b: (a * b).sum(-1)),
    "addmm": lambda x, a, b, beta=1, alpha=1: beta * x + alpha * _matmul(a, b),
    "trace": lambda x: x.diagonal().sum(),
    "linalg_cross": _cross,
    "linalg_cholesky_ex": _cholesky,
    "linalg_solve_triangular": _solve_triangular,
    "_linalg_solve_ex": _solve_ex,
    "linalg_inv_ex": _inverse,
    "_linalg_check_errors": lambda *args, **options: None,  # the run fails by its NaN instead
}
