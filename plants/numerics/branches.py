"""Keep the branch that `torch.where` does not take out of a Jacobian.

Reverse mode sends a zero into that branch. If the branch is NaN there, as `sqrt(h - 1)` is below a
weir, zero times NaN would spoil the derivative of the branch that is taken.
"""

import functools
import re
from typing import Any

import torch
from torch import Tensor

_CHOICES = {"Where", "MaskedFill", "NanToNum", "Fmax", "Fmin"}
_ELEMENTWISE = set(
    """Mul Div Reciprocal Pow Sqrt Rsqrt Exp Exp2 Expm1 Log Log1P Log2 Log10 Xlogy Sin Cos Tan Asin
    Acos Atan Atan2 Sinh Cosh Tanh Asinh Acosh Atanh Erf Erfc Hypot Sigmoid Softplus Silu Elu Abs
    Lerp Addcmul Addcdiv""".split()
)
"""The operations whose derivative depends on their arguments, by autograd's names for them."""


def ignore_branches_not_taken(value: Tensor) -> None:
    """Let a zero stay zero in each operation that reaches `value` only through a choice."""
    outside = _upstream([value.grad_fn], through_choices=False)
    choices = [node for node in outside if _kind(node.name()) in _CHOICES]
    for node in _upstream(choices, through_choices=True) - outside:
        if _kind(node.name()) in _ELEMENTWISE:
            node.register_hook(functools.partial(_without_nan, node))


def _upstream(waiting: list[Any], through_choices: bool) -> set[Any]:
    found = set()
    while waiting:
        if (node := waiting.pop()) is not None and node not in found:
            found.add(node)
            if through_choices or _kind(node.name()) not in _CHOICES:
                waiting += (earlier for earlier, _ in node.next_functions)
    return found


def _without_nan(node: Any, passed: tuple, received: tuple) -> tuple | None:
    """Return the gradients that `node` has `passed` on, with 0 for NaN where it `received` 0."""
    (gradient,), whole = received, passed
    if gradient is None:
        return None
    if any(part is not None and part.shape != gradient.shape for part in passed):
        whole = node(gradient)  # before the sum over a broadcast axis has mixed the branches
        whole = whole if isinstance(whole, tuple) else (whole,)
    return tuple(
        None
        if part is None
        else torch.where((gradient == 0) & each.isnan(), 0, each).sum_to_size(part.shape).to(part)
        for part, each in zip(passed, whole, strict=True)
    )


@functools.cache
def _kind(name: str) -> str:
    return re.sub(r"Backward\d*$", "", name)
