"""Count the arithmetic of a step that cannot be traced, as torch runs it."""

import math
from collections.abc import Callable
from typing import Any

from torch import Tensor

from filterbench.bench.compiler.ir.graph import Unsupported
from filterbench.bench.compiler.trace.composites import COMPOSITES, indexing
from filterbench.bench.compiler.trace.elementwise import RULES
from filterbench.bench.compiler.trace.interception import Interceptor, Operation
from filterbench.bench.compiler.trace.lowering import FILLS, MOVES, REDUCTIONS
from filterbench.plants.numerics import pytrees

_NO_ARITHMETIC = {*MOVES, *FILLS, *indexing.COMPOSITES} | set(
    """full scalar_tensor fill lift_fresh eye linspace arange _to_copy copy gather nonzero
    masked_select _local_scalar_dense _linalg_check_errors""".split()
)
_ONE_FOR_EACH = {*RULES, *REDUCTIONS, *"cumsum cumprod scatter_add equal median".split()}


def _cubic(factor: float) -> Callable[..., float]:
    """Return the textbook count for a matrix of n rows, which is `factor` times n³."""
    return lambda out, a, *_: factor * a.numel() * min(a.shape[-2:])


def _sort(out: Tensor, a: Tensor, dim: int = -1, *_: Any) -> float:
    return a.numel() * math.log2(max(a.shape[dim] if a.ndim else 1, 1))


_COSTS: dict[str, Callable[..., float]] = {
    **dict.fromkeys(("mm", "bmm", "mv"), lambda out, a, *_: 2 * out.numel() * a.shape[-1]),
    "addmm": lambda out, bias, a, *_: 2 * out.numel() * a.shape[-1],
    "convolution": lambda out, x, weight, *_: 2 * out.numel() * weight[0].numel(),
    "linalg_solve_triangular": lambda out, a, *_: out.numel() * a.shape[-1],
    "linalg_lu_solve": lambda out, a, *_: 2 * out.numel() * a.shape[-1],
    "_linalg_solve_ex": lambda out, a, *_: 2 * (a.numel() / 3 + out.numel()) * a.shape[-1],
    "linalg_cholesky_ex": _cubic(1 / 3),
    "linalg_lu_factor_ex": _cubic(2 / 3),
    "linalg_inv_ex": _cubic(2),
    "searchsorted": lambda out, edges, *_: out.numel() * math.log2(edges.shape[-1] + 1),
    "sort": _sort,
}


def count_operations(work: Callable[[], object]) -> int:
    """Count the arithmetic of `work`, with its products with zeros and all that it does twice.

    An operation whose cost is not known raises `Unsupported`, since no count beats a low one.
    """
    total = 0.0

    def handle(operation: Operation, args: tuple, options: dict) -> Any:
        nonlocal total
        name = operation.name
        is_free = operation.is_view or operation.is_random
        is_free |= name.removeprefix("new_").removesuffix("_like") in _NO_ARITHMETIC
        composite = None if is_free or name in _COSTS else COMPOSITES.get(name)
        for define in filter(None, (composite, operation.decompose)):
            with interceptor:
                if (result := define(*args, **options)) is not NotImplemented:
                    return args[0].copy_(result) if operation.is_in_place else result
        result = operation.run(*args, **options)
        if name in _COSTS:
            total += _COSTS[name](pytrees.tensors(result)[0], *args)
        elif not is_free and (operation.is_elementwise or name in _ONE_FOR_EACH):
            total += max((tensor.numel() for tensor in pytrees.tensors((result, args))), default=0)
        elif not is_free:
            raise Unsupported(f"the cost of {name} is not known")
        return result

    with (interceptor := Interceptor(handle)):
        work()
    return round(total)
