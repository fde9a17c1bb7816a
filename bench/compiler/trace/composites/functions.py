"""These composites are functions of elements, their derivatives, and reductions."""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, where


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
    rest = _fmod(a, b)
    whole = ((a - rest) / b).round() - _is_past_zero(rest, b).to(rest.dtype)
    return where(torch.zeros_like(rest) == b, a / b, whole)


def _remainder(a: Any, b: Any) -> Tensor:
    rest = _fmod(a, b)
    return where(_is_past_zero(rest, b), rest + b, rest)


def _fmod(a: Any, b: Any) -> Tensor:
    return torch.fmod(a if isinstance(a, Tensor) else torch.full_like(b, a), b)


def _is_past_zero(rest: Tensor, divisor: Any) -> Tensor:
    return (rest != 0) & ((rest < 0) != (divisor < 0))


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
    """Interpolate from the nearer end, so that a weight of 1 gives `end` itself."""
    weight = weight if isinstance(weight, Tensor) else start.new_full((), weight)
    change = end - start
    return where(weight.abs() < 0.5, start + weight * change, end - (1 - weight) * change)


def _softplus(x: Tensor, beta: float = 1, threshold: float = 20) -> Tensor:
    return where(x * beta > threshold, x, (x * beta).exp().log1p() / beta)


def _logsumexp(x: Tensor, dim: list[int], keepdim: bool = False) -> Tensor:
    peak = x.amax(dim, keepdim=True).nan_to_num(0, 0, 0)
    total = (x - peak).exp().sum(dim, keepdim=True).log() + peak
    return total if keepdim else total.squeeze(dim)


def _softmax(x: Tensor, dim: int, half_to_float: bool) -> Tensor:
    weights = (x - x.amax(dim, keepdim=True)).exp()
    return weights * (1 / weights.sum(dim, keepdim=True))


def _log_softmax(x: Tensor, dim: int, half_to_float: bool) -> Tensor:
    below_peak = x - x.amax(dim, keepdim=True)
    return below_peak - below_peak.exp().sum(dim, keepdim=True).log()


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
    """Return `max` or `min` of everything, or along an axis with the first place where it is."""
    if dim is None:
        return reduce(x)
    value, size = reduce(x, dim, True), x.shape[dim]
    order = torch.arange(size, device=x.device).view(size, *[1] * (x.ndim - 1 - dim % x.ndim))
    place = where((x == value) | (x != x), order, size).amin(dim, keepdim)
    return (value if keepdim else value.squeeze(dim)), place


def _place(reduce: Callable, x: Tensor, dim: Any = None, keepdim: bool = False) -> Tensor:
    return _extreme(reduce, *((x.flatten(), 0) if dim is None else (x, dim, keepdim)))[1]


COMPOSITES: dict[str, Callable[..., Any]] = {
    **{name: _scaled(name) for name in ("add", "sub", "rsub")},
    **dict.fromkeys(("clamp", "hardtanh"), _clamp),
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
    "exp2": lambda x: 2**x,
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "relu": lambda x: x.clamp_min(0),
    "leaky_relu": lambda x, slope=0.01: where(x > 0, x, x * slope),
    "sigmoid": lambda x: 1 / (1 + (-x).exp()),
    "elu": lambda x, alpha=1, scale=1, inner=1: (
        scale * where(x > 0, x, alpha * (x * inner).expm1())
    ),
    "xlogy": lambda x, y: where((x == 0) & (y == y), 0, x * torch.log(y)),
    "silu": lambda x: x * x.sigmoid(),
    "softplus": _softplus,
    "special_ndtr": lambda x: 0.5 * (x * -(0.5**0.5)).erfc(),
    "logaddexp": lambda a, b: _logsumexp(torch.stack(torch.broadcast_tensors(a, b)), [0]),
    "logsumexp": _logsumexp,
    "_softmax": _softmax,
    "_log_softmax": _log_softmax,
    "threshold_backward": lambda grad, x, threshold: where(x <= threshold, 0, grad),
    "hardtanh_backward": lambda grad, x, low, high: where((x <= low) | (x >= high), 0, grad),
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
}
