"""Time within a step, and stiff plants."""

import math

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from filterbench.bench import Record, estimate, fit, load_plant, save_plant, simulate
from filterbench.filters import CKF, EKF, PF, UKF, EnKF, Joint
from filterbench.filters.numerics.jacobian import linearise_step
from filterbench.plants import ContinuousPlant, Cstr, InputError, Levels
from support import NAN, column


class Forced(ContinuousPlant):
    states = outputs = ("x",)
    x0, P0, Q, R = 0.0, 0.0, 0.0, 0.01
    g = 1.0

    def derivative(self, x, u, w):
        return (self.g * torch.cos(self.time),)


class Motor(ContinuousPlant):
    states, inputs, outputs = ("i", "v"), ("u",), ("v",)
    x0, P0, Q, R, dt = (0.0, 0.0), 0.0, 0.0, 1.0, 0.5
    excitation = Levels([[1.0]])
    k = 300.0

    def derivative(self, x, u, w):
        return self.k * (u[0] - x[0]), x[0] - x[1]


class Robertson(ContinuousPlant):
    states = outputs = ("a", "b", "c")
    x0, P0, Q, R, integrator = (1.0, 0.0, 0.0), 0.0, 0.0, 1.0, "implicit"

    def derivative(self, x, u, w):
        slow, fast = 0.04 * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return -slow, slow - fast, fast


def unmeasured(rows, **signals):
    return Record(y=np.full((rows, 1), NAN), **signals)


def means(plant, filters, record, **options):
    results = estimate(plant, filters, record, **{"latency": False, "compile": False} | options)
    assert not results.setup.obstacles
    return [trace.mean[0].numpy() for trace in results.traces.values()]


def test_time_moves_within_a_step():
    x = simulate(Forced(), steps=3).x[0, :, 0]
    assert x[1] == pytest.approx(0.841471, abs=1e-5)
    np.testing.assert_allclose(x, np.sin(range(4)), atol=1e-5)


@pytest.mark.parametrize(("integrator", "error"), [("rk4", 2e-5), ("implicit", 5e-3)])
def test_time_moves_across_uneven_rows_and_gaps_in_every_filter(integrator, error):
    time = np.array([2, 2.3, 3.5, 3.5, 7.7])
    filters = [EKF(), UKF(), CKF(), PF(particles=4), EnKF(), Joint(parameters=["g"])]
    for mean in means(Forced(integrator=integrator), filters, unmeasured(5, time=time)):
        np.testing.assert_allclose(mean[:, 0], np.sin(time) - np.sin(2), atol=error)


def test_time_moves_in_a_kernel_whose_substeps_are_a_loop_and_in_smoothing():
    plant, time = Forced(substeps=150, P0=1e6, R=1e-6), np.array([0, 0.7, 2, 3, 4])
    record = Record(y=column(NAN, NAN, NAN, NAN, 5 + math.sin(4)), time=time)
    (mean,) = means(plant, UKF(), record, compile=True, smooth=True)
    np.testing.assert_allclose(mean[:, 0], 5 + np.sin(time), atol=1e-6)


def test_a_forcing_is_fitted():
    record = Record(y=2 * np.sin(np.arange(13.0))[:, None])
    found = fit(Forced(), record, free=["g"], starts=1, compile=False)
    assert found.plant.g == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize("gate", [lambda t: float(t > 0.3), lambda t: 1.0 * (t == 0.5)])
def test_time_is_one_number_however_it_is_read(gate):
    class Gated(Forced):
        def derivative(self, x, u, w):
            return (gate(self.time) + 0 * x[0],)

    simpson = (gate(0.0) + 4 * gate(0.5) + gate(1.0)) / 6
    assert means(Gated(substeps=1), EKF(), unmeasured(2))[0][1, 0] == pytest.approx(simpson)


def test_only_a_plant_that_reads_the_time_pays_for_it():
    assert Cstr().to("cpu", torch.float64).subdivide()[1] == Cstr.substeps
    assert Forced().to("cpu", torch.float64).subdivide()[1] == 1


@pytest.mark.parametrize(("k", "v"), [(300, 0.864212), (22, 0.858220)])
def test_a_stiff_plant_is_warned_of_and_the_implicit_integrator_follows_it(k, v, caplog):
    record, plant = unmeasured(5, u=np.ones((5, 1))), Motor(k=k, integrator="implicit")
    ends = [mean[-1] for mean in means(plant, [EKF(), UKF(), PF(particles=4)], record)]
    for end in (*ends, simulate(plant, steps=4).x[0, -1]):
        np.testing.assert_allclose(end, [1, v], atol=5e-4)
    assert "substeps" not in caplog.text
    means(Motor(k=k), EKF(), record)
    assert 'Raise substeps, or set integrator="implicit"' in caplog.text


def test_the_implicit_integrator_compiles_and_smooths():
    plant = Motor(integrator="implicit", P0=1, Q=0.01, R=0.01)
    record = simulate(plant, steps=6, compile=True)
    eager, compiled = (
        means(plant, [EKF(), UKF()], record, smooth=True, compile=each) for each in (False, True)
    )
    for mean in (eager[1], *compiled):
        np.testing.assert_allclose(mean, eager[0], atol=1e-9)


def test_a_stiff_plant_is_fitted(caplog):
    record = simulate(Motor(k=40, substeps=64, R=1e-10), steps=6)
    plant = Motor(k=25, R=1e-6, integrator="implicit", substeps=8)
    found = fit(plant, record, free=["k"], starts=1)
    assert found.plant.k == pytest.approx(40, rel=0.02)
    assert "substeps" not in caplog.text
    fit(Motor(k=25, R=1e-6), record, free=["R"], starts=1, iterations=1, compile=False)
    assert caplog.text.count("Raise substeps") == 1


def test_stiffness_is_judged_at_the_logs_own_inputs_and_intervals(caplog):
    class Flushed(Motor):
        def derivative(self, x, u, w):
            return -u[0] * x[0], x[0] - x[1]

    gentle = np.ones((99, 1))
    means(Flushed(), UKF(), unmeasured(99, u=gentle))
    means(Motor(), UKF(), unmeasured(3, u=gentle[:3], time=[0, 0.01, 0.02]))
    assert "substeps" not in caplog.text
    gentle[50] = 30
    means(Flushed(), UKF(), unmeasured(99, u=gentle))
    assert "substeps" in caplog.text


def test_the_implicit_integrator_is_of_second_order_and_so_is_its_jacobian():
    exact = expm(0.5 * np.array([[-3, 0], [1, -1]]))
    errors = []
    for substeps in (4, 8):
        plant = Motor(k=3, integrator="implicit", substeps=substeps).to("cpu", torch.float64)
        moved, jacobian = linearise_step(plant, column(1, 2), column(0))
        np.testing.assert_allclose(jacobian[..., 0] @ column(1, 2), moved, atol=1e-14)
        errors.append(abs(jacobian[..., 0].numpy() - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_robertsons_reactions_agree_with_radau():
    plant = Robertson()
    peer = solve_ivp(
        lambda t, x: plant.derivative(x, (), ()), (0, 10), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-13
    )
    np.testing.assert_allclose(simulate(plant, steps=10).x[0, -1], peer.y[:, -1], rtol=1e-4)
    x = column(0.9, 2e-5, 0.1).requires_grad_()
    one_substep = plant.replace(substeps=1)
    assert torch.autograd.gradcheck(lambda x: one_substep.advance(x, x[:0]), x, eps=1e-7)


def test_the_integrator_is_checked_and_stored(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'implicit'"):
        Cstr(integrator="implict")
    save_plant(Cstr(integrator="implicit"), tmp_path / "plant.yaml")
    assert load_plant(tmp_path / "plant.yaml").integrator == "implicit"


def test_a_plants_own_integrator_is_left_alone():
    class Own(Forced):
        integrator = "on"

        def derivative(self, x, u, w):
            return (float(self.integrator == "on"),)

    assert simulate(Own(), steps=1).x[0, 1] == pytest.approx(1)
    assert simulate(Own(integrator="off"), steps=1).x[0, 1] == 0
