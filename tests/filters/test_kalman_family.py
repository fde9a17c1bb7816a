import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench.filters import CKF, EKF, KF, UKF, OpenLoop
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.plants import Cstr, InputError, Linear
from support import NAN, column, custom_plant, dense, follow, random_linear_plant, scalar_plant

NONLINEAR = [EKF(), UKF(), UKF(augment=True), UKF(alpha=0.5, beta=2, kappa=2), CKF()]
FAMILY = [KF(), *NONLINEAR]
family = pytest.mark.parametrize("method", FAMILY, ids=repr)
nonlinear = pytest.mark.parametrize("method", NONLINEAR, ids=repr)


def assert_normal(belief, mean, cov, **tolerance):
    tolerance = tolerance or {"atol": 1e-6}
    np.testing.assert_allclose(belief.mean, np.atleast_1d(mean), **tolerance)
    np.testing.assert_allclose(belief.cov, np.atleast_2d(cov), **tolerance)


@family
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32), size=st.sampled_from([(1, 1), (3, 2), (2, 4), (10, 9)]))
def test_equals_the_joint_gaussian_in_any_units(method, seed, size):
    rng = np.random.default_rng(seed)
    plant = random_linear_plant(rng, size[0], 2, size[1])
    u, y = rng.normal(size=(5, 2)), rng.normal(size=(5, size[1]))
    y[1:][rng.random(y[1:].shape) < 0.3] = NAN
    means, covs, loglik = dense.posterior(plant, u, y)

    s, t = (torch.from_numpy(10.0 ** rng.uniform(-9, 9, n)) for n in size)
    scaled = Linear(
        A=s[:, None] * plant.A / s,
        B=s[:, None] * plant.B,
        C=t[:, None] * plant.C / s,
        x0=s * plant.x0,
        **{n: getattr(plant, n) * torch.outer(v, v) for n, v in (("P0", s), ("Q", s), ("R", t))},
    )
    beliefs = follow(scaled, method, y * t.numpy(), u)
    np.testing.assert_allclose(beliefs[-1].mean / s, means[-1], atol=1e-8)
    np.testing.assert_allclose(beliefs[-1].cov / torch.outer(s, s), covs[-1], atol=1e-8)
    change_of_units = (~np.isnan(y) * t.log().numpy()).sum()
    assert sum(b.loglik for b in beliefs) + change_of_units == pytest.approx(loglik)


@family
def test_process_noise_reaches_the_update(method):
    assert_normal(follow(scalar_plant(), method, [NAN, 3])[-1], 2, 2 / 3)


@family
def test_a_nearly_singular_run_spoils_no_other(method):
    priors = [np.eye(2), [[1, 1], [1, 1 - 1e-12]], [[2, 1], [1, 3]]]
    ys = np.random.default_rng(0).normal(size=(6, 3, 1))
    together = follow(Linear().vary(P0=np.array(priors)), method, ys)[-1]
    assert together.cov.isfinite().all()
    for run, prior in enumerate(priors):
        alone = follow(Linear(P0=prior), method, ys[:, run])[-1]
        assert_normal(alone, together.mean[run], together.cov[run], atol=1e-12)


@family
def test_tiny_units(method):
    (belief,) = follow(scalar_plant(P0=1e-12, R=1e-12), method, [1e-6])
    assert_normal(belief, 0.5e-6, 0.5e-12, rtol=1e-9)


@family
@pytest.mark.parametrize("gain", [1, 3])
def test_a_sharp_sensor_in_float32(method, gain):
    plant = scalar_plant(C=gain, P0=1e6, R=1e-3 * gain**2)
    (belief,) = follow(plant, method, [1], dtype="float32")
    assert belief.cov.item() == pytest.approx(1e-3, rel=0.01)


@family
def test_a_narrow_belief_far_from_zero_in_float32(method):
    belief = follow(scalar_plant(x0=350, P0=0.01, Q=0), method, [NAN, NAN], dtype="float32")[-1]
    assert belief.mean.item() == pytest.approx(350, abs=1e-4)
    assert belief.cov.item() == pytest.approx(0.01, rel=0.01)


@family
def test_perfect_sensors_even_two_on_one_state(method):
    plant = Linear(C=[[1, 0], [1, 0]], R=0, Q=[0, 0.01])
    truth = np.array([[0.3], [0.2], [0.4], [0.1]])
    beliefs = follow(plant, method, truth.repeat(2, axis=1))
    reference = follow(plant.replace(C=[[1, 0]], R=1e-20), KF(), truth)
    for belief, expected in zip(beliefs, reference, strict=True):
        assert_normal(belief, expected.mean, expected.cov, atol=1e-8)
        assert belief.loglik == pytest.approx(expected.loglik.item(), abs=1e-6)


def test_the_sensor_is_linearised_at_the_prediction():
    plant = custom_plant(lambda x, w: 2 * x, lambda x: x**2, x0=1, Q=0)
    assert_normal(follow(plant, EKF(), [NAN, 5])[-1], 2.246154, 0.061538)


def test_the_ukf_is_exact_for_a_quadratic_sensor():
    # For x ~ N(2, 4): E x² = 8, var x² = 96 and cov(x, x²) = 16.
    plant = custom_plant(lambda x, w: x, lambda x: x**2, x0=2, P0=4)
    (belief,) = follow(plant, UKF(kappa=2), [5])
    assert belief.predicted.item() == pytest.approx(8)
    assert_normal(belief, 2 - 3 * 16 / 97, 4 - 16**2 / 97)


@nonlinear
def test_noise_that_multiplies(method):
    plant = custom_plant(lambda x, w: x * (1 + w), disturbances=("w",), x0=2, Q=0.25)
    assert_normal(follow(plant, method, [NAN, NAN])[-1], 2, 2)


@family
def test_one_missing_channel_leaves_the_rest(method):
    plant = Linear(C=np.eye(2), P0=[[1, 0.5], [0.5, 1]], R=1)
    (belief,) = follow(plant, method, [[2, NAN]])
    assert_normal(belief, [1, 0.5], [[0.5, 0.25], [0.25, 0.875]])
    assert belief.loglik == pytest.approx(-2.265512)
    assert method.start(plant, column(2, NAN))[1].innovation.freedom == 1


@family
def test_leading_gaps(method):
    q = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    beliefs = follow(scalar_plant(Q=q), method, [NAN, NAN, 4])
    loglik = sum(belief.loglik for belief in beliefs)
    assert (beliefs[-1].mean.item(), beliefs[-1].cov.item()) == pytest.approx((3, 0.75))
    assert loglik.item() == pytest.approx(-3.612086)
    # S = 2 + 2 Q, so the slope is (16 / S - 1) / S.
    assert torch.autograd.grad(loglik, q)[0].item() == pytest.approx(0.75)


@pytest.mark.parametrize("method", [*FAMILY, OpenLoop()], ids=repr)
def test_inputs_drive_the_next_row(method):
    beliefs = follow(scalar_plant(B=1), method, [0, 1, 3, 6], [1, 2, 3])
    assert [b.mean.item() for b in beliefs] == pytest.approx([0, 1, 3, 6])
    assert [b.predicted.item() for b in beliefs] == pytest.approx([0, 1, 3, 6])


@family
def test_axes_of_equal_size_are_not_confused(method):
    rng = np.random.default_rng(1)
    plant, (u, y) = random_linear_plant(rng, 2, 2, 2), rng.normal(size=(2, 2, 2, 2))
    together = follow(plant, method, y, u)[-1]
    for run in range(2):
        alone = follow(plant, method, y[:, run], u[:, run])[-1]
        assert_normal(alone, together.mean[run], together.cov[run], atol=1e-12)
    with pytest.raises(InputError, match=r"y must have shape \(2, 2\)"):
        follow(plant, method, y[..., None], u)


@family
def test_the_linear_reference_step(method):
    plant = Linear(A=[[0.9, 0.1], [0, 0.8]], Q=0.1, R=0.5)
    belief = Gaussian(column(50, 50), torch.tensor([[1, 0.5], [0.5, 2]]).double()[..., None])
    (mean, cov), _ = method.step(plant, belief, column()[:0], column(51))
    np.testing.assert_allclose(mean[:, 0], [50.67105263, 40.34210526])
    np.testing.assert_allclose(cov[..., 0], [[0.33552632, 0.17105263], [0.17105263, 1.20210526]])


def test_open_loop_ignores_measurements_but_is_judged_by_them():
    belief = follow(scalar_plant(), OpenLoop(), [5, 3])[-1]
    assert_normal(belief, 0, 2)
    assert belief.loglik == pytest.approx(-0.5 * (9 / 3 + np.log(2 * np.pi * 3)))


@pytest.mark.parametrize("method", [EKF(), UKF(), CKF(), OpenLoop()], ids=repr)
def test_gradients_through_a_nonlinear_filter(method):
    def loglik(scale):
        plant = Cstr(V=scale[0], R=0.02 * scale[1], Q=0.01 * scale[2:])
        beliefs = follow(plant, method, [394, NAN, 393], [[1, 15], [1.1, 14]])
        return sum(belief.loglik for belief in beliefs)

    assert torch.autograd.gradcheck(loglik, torch.ones(4, dtype=torch.float64, requires_grad=True))
