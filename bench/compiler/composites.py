"""torch operations that have no rule of their own, written in terms of those that have one.

Each takes the arguments of the operation of its name. It may return `NotImplemented`.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, where

from filterbench.bench.compiler.graph import Unsupported

_LARGEST_FACTOR = 16  # rows. Beyond them the kernel takes long to build, and gains little


def _scaled(name: str) -> Callable[..., Any]:
    def scaled(a: Any, b: Any, alpha: float = 1) -> Any:
        if alpha == 1:
            return NotImplemented
        return {"add": a + alpha * b, "sub": a - alpha * b, "rsub": b - alpha * a}[name]

    return scaled


def _div(a: Tensor, b: Any, rounding_mode: str | None = None) -> Any:
    if rounding_mode is None or not torch.result_type(a, b).is_floating_point:
        return NotImplemented
    if rounding_mode == "trunc":
        return (a / b).trunc()
    return ((a - a.remainder(b)) / b).round()


def _remainder(a: Any, b: Any) -> Tensor:
    rest = torch.fmod(a if isinstance(a, Tensor) else torch.full_like(b, a), b)
    return where((rest != 0) & ((rest < 0) != (b < 0)), rest + b, rest)


def _clamp(x: Tensor, low: Any = None, high: Any = None) -> Tensor:
    x = x if low is None else x.clamp_min(low)
    return x if high is None else x.clamp_max(high)


def _nan_to_num(x: Tensor, nan: Any = None, posinf: Any = None, neginf: Any = None) -> Tensor:
    if not x.is_floating_point():
        return x.clone()
    most = torch.finfo(x.dtype).max
    x = where(x == math.inf, most if posinf is None else posinf, where(x == x, x, nan or 0))
    return where(x == -math.inf, -most if neginf is None else neginf, x)


def _lerp(start: Tensor, end: Tensor, weight: Any) -> Tensor:
    return start + weight * (end - start)


def _softplus(x: Tensor, beta: float = 1, threshold: float = 20) -> Tensor:
    return where(x * beta > threshold, x, (x * beta).exp().log1p() / beta)


def _logsumexp(x: Tensor, dim: list[int], keepdim: bool = False) -> Tensor:
    peak = x.amax(dim, keepdim=True).nan_to_num(0, 0, 0)
    total = (x - peak).exp().sum(dim, keepdim=True).log() + peak
    return total if keepdim else total.squeeze(dim)


def _mean(x: Tensor, dim: Any = None, keepdim: bool = False, dtype: Any = None) -> Tensor:
    total = x.sum(dim, keepdim=keepdim, dtype=dtype)
    return total / (x.numel() // max(total.numel(), 1))


def _var(x: Tensor, dim: Any = None, correction: Any = None, keepdim: bool = False) -> Tensor:
    total = (x - x.mean(dim, keepdim=True)).square().sum(dim, keepdim=keepdim)
    return total / (x.numel() // max(total.numel(), 1) - (1 if correction is None else correction))


def _norm(x: Tensor, ord: float = 2, dim: Any = None, keepdim: bool = False, **_: Any) -> Any:
    if ord == math.inf:
        return x.abs().amax(dim or (), keepdim)
    return (x.abs() ** ord).sum(dim, keepdim=keepdim) ** (1 / ord) if ord > 0 else NotImplemented


def _extreme(reduce: Callable, x: Tensor, dim: Any = None, keepdim: bool = False) -> Any:
    """`max` or `min`: of everything, or along an axis with the first place where it is."""
    if dim is None:
        return reduce(x)
    value, size = reduce(x, dim, True), x.shape[dim]
    order = torch.arange(size, device=x.device).view(size, *[1] * (x.ndim - 1 - dim % x.ndim))
    place = where((x == value) | (x != x), order, size).amin(dim, keepdim)
    return (value if keepdim else value.squeeze(dim)), place


def _place(reduce: Callable, x: Tensor, dim: Any = None, keepdim: bool = False) -> Tensor:
    return _extreme(reduce, *((x.flatten(), 0) if dim is None else (x, dim, keepdim)))[1]


def _pad(x: Tensor, widths: Sequence[int], value: float = 0) -> Tensor:
    for back, (before, after) in enumerate(zip(widths[::2], widths[1::2], strict=True), 1):
        axis = x.ndim - back
        x = x.narrow(axis, max(-before, 0), x.shape[axis] + min(before, 0) + min(after, 0))
        shapes = ((*x.shape[:axis], max(n, 0), *x.shape[axis + 1 :]) for n in (before, after))
        first, last = (x.new_full(shape, value) for shape in shapes)
        x = torch.cat([first, x, last], axis)
    return x


def _index_select(x: Tensor, dim: int, index: Tensor) -> Tensor:
    x = x.movedim(dim, 0)
    return _index(x, [index.flatten()]).movedim(0, dim)


def _index(x: Tensor, indices: Sequence[Tensor | None]) -> Any:
    axes = [axis for axis, index in enumerate(indices) if index is not None]
    given = [index for index in indices if index is not None]
    if any(index.dtype == torch.bool for index in given):
        return NotImplemented
    flat: Any = 0
    for axis, index in zip(axes, given, strict=True):
        flat = flat * x.shape[axis] + where(index < 0, index + x.shape[axis], index).long()
    lines = x.movedim(axes, list(range(len(axes)))).flatten(0, len(axes) - 1)
    # The indexed axis goes last, so that `flat` keeps its own axes and any loop along them.
    rest = lines.shape[1:]
    lines = lines.movedim(0, -1)[(..., *[None] * flat.ndim, slice(None))]
    found = lines.expand(*rest, *flat.shape, -1).gather(
        -1, flat.expand(*rest, *flat.shape)[..., None]
    )
    first = axes[0] if axes[-1] - axes[0] < len(axes) else 0
    own = range(len(rest), len(rest) + flat.ndim)
    return found[..., 0].movedim(list(own), list(range(first, first + flat.ndim)))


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


COMPOSITES: dict[str, Callable[..., Any]] = {
    **{name: _scaled(name) for name in ("add", "sub", "rsub")},
    **dict.fromkeys(("clamp", "hardtanh"), _clamp),
    **dict.fromkeys(("mm", "bmm"), _matmul),
    **dict.fromkeys(("mv", "dot"), lambda a, b: (a * b).sum(-1)),
    **dict.fromkeys(("sign", "sgn"), lambda x: (x > 0).to(x.dtype) - (x < 0).to(x.dtype)),
    "div": _div,
    "floor_divide": functools.partial(_div, rounding_mode="floor"),
    "remainder": _remainder,
    "frac": lambda x: x - x.trunc(),
    "isnan": lambda x: x != x,
    "isinf": lambda x: x.abs() == math.inf,
    "nan_to_num": _nan_to_num,
    "fmax": lambda a, b: where(a == a, where(b > a, b, a), b),
    "fmin": lambda a, b: where(a == a, where(b < a, b, a), b),
    "heaviside": lambda x, at_zero: where(x == 0, at_zero, (x > 0).to(x.dtype)),
    "masked_fill": lambda x, mask, value: where(mask, value, x).to(x.dtype),
    "zero": torch.zeros_like,
    "lerp": _lerp,
    "addcmul": lambda x, a, b, value=1: x + value * a * b,
    "addcdiv": lambda x, a, b, value=1: x + value * a / b,
    "addmm": lambda x, a, b, beta=1, alpha=1: beta * x + alpha * _matmul(a, b),
    "exp2": lambda x: 2**x,
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "relu": lambda x: x.clamp_min(0),
    "leaky_relu": lambda x, slope=0.01: where(x > 0, x, x * slope),
    "sigmoid": lambda x: 1 / (1 + (-x).exp()),
    "silu": lambda x: x * x.sigmoid(),
    "softplus": _softplus,
    "special_ndtr": lambda x: 0.5 * (x * -(0.5**0.5)).erfc(),
    "logaddexp": lambda a, b: _logsumexp(torch.stack(torch.broadcast_tensors(a, b)), [0]),
    "logsumexp": _logsumexp,
    "_softmax": lambda x, dim, half: (x - x.logsumexp(dim, keepdim=True)).exp(),
    "_log_softmax": lambda x, dim, half: x - x.logsumexp(dim, keepdim=True),
    "threshold_backward": lambda grad, x, threshold: where(x <= threshold, 0, grad),
    "sigmoid_backward": lambda grad, y: grad * (1 - y) * y,
    "tanh_backward": lambda grad, y: grad * (1 - y * y),
    "softplus_backward": lambda grad, x, b, edge: where(
        x * b > edge, grad, grad * (x * b).sigmoid()
    ),
    "leaky_relu_backward": lambda grad, x, slope, _: where(x > 0, grad, grad * slope),
    "mean": _mean,
    "nansum": lambda x, dim=None, keepdim=False: where(x == x, x, 0).sum(dim, keepdim=keepdim),
    "var": _var,
    "std": lambda *args, **options: _var(*args, **options).sqrt(),
    "linalg_vector_norm": _norm,
    "max": functools.partial(_extreme, torch.amax),
    "min": functools.partial(_extreme, torch.amin),
    "argmax": functools.partial(_place, torch.amax),
    "argmin": functools.partial(_place, torch.amin),
    "trace": lambda x: x.diagonal().sum(),
    "constant_pad_nd": _pad,
    "index": _index,
    "index_select": _index_select,
    "bucketize": lambda x, edges, **options: torch.searchsorted(edges, x, **options),
    "linalg_cholesky_ex": _cholesky,
    "linalg_solve_triangular": _solve_triangular,
    "_linalg_solve_ex": _solve_ex,
    "linalg_inv_ex": _inverse,
    "_linalg_check_errors": lambda *args, **options: None,  # the run fails by its NaN instead
}
