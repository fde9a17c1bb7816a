"""Random torch expressions give the same on a kernel as they do eager."""

import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from support.kernels import on_kernel

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e-30, -1e30, math.inf, -math.inf, math.nan]
EXACT = {
    "neg": lambda a, b: -a,
    "abs": lambda a, b: a.abs(),
    "floor": lambda a, b: a.floor(),
    "ceil": lambda a, b: a.ceil(),
    "round": lambda a, b: a.round(),
    "trunc": lambda a, b: a.trunc(),
    "square": lambda a, b: a**2,
    "nan_to_num": lambda a, b: a.nan_to_num(2.0),
    "scale": lambda a, b: 0.3 * a,
    "shift": lambda a, b: 1.5 - a,
    "clamp": lambda a, b: a.clamp(-0.75, 2.0),
    "through_float32": lambda a, b: a.float().to(a.dtype),
    "through_int": lambda a, b: (a.clamp(-9, 9).nan_to_num().int() * 3 >> 1).to(a.dtype),
    "add": torch.add,
    "sub": torch.sub,
    "mul": torch.mul,
    "div": torch.div,
    # Which of two zeros is the larger differs even between torch's own vector and scalar code.
    "maximum": lambda a, b: torch.maximum(a, b).abs(),
    "minimum": lambda a, b: torch.minimum(a, b).abs(),
    "less": lambda a, b: torch.where(a < b, a, -b),
    "not_both": lambda a, b: torch.where(~((a >= b) & (b == b)), b, a),
    "either": lambda a, b: ((a != b) | a.isinf()).to(a.dtype),
}
ROUNDED = """exp expm1 log log1p log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh
    atanh erf erfc sqrt rsqrt sigmoid reciprocal""".split()

trees = st.recursive(
    st.integers(0, 2),
    lambda inner: st.tuples(st.sampled_from(list(EXACT)), inner, inner),
    max_leaves=12,
)


def evaluate(tree, x):
    return x[tree] if isinstance(tree, int) else EXACT[tree[0]](*(evaluate(t, x) for t in tree[1:]))


def special_values(dtype):
    return torch.cartesian_prod(*[torch.tensor(SPECIAL, dtype=dtype)] * 3).T.contiguous()


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@settings(max_examples=8)
@given(st.lists(trees, min_size=30, max_size=30))
def test_arithmetic_gives_the_same_bits(dtype, forest):
    def all_of(x):
        return torch.stack([evaluate(tree, x) for tree in forest])

    x = special_values(dtype)
    found, expected = on_kernel(all_of, x), all_of(x)
    torch.testing.assert_close(found, expected, rtol=0, atol=0, equal_nan=True)
    assert torch.equal(found.nan_to_num().signbit(), expected.nan_to_num().signbit())


@pytest.mark.parametrize("runs", [2, None], ids=["one run at a time", "vectors"])
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_functions_agree_to_a_few_last_places(dtype, runs):
    def all_of(x):
        pairs = [torch.atan2(x[0], x[1]), x[0] ** x[1], x[0].hypot(x[1]), x[0].fmod(x[1] + 1e31)]
        return torch.stack([getattr(torch, name)(x[0]) for name in ROUNDED] + pairs)

    x = special_values(dtype)[1:, : len(SPECIAL) ** 2]
    parts = x.split(runs or x.shape[-1], -1)[:: 7 if runs else 1]
    for part in parts:
        found, tolerance = on_kernel(all_of, part, exact=False), 8 * torch.finfo(dtype).eps
        torch.testing.assert_close(found, all_of(part), rtol=tolerance, atol=0, equal_nan=True)


def test_whole_numbers_wrap_and_convert_without_undefined_behaviour():
    def wrapped(n, x):
        turned = (n << 7) | ((n >> 25) & 127)
        return torch.stack([n + n, n * 77, -n, n.abs(), n - 5, turned, ~n]), x.long()

    n = torch.tensor([2**31 - 1, -(2**31), 12345, -1], dtype=torch.int32)
    x = torch.tensor([math.nan, 1e300, -2.9, 2.9], dtype=torch.float64)
    found = on_kernel(wrapped, n, x)
    assert torch.equal(found[0], wrapped(n, x)[0])
    assert found[1].tolist() == [-(2**63), -(2**63), -2, 2]
