import functools
import subprocess
import sys
from contextlib import nullcontext

import pytest
import torch

from filterbench.plants import InputError
from filterbench.plants.numerics import jacobians
from filterbench.plants.numerics.jacobians import linearise, without_gradients

POINT = torch.tensor([[0.3, -1.2, 2.0], [0.7, 0.4, -0.5]], dtype=torch.float64)


def curve(x, gain=2.0):
    return torch.stack([gain * x[0] * x[1], x[0].sin(), x[1]])


def slopes(x, gain=2.0):
    zero = torch.zeros_like(x[0])
    rows = [gain * x[1], gain * x[0]], [x[0].cos(), zero], [zero, zero + 1]
    return torch.stack([torch.stack(row) for row in rows])


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, without_gradients])
def test_the_jacobian_in_any_mode_of_autograd(mode):
    with mode():
        gain = torch.full((3,), 2.0, dtype=torch.float64)
        value, jacobian = linearise(lambda x: curve(x, gain), POINT.clone())
    torch.testing.assert_close((value, jacobian), (curve(POINT), slopes(POINT)))
    assert not jacobian.requires_grad


def test_inference_mode_gives_the_right_jacobian_or_none():
    """Which of the two depends on the version of torch."""
    with torch.inference_mode():
        is_right = torch.allclose(jacobians._linearise(curve, POINT.clone())[1], slopes(POINT))
        with nullcontext() if is_right else pytest.raises(InputError, match=r"torch\.no_grad"):
            linearise(curve, POINT.clone())
    with without_gradients():
        assert torch.is_inference_mode_enabled() == is_right


def test_a_torch_that_gives_zeros_is_refused(monkeypatch):
    check = functools.cache(jacobians._finds_a_known_jacobian.__wrapped__)
    monkeypatch.setattr(jacobians, "_finds_a_known_jacobian", check)
    monkeypatch.setattr(jacobians, "_jacobian", lambda value, point, _: torch.zeros(2, 2, 1))
    with pytest.raises(InputError, match=r"known Jacobian wrong here\. Install"):
        linearise(curve, POINT)


def test_a_constant_and_the_identity():
    assert torch.equal(linearise(lambda _: POINT[:1], POINT)[1], POINT.new_zeros(1, 2, 3))
    assert torch.equal(linearise(lambda x: x, POINT)[1][..., 0], torch.eye(2, dtype=POINT.dtype))


def test_a_jacobian_can_be_differentiated():
    with torch.no_grad():
        hessian = linearise(lambda x: linearise(curve, x)[1][0], POINT)[1]
    assert hessian[..., 0].tolist() == [[0, 2], [2, 0]]
    gain = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    value, jacobian = linearise(lambda x: curve(x, gain), POINT)
    (value.sum() + jacobian.sum()).backward()
    torch.testing.assert_close(gain.grad, POINT.prod(0).sum() + POINT.sum())


@pytest.mark.slow
def test_an_ekf_needs_neither_sympy_nor_dynamo():
    program = (
        "import sys; from filterbench import bench, filters, plants;"
        "bench.compare(plants.Cstr(), filters.EKF(), runs=8, steps=4, compile=True);"
        "print(*{'sympy', 'torch._dynamo'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []


@pytest.mark.parametrize(
    ("flow", "slope"),
    [
        (lambda head: head.sqrt(), lambda head: 0.5 / head.sqrt()),
        (lambda head: head**1.5, lambda head: 1.5 * head.sqrt()),
        (lambda head: head * head.log(), lambda head: 1 + head.log()),
        (
            lambda head: (-1 / head.sqrt()).exp(),
            lambda head: (-(head**-0.5)).exp() * head**-1.5 / 2,
        ),
    ],
)
def test_a_branch_that_is_not_taken_adds_nothing(flow, slope):
    """One gain, which is a state, is broadcast over a dry weir, a brimming one and a wet one."""
    x = torch.tensor([[2.0], [-0.5], [0.0], [0.25]], dtype=torch.float64)
    jacobian = linearise(lambda x: torch.where(x[1:] > 0, x[:1] * flow(x[1:]), 0), x)[1]
    expected = torch.zeros_like(jacobian)
    expected[2, 0], expected[2, 3] = flow(x[3]), 2 * slope(x[3])
    torch.testing.assert_close(jacobian, expected)


def test_a_nan_in_the_branch_that_is_taken_stays():
    jacobian = linearise(lambda x: torch.where(x < 0, x.sqrt(), x), POINT[:1])[1]
    assert jacobian.isnan().flatten().tolist() == [False, True, False]
