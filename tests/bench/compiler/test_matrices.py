"""Each matrix node and each way to lay a matrix out, in a step that is compiled within a run."""

import numpy as np
import pytest

from filterbench.bench.compiler.codegen.matrices import _copies
from filterbench.filters.numerics import linalg
from support.kernels import normal, on_kernel, program_of
from support.matrix_cases import CASES


@pytest.mark.parametrize(("rows", "columns", "runs"), [(17, 19, 3), (24, 41, 1)])
def test_a_kernel_gives_what_torch_gives(rows, columns, runs):
    def all_of(a):
        return {name: function(a) for name, function in CASES.items()}

    a = normal(rows, columns, runs)
    found, expected = on_kernel(all_of, a, exact=False), all_of(a)
    assert [n for n in CASES if not found[n].allclose(expected[n], rtol=1e-8, atol=1e-10)] == []


def test_the_code_does_not_grow_with_a_matrix():
    def step(a):
        return linalg.solve_lower(linalg.cholesky(linalg.sandwich(a, a)), a)

    small, large = (program_of(step, (size, size)) for size in (20, 80))
    assert len(small.nodes) == len(large.nodes) < 100
    assert large.operations == pytest.approx(64 * small.operations, rel=0.15)


def test_zeros_and_the_half_that_nothing_reads_cost_nothing():
    def operations(function):
        return program_of(function, (20, 20)).operations

    assert operations(lambda a: linalg.matmul(a, a)) == 400 * 39
    assert operations(lambda a: linalg.symmetrise(linalg.matmul(a, a))) == 210 * 39
    assert operations(lambda a: linalg.matmul(linalg.identity(20, a) * 2, a)) == 400


def test_a_triangle_is_copied_by_a_few_loops():
    rows, columns = np.tril_indices(50)
    targets, sources = 50 * rows + columns, 50 * columns + rows
    copies = _copies(targets, sources)
    pairs = [
        tuple(view.start + view.row_step * r + view.step * c for view in copy[:2])
        for copy in copies
        for r in range(copy.rows)
        for c in range(copy.length + copy.growth * r)
    ]
    assert sorted(pairs) == list(zip(targets, sources, strict=True))
    assert len(copies) <= 4
