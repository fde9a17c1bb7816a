"""Functions of a matrix `(rows, columns, runs)`, which between them use each matrix node."""

import torch

from filterbench.filters.numerics import linalg
from filterbench.plants.numerics.jacobians import linearise
from filterbench.plants.numerics.loops import pointwise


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
