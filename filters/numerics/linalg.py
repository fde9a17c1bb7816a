"""These functions do linear algebra on matrices `(rows, columns, runs)`.

Small matrices are handled as elementwise work along the run axis, which is what torch does
fastest, and what a kernel unrolls. Large ones go to BLAS.
"""

import torch
from torch import Tensor

SMALL = 8
"""The most rows for which elementwise work beats BLAS."""


def transpose(a: Tensor) -> Tensor:
    return a.transpose(0, 1)


def diagonal(a: Tensor) -> Tensor:
    """Return the diagonal `(n, runs)` of `(n, n, runs)`."""
    return a.diagonal().movedim(-1, 0)


def identity(size: int, like: Tensor, ndim: int = 3) -> Tensor:
    """Return the identity as `(size, size, 1)`, or with more axes of one."""
    return torch.eye(size, dtype=like.dtype, device=like.device)[(..., *[None] * (ndim - 2))]


def symmetrise(a: Tensor) -> Tensor:
    """Mirror the lower triangle. A kernel then never works out the upper one."""
    is_lower = torch.ones(len(a), len(a), dtype=torch.bool, device=a.device).tril()
    return torch.where(is_lower[(..., *[None] * (a.ndim - 2))], a, transpose(a))


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """Multiply `(n, k, runs)` by `(k, m, runs)`."""
    if sum(size > SMALL for size in (len(a), *b.shape[:2])) > 1:
        return _runs_last(_runs_first(a) @ _runs_first(b))
    return (a[:, :, None] * b[None]).sum(1)


def matvec(a: Tensor, v: Tensor) -> Tensor:
    """Multiply `(n, k, runs)` by `(k, runs)`."""
    return (a * v).sum(1)


def sandwich(a: Tensor, p: Tensor) -> Tensor:
    """Return A P A'."""
    return matmul(matmul(a, p), transpose(a))


def cholesky(a: Tensor, tolerance: float | None = None) -> Tensor:
    """Return the lower factor of a covariance `(n, n, runs)`, which may be singular.

    A variable that the earlier ones explain to within `tolerance` of its own variance gets
    a column of zeros. Being relative, that holds in any units. NaN stays NaN.
    """
    size = len(a)
    tolerance = tolerance or 4 * size * torch.finfo(a.dtype).eps
    return (_cholesky_large if size > SMALL else unrolled_cholesky)(a, tolerance)


def unrolled_cholesky(a: Tensor, tolerance: float) -> Tensor:
    """Return the factor that `cholesky` does, worked out element by element."""
    size, entries = len(a), [row.unbind() for row in a]
    zero = torch.zeros_like(entries[0][0])
    factor = [[zero] * size for _ in range(size)]
    for j in range(size):
        column = [entries[i][j] for i in range(j, size)]
        for k in range(j):
            column = [value - factor[i][k] * factor[j][k] for i, value in enumerate(column, j)]
        collapsed = column[0] <= tolerance * entries[j][j].abs()
        scale = torch.where(collapsed, 0, torch.where(collapsed, 1, column[0]).rsqrt())
        for i, value in enumerate(column, j):
            factor[i][j] = value * scale
    return torch.stack([value for row in factor for value in row]).unflatten(0, (size, size))


def solve_lower(cholesky_factor: Tensor, b: Tensor) -> Tensor:
    """Solve L x = b for b `(n, ..., runs)`. Where L has a zero column, x is zero."""
    return _substitute(cholesky_factor, b, upper=False)


def solve_upper(cholesky_factor: Tensor, b: Tensor) -> Tensor:
    """Solve L' x = b, likewise."""
    return _substitute(transpose(cholesky_factor), b, upper=True)


def gain(cholesky_factor: Tensor, cross: Tensor) -> Tensor:
    """Return C' S⁻¹ from the factor of S, which is a Kalman gain if C is H P."""
    return transpose(solve_upper(cholesky_factor, solve_lower(cholesky_factor, cross)))


def _substitute(triangle: Tensor, b: Tensor, upper: bool) -> Tensor:
    size = len(triangle)
    pivots = diagonal(triangle)
    collapsed = pivots == 0
    if size > SMALL:
        return _substitute_large(triangle, b, collapsed, upper)
    inverses = torch.where(collapsed, 0, 1 / torch.where(collapsed, 1, pivots))
    solved: dict[int, Tensor] = {}
    for i in reversed(range(size)) if upper else range(size):
        rest = b[i]
        for k, known in solved.items():
            rest = rest - triangle[i, k] * known
        solved[i] = rest * inverses[i]
    return torch.stack([solved[i] for i in range(size)])


def _cholesky_large(a: Tensor, tolerance: float) -> Tensor:
    # LAPACK cannot skip a column, so lift each pivot clear of round-off and drop it after.
    variance = diagonal(a)
    empty = variance <= 0
    kept = torch.where(empty[:, None] | empty[None], 0, a)
    lift = 4 * len(a) * torch.finfo(a.dtype).eps * variance
    lifted = kept + identity(len(a), a, a.ndim) * torch.where(empty, 1, lift)
    batched, status = torch.linalg.cholesky_ex(_runs_first(lifted))
    factor = _runs_last(batched)
    collapsed = empty | (diagonal(factor) ** 2 <= tolerance * variance + 4 * len(a) * lift)
    return torch.where(status == 0, torch.where(collapsed, 0, factor), torch.nan)


def _substitute_large(triangle: Tensor, b: Tensor, collapsed: Tensor, upper: bool) -> Tensor:
    size = len(triangle)
    batch = b.shape[2 - triangle.ndim :]
    kept = torch.where(collapsed[:, None], identity(size, b, triangle.ndim), triangle)
    columns = torch.where(collapsed[:, None], 0, b.reshape(size, -1, *batch))
    solved = torch.linalg.solve_triangular(_runs_first(kept), _runs_first(columns), upper=upper)
    return _runs_last(solved).reshape(*b.shape[: -len(batch)], *solved.shape[:-2])


def _runs_first(a: Tensor) -> Tensor:
    return a.movedim((0, 1), (-2, -1)).contiguous()


def _runs_last(a: Tensor) -> Tensor:
    return a.movedim((-2, -1), (0, 1))
