"""These composites multiply, factorise and solve with small matrices."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, where

from filterbench.bench.compiler.ir.graph import HasLargeMatrices
from filterbench.filters.numerics import linalg
from filterbench.plants.numerics.loops import LARGE


def _matmul(a: Tensor, b: Tensor) -> Tensor:
    return (a[..., None] * b[..., None, :, :]).sum(-2)


def _small(a: Tensor) -> int:
    if (size := a.shape[-1]) > LARGE:
        raise HasLargeMatrices(f"it solves or inverts a general matrix of {size} rows")
    return size


def _cholesky(a: Tensor, upper: bool = False, check_errors: bool = False) -> tuple[Tensor, Tensor]:
    _small(a)
    given = (a.mT if upper else a).movedim((-2, -1), (0, 1))
    root = linalg.unrolled_cholesky(given, tolerance=0).movedim((0, 1), (-2, -1))
    is_good = (root.diagonal(0, -2, -1) > 0).cumsum(-1) > torch.arange(a.shape[-1], device=a.device)
    status = where(is_good.all(-1), 0, is_good.sum(-1) + 1).int()
    root = where(status[..., None, None] == 0, root, torch.nan)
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


def _lu_factor(a: Tensor, pivot: bool = True, check_errors: bool = False) -> Any:
    """Factorise `a` with partial pivoting. The result is laid out as LAPACK's is."""
    if not pivot or a.shape[-2] != a.shape[-1]:
        return NotImplemented
    size, rows, pivots = _small(a), list(a.unbind(-2)), []
    status = a.new_zeros(a.shape[:-2], dtype=torch.int32)
    for j in range(size):
        largest, chosen = rows[j][..., j].abs(), status + j + 1
        for i in range(j + 1, size):
            is_larger = rows[i][..., j].abs() > largest
            largest = where(is_larger, rows[i][..., j].abs(), largest)
            chosen = where(is_larger, i + 1, chosen)
        pivots.append(chosen)
        _swap(rows, j, chosen)
        for i in range(j + 1, size):
            share = rows[i][..., j, None] / rows[j][..., j, None]
            rest = rows[i][..., j + 1 :] - share * rows[j][..., j + 1 :]
            rows[i] = torch.cat([rows[i][..., :j], share, rest], -1)
    return torch.stack(rows, -2), torch.stack(pivots, -1), status


def _swap(rows: list[Tensor], j: int, chosen: Tensor) -> None:
    """Swap row `j` with the `chosen` one, which counts from 1."""
    own = rows[j]
    for i in range(j + 1, len(rows)):
        is_chosen = chosen[..., None] == i + 1
        rows[j], rows[i] = where(is_chosen, rows[i], rows[j]), where(is_chosen, own, rows[i])


def _lu_solve(
    factors: Tensor, pivots: Tensor, b: Tensor, left: bool = True, adjoint: bool = False
) -> Tensor:
    if not left:
        return _lu_solve(factors, pivots, b.mT, True, not adjoint).mT

    def swapped(matrix: Tensor, order: Iterable[int]) -> Tensor:
        rows = list(matrix.unbind(-2))
        for j in order:
            _swap(rows, j, pivots[..., j])
        return torch.stack(rows, -2)

    order = range(factors.shape[-1])
    if adjoint:
        half = _solve_triangular(factors.mT, b, upper=False)
        return swapped(_solve_triangular(factors.mT, half, True, True, True), reversed(order))
    half = _solve_triangular(factors, swapped(b, order), upper=False, unitriangular=True)
    return _solve_triangular(factors, half, upper=True)


def _solve_ex(a: Tensor, b: Tensor, left: bool = True, check_errors: bool = False) -> Any:
    """Solve, and return the factors too, since the backward pass solves with them."""
    factors, pivots, status = _lu_factor(a)
    is_vector = b.ndim == 1 or b.shape == a.shape[:-1]
    solved = _lu_solve(factors, pivots, b[..., None] if is_vector else b, left)
    return solved[..., 0] if is_vector else solved, factors, pivots, status


def _inverse(a: Tensor, check_errors: bool = False) -> tuple[Tensor, Tensor]:
    factors, pivots, status = _lu_factor(a)
    unit = torch.eye(a.shape[-1], dtype=a.dtype, device=a.device)
    return _lu_solve(factors, pivots, unit), status


def _cross(a: Tensor, b: Tensor, dim: int = -1) -> Tensor:
    return a.roll(-1, dim) * b.roll(1, dim) - a.roll(1, dim) * b.roll(-1, dim)


COMPOSITES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("mm", "bmm"), _matmul),
    **dict.fromkeys(("mv", "dot"), lambda a, b: (a * b).sum(-1)),
    "addmm": lambda x, a, b, beta=1, alpha=1: beta * x + alpha * (a @ b),
    "trace": lambda x: x.diagonal().sum(),
    "linalg_cross": _cross,
    "linalg_cholesky_ex": _cholesky,
    "linalg_solve_triangular": _solve_triangular,
    "linalg_lu_factor_ex": _lu_factor,
    "linalg_lu_solve": _lu_solve,
    "_linalg_solve_ex": _solve_ex,
    "linalg_inv_ex": _inverse,
    "_linalg_check_errors": lambda *args, **options: None,  # the run fails by its NaN instead
}
