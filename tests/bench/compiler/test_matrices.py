"""Each matrix node and each way to lay a matrix out, in a step that is compiled within a run."""

import numpy as np
import pytest
import torch

from filterbench.bench.compiler.codegen.matrices import _copies
from filterbench.filters.numerics import linalg
from filterbench.plants.numerics.jacobians import linearise
from filterbench.plants.numerics.loops import pointwise
from support.kernels import normal, on_kernel, program_of


def batched(function):
    """From a function of matrices `(runs, rows, columns)`."""
    return lambda a: function(a.movedim(-1, 0)).movedim(0, -1)


def definite(a):
    return a @ a.mT + torch.eye(a.shape[-2], dtype=a.dtype)


def solved(**options):
    def solve(a):
        triangle = torch.linalg.cholesky(definite(a), upper=options["upper"]) / 5
        return torch.linalg.solve_triangular(
            triangle, a if options.get("left", True) else a.mT, **options
        )

    return batched(solve)


def band(a):
    return (
        torch.ones(len(a), len(a), 1, dtype=a.dtype).movedim(-1, 0).tril(1).triu(-2).movedim(0, -1)
    )


def ring(x):
    return (x.roll(1, 0) - x).tanh() * x.roll(-1, 0)


CASES = {
    "elementwise": lambda a: torch.where(a > 0, a.exp(), a * a[:1]) + a[:, :1],
    "views": lambda a: a.transpose(0, 1)[::2, 1:].flip(0) * 2,
    "joins": lambda a: torch.cat([a.roll(3, 1), a[:2].sin(), a.new_zeros(1, *a.shape[1:])]) + 1,
    "mirror": lambda a: linalg.symmetrise(a[:, : len(a)] * 3),
    "scattered": lambda a: a.flatten(0, 1)[[i * i % 283 for i in range(300)]] - 1,
    "diagonal": lambda a: linalg.diagonal(a).exp(),
    "sums": lambda a: a.sum(1)[:, None] + a.amax(0) + a.sum((0, 1)) + (a > 2).any(1, keepdim=True),
    "cumsum": lambda a: a[:3].cumsum(1),
    "gather": lambda a: a.gather(1, (a[:1].sin().abs() * 9).long().expand_as(a)),
    "product": batched(lambda a: a @ a.mT @ a),
    "half a product": lambda a: linalg.symmetrise(linalg.matmul(a, linalg.transpose(a))),
    "sparse product": lambda a: linalg.matmul(band(a) * a[:, : len(a)], a),
    "vector": batched(lambda a: a @ a[:, 0, :, None] + a[:, :, :3] @ a[:, :3, :1]),
    "cholesky": batched(lambda a: torch.linalg.cholesky(definite(a))),
    "no factor": batched(lambda a: torch.linalg.cholesky_ex(definite(a) - 9)[1]),
    "lower": solved(upper=False),
    "upper": solved(upper=True),
    "from the right": solved(upper=True, left=False, unitriangular=True),
    "points": lambda a: pointwise(lambda x: ring(x) + a[0, 0] * (a[1, 1] > 0))(a),
    "few points": lambda a: pointwise(ring)(a[:, :3]),
    "points that differ": lambda a: pointwise(lambda x: x * a[0])(a),
    "jacobian": lambda a: linearise(ring, a[:, 0])[1],
}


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
