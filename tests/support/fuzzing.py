"""Seeded random torch programs, on a kernel and on torch.

To search for longer than the tests do: `python tests/support/fuzzing.py SECONDS [FIRST_SEED]`.
"""

import itertools
import math
import random
import sys
import time
from pathlib import Path

import torch
from torch.nn import functional

sys.path.insert(0, str(Path(__file__).parents[1]))

from filterbench.bench.compiler.ir.graph import Unsupported
from filterbench.bench.compiler.trace import tracing
from filterbench.plants.numerics.loops import across, repeat
from support.kernels import on_kernel

TABLE = torch.tensor([[1.0, 2, 3], [-4, 0.5, 6]], dtype=torch.float64)
MATRIX = torch.tensor([[0.5, 0, -1], [0, 2, 0.25], [1, -0.5, 0]], dtype=torch.float64)


def within(x, size):
    return (x * 4).nan_to_num(0, 0, 0).remainder(size).long().clamp(0, size - 1)


def beyond(x, size):
    """An index that is out of range, at either end, in a few runs."""
    return within(x, size) + (x == 2) * size - (x == -2) * 3 * size - (x == -1.75) * size


def written(a, b, index):
    made = a.clone()
    made[index[0, 0], 0, torch.arange(a.shape[-1])] = b[0, 0]
    made[1:, 1:] -= b[:-1, :-1]
    return made


def dominant(a):
    """`(runs, 3, 3)`, well conditioned, and in need of pivoting."""
    square = a[:, :3].clamp(-1, 1).permute(2, 0, 1)
    return (square @ square.mT + 4 * torch.eye(3, dtype=a.dtype)).roll(1, 1)


def on_points(matrices, a):
    """Spread `(runs, 3, k)` over the points of `a`, and round away LAPACK's last bits."""
    return a + ((matrices.sum(-1).T * math.pi * 64).round() / 64)[:, None]


def halve(z):
    return (torch.where(z.abs() > 0.5, z / 2, z),)


# Each takes and gives `(3, points, runs)`. On multiples of a quarter, sums are exact in any order.
STRUCTURES = {
    "product": lambda a, b: (a * b).clamp(-8, 8),
    "difference": lambda a, b: a - b,
    "clamp between": lambda a, b: a.clamp(b - 0.5, b.flip(0)),
    "choice": lambda a, b: torch.where(a >= b, a.roll(1, 1), -b),
    "flip": lambda a, b: a.flip(1) + b.roll(-1, 0),
    "stride": lambda a, b: torch.cat([a[:, ::2], b[:, 1::2]], 1),
    "pad": lambda a, b: functional.pad(a, (0, 0, 1, -1), value=0.25),
    "one point": lambda a, b: a[:, -1:] + b[:1],
    "sum": lambda a, b: (a.sum(1, keepdim=True) + b.sum(0)).fmod(4),
    "sum of all": lambda a, b: a.sum((0, 1)).fmod(4) + b,
    "extremes": lambda a, b: a.amax(1, keepdim=True) - b.min(0).values,
    "places": lambda a, b: a.argmax(1, keepdim=True) % 3 - b.argmin(0) + a,
    "truths": lambda a, b: torch.where((a > 1).any(1, keepdim=True) ^ (b < 2).all(0), a, b),
    "count": lambda a, b: (a == b).sum(1, keepdim=True) % 4 + b,
    "cumsum": lambda a, b: (a.cumsum(1) - b.cumsum(0)).fmod(4),
    "remainder": lambda a, b: a % 0.75 + b // -0.5 + a.sign(),
    "lerp": lambda a, b: a.lerp(b, a.clamp(0, 1)).clamp(-8, 8),
    "gather": lambda a, b: a.gather(1, within(b, a.shape[1])) + b.gather(0, within(a, 3)),
    "gather beyond": lambda a, b: b + a.gather(0, beyond(b[:1, :1], 3)),
    "table": lambda a, b: TABLE[within(a, 2), within(b, 3) - 3],
    "table beyond": lambda a, b: a + TABLE[beyond(a[0, 0], 2), beyond(b[1, 1], 3)],
    "whole table beyond": lambda a, b: a + TABLE.long()[0][beyond(b[0, 0], 3)],
    "truth table beyond": lambda a, b: torch.where((TABLE > 1)[1][beyond(b[2, 0], 3)], a, b),
    "select beyond": lambda a, b: a + TABLE[0].index_select(0, beyond(b[0, 1], 3)),
    "write beyond": lambda a, b: written(a, b, beyond(b, 3)),
    "scatter beyond": lambda a, b: a.scatter(0, beyond(b[:1, :1], 3).expand_as(a[:1]), b),
    "scatter add": lambda a, b: a.scatter_add(1, within(b, a.shape[1]), b).fmod(4),
    "scatter add beyond": lambda a, b: a.scatter_add(0, beyond(b[:1, :1], 3).expand_as(a), b),
    "search": lambda a, b: b + torch.bucketize(a.contiguous(), TABLE[0], right=True),
    "search left": lambda a, b: b - torch.searchsorted(TABLE[0] - 2, a.contiguous()),
    "matrix": lambda a, b: torch.tensordot(MATRIX, a, 1),
    "outer": lambda a, b: torch.einsum("ipr,jpr->ijr", a, b).fmod(2)[:, :1] + a,
    "solve": lambda a, b: on_points(torch.linalg.solve(dominant(a), dominant(b)), a),
    "solve right": lambda a, b: on_points(
        torch.linalg.solve(dominant(a), dominant(b), left=False), a
    ),
    "inverse": lambda a, b: on_points(torch.linalg.inv(dominant(a)), b),
    "cholesky": lambda a, b: on_points(torch.linalg.cholesky(dominant(a).roll(-1, 1)), b),
    "loop": lambda a, b: repeat(lambda z: ((z.flip(0) - b).clamp(-2, 2),), (across(a, 1),), 3)[0],
    "loop that ends": lambda a, b: repeat(halve, (a,), 6, lambda z: z.abs() > 0.5)[0],
    "loop that swaps": lambda a, b: repeat(lambda y, z: (z, (y + z).fmod(2)), (a, b), 4)[1],
    "loop beyond": lambda a, b: repeat(
        lambda z: ((z + TABLE[1][beyond(z[:1] * (b[0, 0] > 1), 3)]).fmod(2.25),), (a,), 3
    )[0],
}

# A clamp that binds makes two rounded products equal, and a function's edge shows whether they are.
TIES = {
    "circle": lambda a, b, r: r**2 - (r - a.clamp(0, 2 * r)) ** 2,
    "smaller": lambda a, b, r: a * a - torch.minimum(a.abs(), b.abs()) ** 2,
    "cube": lambda a, b, r: a.abs() ** 3 - torch.minimum(a.abs(), b.abs()) ** 3,
    "weir": lambda a, b, r: r * a.clamp(min=0.3) - r * 0.3,
    "flows": lambda a, b, r: torch.maximum(a, b) * r + -r * b,
    "summed": lambda a, b, r: (torch.stack([torch.maximum(a, b), -b]) * r).sum(0),
    "chosen": lambda a, b, r: torch.where(a > b, a * r, b * r) - b * r,
    "from zero": lambda a, b, r: 0 - a.clamp(min=0),
    "plus zero": lambda a, b, r: -a.clamp(min=0) + 0.0,
    "times zero": lambda a, b, r: 0.0 * a,
    "zero over": lambda a, b, r: torch.zeros_like(a) / a,
}
EDGES = {
    "sqrt": lambda tie, b: tie.sqrt(),
    "power": lambda tie, b: tie**1.5,
    "log": lambda tie, b: tie.log(),
    "acos": lambda tie, b: (1 - 64 * tie).acos(),
    "acosh": lambda tie, b: (1 + 64 * tie).acosh(),
    "equal": lambda tie, b: torch.where(tie == 0, b, -b),
    "sign": lambda tie, b: tie.sign(),
    "floor": lambda tie, b: tie.floor() + tie.ceil(),
    "remainder": lambda tie, b: tie % 1.5,
    "whole": lambda tie, b: (tie * 1e18).clamp(-9, 9).long().to(b.dtype),
    "search": lambda tie, b: torch.searchsorted(tie.new_zeros(1), tie.contiguous()) + b,
    "angle": lambda tie, b: torch.atan2(tie, b),
}

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.3, -2.5, 3.0, 1e-30, 80.0, -800.0, 1e17, math.inf, -math.inf]
FUNCTIONS = {
    **{
        name: lambda a, b, name=name: getattr(torch, name)(a)
        for name in "sigmoid sign frac exp2 deg2rad relu rsqrt nan_to_num".split()
    },
    **{
        name: lambda a, b, name=name: getattr(functional, name)(a)
        for name in "softplus silu elu leaky_relu hardtanh softsign".split()
    },
    **{
        name: getattr(torch, name)
        for name in "remainder floor_divide fmax fmin xlogy logaddexp heaviside".split()
    },
    **{f"to the {n}": lambda a, b, n=n: a**n for n in (0, 0.5, -0.5, -1, -2, 3, 5, 1.5)},
    **{
        name: lambda a, b, name=name: getattr(torch, name)(torch.stack([a, b]), dim=0)
        for name in "logsumexp var norm argmax argmin nansum prod".split()
    },
    "softmax": lambda a, b: torch.stack([a, b]).softmax(0)[0],
    "log_softmax": lambda a, b: torch.stack([a, b]).log_softmax(0)[0],
    "truncated": lambda a, b: torch.div(a, b, rounding_mode="trunc"),
    "clamp": lambda a, b: a.clamp(b, 2 * b),
    "ndtr": lambda a, b: torch.special.ndtr(a),
    "bucketize": lambda a, b: torch.bucketize(a, TABLE[0]),
}


def check_functions(seed):
    """The functions that the compiler composes of others, at zeros, infinities and NaN."""
    rng = random.Random(seed)
    values = [*SPECIAL, math.nan, *(rng.gauss(0, 10) for _ in range(4))]
    a, b = torch.cartesian_prod(*[torch.tensor(values, dtype=torch.float64)] * 2).T.contiguous()

    def program(a, b):
        return {name: function(a, b) for name, function in FUNCTIONS.items()}

    found, wrong = on_kernel(program, a, b, exact=rng.random() < 0.5), []
    for name, expected in program(a, b).items():
        is_wrong = ~torch.isclose(found[name], expected, rtol=1e-12, atol=1e-15, equal_nan=True)
        cases = torch.stack([a, b, found[name], expected], 1)[is_wrong].tolist()
        wrong += [(name, len(cases), cases[:3])] * bool(cases)
    assert not wrong, f"seed {seed}: {wrong}"


def check_structures(seed):
    """Each run fails where torch raises for it alone, and otherwise has torch's values."""
    rng = random.Random(seed)
    points, runs = rng.choice([3, 4, 12, 110]), rng.choice([1, 2, 9, 19])
    names = rng.choices(list(STRUCTURES), k=rng.randint(3, 7))
    lines = [(name, rng.randrange(count), count - 1) for count, name in enumerate(names, 2)]

    def program(x):
        values = list(x)
        for name, first, second in lines:
            values.append(STRUCTURES[name](values[first], values[second]))
        return sum(values[2:])

    x = torch.randint(-8, 9, (2, 3, points, runs), generator=torch.manual_seed(seed)).double() / 4
    expected = torch.cat([nan_if_it_raises(program, run) for run in x.split(1, -1)], -1)
    order = expected[0, 0].isnan().int().argsort(stable=True)
    x, expected = x[..., order], expected[..., order]  # since the first run is traced
    if expected[0, 0, 0].isnan():
        return False
    limit, tracing._FLAT_LIMIT = tracing._FLAT_LIMIT, rng.choice([0, tracing._FLAT_LIMIT])
    try:
        exact, size = rng.random() < 0.3, rng.choice([1, 1, 17])
        matrix = torch.zeros(size, size, runs)  # a large one makes the kernel work within a run
        found = on_kernel(lambda x, _: program(x), x, matrix, exact=exact)
    except Unsupported:  # such a step runs on torch
        return False
    finally:
        tracing._FLAT_LIMIT = limit
    message = f"seed {seed}, {points} points, {runs} runs, {lines}: {{}}".format
    torch.testing.assert_close(found, expected, rtol=1e-12, atol=1e-12, equal_nan=True, msg=message)
    return True


def nan_if_it_raises(program, x):
    try:
        return program(x)
    except (IndexError, RuntimeError) as error:
        if "out of" not in str(error):
            raise
        return torch.full_like(x[0], math.nan)


def check_edges(seed):
    rng = random.Random(seed)
    dtype, runs = rng.choice([torch.float64, torch.float32]), rng.choice([2, 33])
    picks = [
        (rng.choice(list(TIES)), rng.choice(list(EDGES)), rng.uniform(0.1, 2))
        for _ in range(rng.choice([1, 12]))
    ]

    def program(x):
        pairs = zip(picks, x, strict=True)
        return torch.stack([EDGES[edge](TIES[tie](a, b, r), b) for (tie, edge, r), (a, b) in pairs])

    shape = len(picks), 2, rng.choice([3, 110]), runs
    x = 2 * torch.randn(shape, dtype=dtype, generator=torch.manual_seed(seed))
    found, close = on_kernel(program, x, exact=False), 100 * torch.finfo(dtype).eps
    for pick, own, expected in zip(picks, found, program(x), strict=True):
        message = f"seed {seed}, {dtype}, {pick}: {{}}".format
        torch.testing.assert_close(
            own, expected, rtol=close, atol=close, equal_nan=True, msg=message
        )


if __name__ == "__main__":
    torch.set_num_threads(1)
    end, compared, wrong = time.monotonic() + float(sys.argv[1]), 0, 0
    for seed in itertools.count(int(sys.argv[2]) if sys.argv[2:] else 1000):
        try:
            check_edges(seed)
            check_functions(seed)
            compared += 2 + check_structures(seed)
        except Exception as error:
            wrong += 1
            print(seed, type(error).__name__, " ".join(str(error).split()), flush=True)
        if time.monotonic() > end:
            break
    print(f"{compared} programs agreed and {wrong} did not, up to seed {seed}.")
    sys.exit(wrong > 0)
