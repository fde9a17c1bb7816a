"""Count the arithmetic of a step that cannot be traced, as torch runs it."""

from collections.abc import Callable
from typing import Any

from filterbench.bench.compiler.composites.functions import COMPOSITES
from filterbench.bench.compiler.elementwise import RULES
from filterbench.bench.compiler.interception import Interceptor, Operation
from filterbench.plants import nests

_ARITHMETIC = {*RULES, *COMPOSITES, "where", "sum", "amax", "amin"} - {"zero"}
_COSTS: dict[str, Callable[..., float]] = {
    **dict.fromkeys(("mm", "bmm", "mv"), lambda out, a, *_: 2 * out.numel() * a.shape[-1]),
    "linalg_cholesky_ex": lambda out, a, *_: a.numel() * a.shape[-1] / 3,
    "linalg_solve_triangular": lambda out, a, *_: out.numel() * a.shape[-1],
}


def count_operations(work: Callable[[], object]) -> int:
    """Unlike a kernel's count, this includes products with zeros and work that is done twice."""
    total = 0.0

    def handle(operation: Operation, args: tuple, options: dict) -> Any:
        nonlocal total
        with interceptor:
            if (result := operation.decompose(*args, **options)) is not NotImplemented:
                return result
        result, name = operation.run(*args, **options), operation.name
        if name in _COSTS:
            total += _COSTS[name](nests.tensors(result)[0], *args)
        elif name in _ARITHMETIC:
            total += max((tensor.numel() for tensor in nests.tensors((result, args))), default=0)
        return result

    with (interceptor := Interceptor(handle)):
        work()
    return round(total)
