"""Whether a kernel gives what eager torch gives, but for round-off."""

import functools
import logging
import operator
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from filterbench.bench.core.user_traceback import raised_at

log = logging.getLogger(__name__)

FlatStep = Callable[[Sequence[Tensor]], Sequence[Tensor]]
"""One row of a step, on flat lists of tensors whose last axis is the runs."""

_NUDGE = 16  # units in the last place
_ALLOWANCE = 30  # times what such a nudge does


def disagreement(
    eager: FlatStep, arguments: Sequence[Tensor], found: Sequence[Tensor], epsilon: float
) -> str | None:
    """Say how `found` differs from `eager` of `arguments`. `epsilon` is the kernel's round-off."""
    try:
        expected = eager(arguments)
    except (IndexError, RuntimeError) as error:
        # An index out of range, or a matrix with no factor, fails only its own run in a kernel.
        if isinstance(error, torch.OutOfMemoryError) or not _failed(found).any():
            raise
        warn_of_error(str(error).strip().splitlines()[0], raised_at(error))
        return None
    if not expected:
        return None
    if any(a.shape != b.shape for a, b in zip(expected, found, strict=True)):
        return "its results have other shapes on one run than on several"

    @functools.cache
    def nudged() -> list[Sequence[Tensor]]:
        """An ill-conditioned step magnifies round-off, and these results show by how much."""
        return [
            eager([_nudged(tensor, seed, epsilon) for tensor in arguments]) for seed in range(3)
        ]

    # A failed run must fail in both. How far its NaN has spread does not matter.
    failed, also_failed = _failed(expected), _failed(found)
    is_lost = (failed & also_failed) | _has_overflowed(arguments, expected, found, epsilon)
    if (in_doubt := (failed != also_failed) & ~is_lost).any():
        is_marginal = torch.stack([_failed(other) != failed for other in nudged()]).any(0)
        if (in_doubt & ~is_marginal).any():
            return "one of them gives NaN where the other does not"
    failed = is_lost | in_doubt
    pairs = [
        (a[..., ~failed].double(), b[..., ~failed].double())
        for a, b in zip(expected, found, strict=True)
    ]
    excesses = [_gap(a, b) - epsilon**0.5 * _scale(a) for a, b in pairs]
    if not any((excess > 0).any() for excess in excesses):
        return None

    if not all(map(_is_same, expected, eager(arguments))):
        return "the step does not give the same result twice"
    for excess, (a, b), *others in zip(excesses, pairs, *nudged(), strict=True):
        if (excess > 0).any():
            reach = max(_gap(a, other[..., ~failed].double()).max() for other in others)
            if excess.max() > _ALLOWANCE * reach:
                worst = excess.argmax()
                return f"it gives {b.flatten()[worst]:.9g} for {a.flatten()[worst]:.9g}"
    return None


@functools.cache
def warn_of_error(message: str, place: str | None) -> None:
    log.warning("A run failed: %s.%s", message.rstrip("."), f" See {place}." if place else "")


def _failed(results: Sequence[Tensor]) -> Tensor:
    """Return whether each run has a NaN among its results, `(runs,)`."""
    return _in_each_run([part.isnan() for part in results])


def _has_overflowed(
    arguments: Sequence[Tensor], expected: Sequence[Tensor], found: Sequence[Tensor], epsilon: float
) -> Tensor:
    """Return the runs whose numbers are too large to square, so that any result is as good."""
    most = torch.finfo(torch.float32 if epsilon > 1e-10 else torch.float64).max ** 0.5
    given = [part for part in (*arguments, *expected) if part.ndim and part.is_floating_point()]
    is_huge = [part.isfinite() & (part.double().abs() > most) for part in given]
    pairs = zip(expected, found, strict=True)
    return _in_each_run(
        [*is_huge, *((a.isnan() & b.isinf()) | (a.isinf() & b.isnan()) for a, b in pairs)]
    )


def _in_each_run(tests: Sequence[Tensor]) -> Tensor:
    """Return whether any of `tests`, each `(..., 1 or runs)`, holds in each run."""
    return functools.reduce(
        operator.or_, (test.reshape(-1, test.shape[-1]).any(0) for test in tests)
    )


def _gap(a: Tensor, b: Tensor) -> Tensor:
    return torch.where(a == b, 0, (a - b).abs()).nan_to_num(torch.inf, torch.inf)


def _scale(values: Tensor) -> Tensor:
    """Return each element's size over the runs. One that cancels goes by its neighbours."""
    sizes = values.abs().nan_to_num(0, 0)
    return sizes.amax(-1, keepdim=True) + 1e-3 * sizes.max() if sizes.numel() else sizes


def _is_same(a: Tensor, b: Tensor) -> bool:
    return bool(((a == b) | ((a != a) & (b != b))).all())


def _nudged(tensor: Tensor, seed: int, epsilon: float) -> Tensor:
    """Return `tensor` with other last digits. Whole numbers stay, as they may be modes."""
    if not tensor.is_floating_point():
        return tensor
    draws = torch.rand(tensor.shape, generator=torch.Generator().manual_seed(seed)).to(tensor)
    return torch.where(
        tensor == tensor.round(), tensor, tensor + tensor * (_NUDGE * epsilon * (2 * draws - 1))
    )
