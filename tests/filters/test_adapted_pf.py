import numpy as np
import pytest
import torch
from scipy.stats import norm

from filterbench.bench import Record, Scenario, compare, simulate
from filterbench.filters import KF, PF, AdaptedPF
from filterbench.filters.numerics import random
from filterbench.filters.sampling.pf import ParticleSet
from filterbench.plants import HeatedTank, InputError, SurgeTank
from support import NAN, custom_plant, figures, follow, random_linear_plant, scalar_plant, trace


def test_the_worked_case():
    runs, plant = 20_000, scalar_plant(A=0.8, Q=0.5, R=0.1)
    x, weights = (
        torch.tensor(values).double()[:, None].expand(-1, runs)
        for values in ([-1, 0, 2], [0.2, 0.5, 0.3])
    )
    particles = ParticleSet(
        x[None], None, weights.log(), weights, random.keys(0, torch.arange(runs))
    )
    y = torch.full((1, runs), 1.2).double()
    particles, estimate = AdaptedPF(particles=3, threshold=0).step(plant, particles, y[:0], y)
    expected = np.array([0.016976, 0.358322, 0.624702])
    np.testing.assert_allclose(particles.weights.T, np.tile(expected, (runs, 1)), atol=1e-6)
    np.testing.assert_allclose(estimate.innovation.loglik, -1.530351, atol=1e-6)
    size = estimate.diagnostics["effective_particles"]
    np.testing.assert_allclose(size, 1 / (expected**2).sum(), atol=1e-5)
    np.testing.assert_allclose(estimate.predicted, 0.8 * 0.4, atol=1e-6)
    assert particles.x[0].mean(1).tolist() == pytest.approx([0.866667, 1, 1.266667], abs=0.008)
    assert particles.x[0].var(1).tolist() == pytest.approx([0.083333] * 3, rel=0.04)


@pytest.mark.parametrize("scheme", ["systematic", "multinomial"])
def test_on_a_linear_plant_it_tends_to_the_kalman_filter(scheme):
    plant = random_linear_plant(np.random.default_rng(1))
    plant = plant.replace(D=np.ones((2, 2)), delays={"u1": 1.5}, Q=(1, 0, 2))
    record = simulate(plant, runs=2, steps=5, scenario=Scenario(dropout=0.3), compile=False)
    record = Record(y=record.y, u=record.u, y_std=torch.linspace(0.5, 2, 24).view(2, 6, 2))
    ours = trace(plant, AdaptedPF(particles=20_000, resampling=scheme, threshold=0.9), record)
    exact = trace(plant, KF(), record)
    assert ((ours.mean - exact.mean).abs() < 0.08 * exact.std).all()
    assert ((ours.predicted - exact.predicted).abs() < 0.08 * exact.predicted_std).all()
    torch.testing.assert_close(ours.std, exact.std, rtol=0.06, atol=0)
    torch.testing.assert_close(ours.loglik, exact.loglik, rtol=0, atol=0.06, equal_nan=True)


GRID = np.linspace(-6, 9, 30_001)


@pytest.mark.parametrize(
    ("measure", "settings", "y", "likelihood"),
    [
        (lambda x: x + x**3 / 6, {}, 2.0, norm.pdf(2.0, GRID + GRID**3 / 6, 0.7)),
        (None, {"saturation": {"x": (None, 1)}}, 1.0, norm.sf(1.0, GRID, 0.7)),
        (None, {"angles": ("x",)}, 1 - 2 * np.pi, norm.pdf(1.0, GRID, 0.7)),
    ],
    ids=["curved", "saturated", "angle"],
)
def test_the_second_weights_make_any_sensor_exact(measure, settings, y, likelihood):
    plant = custom_plant(lambda x, w: x, measure, x0=0.5, P0=0.2, Q=0.3, R=0.49, **settings)
    last = follow(plant, AdaptedPF(particles=50_000), [NAN, y])[-1]
    density = norm.pdf(GRID, 0.5, 0.5**0.5) * likelihood
    mean = np.average(GRID, weights=density)
    assert last.mean.item() == pytest.approx(mean, abs=0.01)
    assert last.cov.item() == pytest.approx(np.average((GRID - mean) ** 2, weights=density), 0.03)
    assert last.loglik.item() == pytest.approx(np.log(np.trapezoid(density, GRID)), abs=0.015)


def test_with_no_process_noise_it_weighs_as_the_bootstrap_filter_does():
    plant, y = scalar_plant(A=0.9, Q=0), torch.ones(1, 3).double()
    particles, _ = PF(particles=50).start(plant, y)
    ours, theirs = (
        kind(particles=50, threshold=0).step(plant, particles, y[:0], y) for kind in (AdaptedPF, PF)
    )
    torch.testing.assert_close(ours[0].weights, theirs[0].weights)
    torch.testing.assert_close(ours[1][:4], theirs[1][:4])


def test_a_particle_that_leaves_the_physics_spoils_nothing():
    plant = custom_plant(lambda x, w: x.sqrt(), lambda x: x.log(), x0=0.5, Q=0.1)
    last = follow(plant, AdaptedPF(particles=200, threshold=0), [-0.5, NAN, -0.2])[-1]
    assert torch.stack([part.sum() for part in last[:4]]).isfinite().all()


def test_twenty_particles_match_the_kalman_filter_on_a_sharp_sensor():
    methods = [KF(), AdaptedPF(particles=20), PF(particles=20)]
    results = compare(scalar_plant(A=0.9, R=0.01), methods, runs=256, latency=False, compile=False)
    found = [figures(results, method.name, "rmse").item() for method in methods]
    assert found[:2] == pytest.approx([0.099, 0.102], abs=0.002)
    assert found[2] == pytest.approx(0.24, abs=0.02)


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (SurgeTank(), "disturbances"),
        (type("Hybrid", (HeatedTank,), {"disturbances": (), "Q": 1})(), "modes"),
        (scalar_plant(R=0), "singular"),
    ],
)
def test_refusals(plant, cause):
    with pytest.raises(InputError, match=cause):
        AdaptedPF().check(plant)
