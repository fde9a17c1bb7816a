"""Each way to move, reduce and look up elements, unrolled and as a loop."""

import pytest
import torch
from torch.nn import functional

from filterbench.bench.compiler.ir.graph import Unsupported
from filterbench.plants.numerics.loops import across, repeat
from support.kernels import normal, on_kernel, program_of

EDGES = torch.tensor([-1.0, -0.2, 0.3, 0.9], dtype=torch.float64)
WEIGHTS = normal(5, 3)


def in_place(x):
    made = torch.zeros_like(x)
    made[1:] = x[:-1]
    made[:, 0] += x[:, 1]
    made[[2, 0], 1] = x[1:, 0]
    made[made > 1.5] = 0.25
    return made.mul_(2).clamp_(min=-1)


def positions(x):
    return (x.sin().abs() * (x.shape[1] - 1)).long()


def square(x):
    rows = x[:, :3].permute(2, 0, 1)
    return rows @ rows.mT + torch.eye(3, dtype=x.dtype)


def gradient(x):
    def physics(z):
        picked = z[[1, 1, 2]] * z.index_select(0, torch.tensor([2, 0, 0])) * z.max(0).values
        smooth = z.sigmoid() * z.tanh() + functional.softplus(z) * functional.hardtanh(z)
        return (picked + smooth * z.relu())[1:].clamp(max=0.9)

    value, pull_back = torch.func.vjp(physics, x)
    return pull_back(value)[0]


CASES = {
    "views": lambda x: x.transpose(0, 1)[1::2].flip(0).flatten(0, 1),
    "joins": lambda x: torch.cat([x.roll(1, 1), x[:1].float(), x.new_ones(1, *x.shape[1:])]) * 2,
    "in place": in_place,
    "pad": lambda x: functional.pad(x, (0, 0, 1, -1, 0, 1), value=2.0),
    "sums": lambda x: x.sum(1) + x.mean((0, 1)) + x.var(1) + x.std(0).sum(0) + x[:, :3].prod(1),
    "extremes": lambda x: x.amax(1) + x.min(1).values + x.argmax(1) + x.max(0).indices.sum(0),
    "truths": lambda x: torch.stack([(x > 1).any(1), (x < 2).all(1), (x > 0)[:, 0]]),
    "norms": lambda x: x.norm(dim=1) + x.logsumexp(1) + x.softmax(1)[:, 0],
    "cumsum": lambda x: x.cumsum(1) / x.abs().cumsum(1)[:, -1:] + x.cumsum(0),
    "gather": lambda x: x.gather(1, positions(x)) + x.gather(1, positions(x)[:, :1]),
    "scatter": lambda x: torch.ones_like(x).scatter_add(1, positions(x), x),
    "index": lambda x: x[[2, 0]][:, torch.arange(x.shape[1]) - 1] + EDGES[(x[0] > 0).long() - 1],
    "search": lambda x: torch.searchsorted(EDGES, x) + torch.bucketize(x, EDGES, right=True),
    "search by run": lambda x: (
        torch.searchsorted(x[0].abs().cumsum(0).T.contiguous(), x[1].T.contiguous()).T
    ),
    "remainders": lambda x: x % 0.7 + x // -0.3 + x.frac() + x.sign() + x.lerp(x * x, 0.25),
    "products": lambda x: WEIGHTS @ x[:, 0] + torch.einsum("ipr,jpr->ir", x, x).sum(0),
    "others": lambda x: torch.linalg.cross(x, x.exp(), dim=0) + functional.elu(x).xlogy(x * x),
    "cholesky": lambda x: torch.linalg.cholesky(square(x)).permute(1, 2, 0),
    "solve": lambda x: torch.linalg.solve(square(x).flip(1), x[:, 0].T).T,
    "inverse": lambda x: torch.linalg.inv(square(x).flip(2)).permute(1, 2, 0),
    "gradient": gradient,
    "settings": lambda x: x * torch.linalg.matrix_exp(EDGES.view(2, 2))[0, 1].item(),
}


@pytest.mark.parametrize(("points", "runs"), [(4, 19), (120, 19), (120, 1)])
def test_a_kernel_gives_what_torch_gives(points, runs):
    def all_of(x):
        return {name: function(x) for name, function in CASES.items()}

    x = normal(3, points, runs)
    torch.testing.assert_close(on_kernel(all_of, x, exact=False), all_of(x), rtol=1e-10, atol=1e-12)


def test_a_long_axis_stays_a_loop():
    def weighted_mean(x):
        weights = x[0].softmax(0)
        return (x * weights).sum(1)

    short, long = (program_of(weighted_mean, (3, points)) for points in (200, 20_000))
    assert len(short.nodes) == len(long.nodes) < 60
    assert long.operations == pytest.approx(100 * short.operations, rel=0.01)


def halve(x, count):
    is_large = x.abs() > 0.1
    return torch.where(is_large, x / 2, x), count + is_large


@pytest.mark.parametrize("points", [2, 150])
def test_a_loop_that_ends_early(points):
    def halved(x):
        return repeat(halve, (x, torch.zeros_like(x)), 4, lambda x, _: x.abs() > 0.1)

    x = normal(2, points, 11)
    torch.testing.assert_close(on_kernel(halved, x), halved(x), rtol=0, atol=0)


@pytest.mark.parametrize("mixes", [False, True])
def test_many_substeps_of_many_points_stay_loops(mixes):
    def integrate(x):
        def substep(z):
            return (z + 0.01 * (z.flip(0).sin() - (z.mean(1, keepdim=True) if mixes else z)),)

        return repeat(substep, (across(x, 1),), 150)[0]

    x = normal(2, 11, 9)
    torch.testing.assert_close(on_kernel(integrate, x), integrate(x), rtol=1e-10, atol=1e-12)
    assert (len(program_of(integrate, (2, 11)).nodes) < 100) != mixes


def test_an_index_out_of_range_gives_nan_and_reads_nothing():
    def look_up(x):
        return EDGES[x.long()]

    assert on_kernel(look_up, torch.tensor([1.0, 4, -9e18, -1]).double()).isnan().tolist() == [
        *(False, True, True, False)
    ]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: x if x.sum() > 0 else -x, "reads the value of a signal"),
        (lambda x: torch.from_numpy(x.numpy() * 2), "reads the value of a signal, with numpy"),
        (lambda x: x + torch.randn_like(x), "draws random numbers"),
        (lambda x: x.sort(0).values, "uses sort"),
        (lambda x: x[x > 0], "uses index"),
        (lambda x: EDGES.add_(1) * x, "changes a tensor that outlives"),
        (lambda x: x.half(), "float16"),
    ],
)
def test_what_cannot_be_traced_is_named(function, cause):
    with pytest.raises(Unsupported, match=cause):
        program_of(function, (4,))
