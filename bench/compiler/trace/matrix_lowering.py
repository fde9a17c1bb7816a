"""Make products, factors, solutions and reductions of large matrices nodes of their own."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from filterbench.bench.compiler.ir.matrices import Pattern, Product, Reduction, Substitution
from filterbench.bench.compiler.trace.array_shadows import ArrayShadows
from filterbench.bench.compiler.trace.lowering import Lowering
from filterbench.bench.compiler.trace.shadows import Codes, dtype_of
from filterbench.plants.numerics.loops import LARGE

_FEW = 8  # terms of a sum, or rows of a factor, which elementwise work does as well
_MOST_STATES = 512
_MATRIX_OPERATIONS = ("mm", "bmm", "linalg_cholesky_ex", "linalg_solve_triangular")


class MatrixLowering(Lowering):
    shadows: ArrayShadows

    def takes_whole(self, name: str, args: Sequence[Any]) -> bool:
        matrices = [arg for arg in args if isinstance(arg, Tensor)]
        if name not in _MATRIX_OPERATIONS or not all(m.numel() for m in matrices):
            return False
        is_large = any(max(matrix.shape[-2:]) > _FEW for matrix in matrices)
        return (
            is_large
            and args[0].is_floating_point()
            and all(math.prod(matrix.shape[:-2]) <= LARGE for matrix in matrices)
        )

    def _aten_arange(self, out: Tensor, *limits: Any, **options: Any) -> Codes:
        """Return a short range as constants, so that a mask over a plant's states folds."""
        is_short = len(out) <= _MOST_STATES
        return self._numbers(out) if is_short else super()._aten_arange(out, *limits, **options)

    def _aten_mm(self, out: Tensor, a: Tensor, b: Tensor) -> Codes:
        return self._batched(self._product, out, a, b)

    _aten_bmm = _aten_mm

    def _product(self, a: Codes, b: Codes) -> Codes:
        shadows, shape = self.shadows, (len(a), b.shape[1])
        if shape[1] < min(shape[0], _FEW):  # since a vector's lanes run along the result's rows
            return self._product(b.T, a.T).T
        left, a_view = shadows.located(a)
        right, b_view = shadows.located(b)
        if b_view.step != 1 and shape[1] > 1:
            right, b_view = shadows.located(shadows.codes_of(shadows.matrix(b), b.shape))
        a_pattern, b_pattern = ~shadows.zeros(a), ~shadows.zeros(b)
        patterns = map(Pattern, (a_pattern, b_pattern, np.ones(shape, bool)))
        node = self._build.matrix(
            "matmul", (left, right), Product(a_view, b_view, *patterns), *shape
        )
        return shadows.codes_of(node, shape, zeros=a_pattern.astype(float) @ b_pattern == 0)

    def _aten_linalg_cholesky_ex(
        self, out: Sequence[Tensor], a: Tensor, upper: bool = False, check_errors: bool = False
    ) -> tuple[Codes, Codes]:
        shadows, size = self.shadows, a.shape[-1]

        def factor(a: Codes) -> Codes:
            above = shadows.matrix(a if upper else a.T)
            node = self._build.matrix("cholesky", (above,), None, size, size)
            codes = shadows.codes_of(node, a.shape, zeros=np.tri(size, k=-1, dtype=bool))
            return codes if upper else codes.T

        factors = self._batched(factor, out[0], a)
        # NaN spreads from a bad pivot to all the later ones, so the good ones count up to it.
        zero, one, count = (self._codes(number, "i32") for number in (0, 1, size))
        pivots = np.diagonal(factors, 0, -2, -1)
        is_good = shadows.apply("lt", self._codes(0, dtype_of(a.dtype)), pivots)
        good = self._reduce_axis("add", shadows.apply("where", is_good, one, zero), a.ndim - 2)
        status = shadows.apply("eq", good, count), zero, shadows.apply("add", good, one)
        return factors, shadows.apply("where", *status)

    def _aten_linalg_solve_triangular(
        self,
        out: Tensor,
        a: Tensor,
        b: Tensor,
        upper: bool,
        left: bool = True,
        unitriangular: bool = False,
    ) -> Codes:
        shadows = self.shadows

        def solve(a: Codes, b: Codes, is_upper: bool = upper) -> Codes:
            if unitriangular:
                a = np.where(np.eye(len(a)), self._codes(1, dtype_of(out.dtype)), a)
            triangle, view = shadows.located(a)
            given, detail = (triangle, shadows.matrix(b)), Substitution(view, is_upper)
            return shadows.codes_of(self._build.matrix("solve", given, detail, *b.shape), b.shape)

        return self._batched(
            solve if left else lambda a, b: solve(a.T, b.T, not upper).T, out, a, b
        )

    def _batched(self, function: Callable[..., Codes], out: Tensor, *matrices: Tensor) -> Codes:
        batch, given = out.shape[:-2], map(self.shadows.read, matrices)
        operands = [np.broadcast_to(codes, (*batch, *codes.shape[-2:])) for codes in given]
        results = [function(*(codes[place] for codes in operands)) for place in np.ndindex(*batch)]
        return np.reshape(results, out.shape)

    def _reduce_axis(self, op: str, codes: Codes, axis: int) -> Codes:
        shadows, terms = self.shadows, codes.shape[axis]
        if terms <= _FEW or codes.size <= LARGE:
            return self._reduce_slices(op, codes, axis)
        outer, inner = math.prod(codes.shape[:axis]), math.prod(codes.shape[axis + 1 :])
        detail = Reduction(op, outer, terms, inner)
        node = self._build.matrix("reduce_axis", (shadows.matrix(codes),), detail, 1, outer * inner)
        return shadows.codes_of(node, codes.take(0, axis).shape)
