import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from filterbench.bench import Record, Scenario, compare, estimate
from filterbench.bench.engine import blocks
from filterbench.filters import EKF, KF, PF, UKF, EnKF
from filterbench.filters.numerics import random, resampling
from filterbench.plants import Growth, InputError, Linear, Lorenz63, Lorenz96
from support import (
    NAN,
    column,
    custom_plant,
    dense,
    figures,
    follow,
    random_linear_plant,
    scalar_plant,
)

schemes = pytest.mark.parametrize("scheme", resampling.SCHEMES)


def test_threefry_gives_its_published_answer():
    zero = torch.zeros(1, dtype=torch.int32)
    words = [word.item() % 2**32 for word in random.threefry((zero, zero), zero, zero)]
    assert words == [0x9D1C5EC6, 0x8BD50731]


def test_draws_are_normal_and_independent_across_channels_runs_and_calls():
    key, first = random.normal(random.keys(0, torch.arange(3)), 3, 50_000)
    draws = torch.cat([first, random.normal(key, 1, 50_000)[1]]).transpose(1, 2).flatten(0, 1)
    assert stats.kstest(draws.flatten(), "norm").pvalue > 0.01
    for signal in (draws, draws.square()):
        assert (signal.corrcoef() - torch.eye(12)).abs().max() < 4 / math.sqrt(50_000)


def test_weights_do_not_underflow():
    weights, _ = resampling.normalise(column(-1000, -1001))
    assert weights[:, 0].tolist() == pytest.approx([0.731059, 0.268941], abs=1e-6)


def test_a_run_with_no_weight_left_fails_alone():
    y = np.zeros((3, 4, 1))
    y[1, 2] = 1e200
    for scheme in resampling.SCHEMES:
        results = estimate(scalar_plant(), PF(50, scheme), Record(y=y), latency=False)
        assert results.failures.to_numpy().tolist() == [["pf", 1, 2]]


@schemes
def test_resampling_is_unbiased(scheme):
    weights = column(0.5, 0.3, 0.15, 0.05).expand(-1, 40_000)
    _, ancestors = resampling.resample(scheme, random.keys(0, torch.arange(40_000)), weights)
    offspring = torch.stack([(ancestors == index).sum(0) for index in range(4)]).double()
    assert offspring.mean(1).tolist() == pytest.approx([2, 1.2, 0.6, 0.2], abs=0.015)
    assert offspring[0].var() == pytest.approx(float(scheme == "multinomial"), abs=0.03)


@schemes
@given(st.lists(st.sampled_from([0, 0, 1e-9, 0.1, 1 / 3, 1]), min_size=1, max_size=30).filter(any))
def test_resampling_never_picks_a_zero_weight(scheme, values):
    weights = (column(*values) / sum(values) * (1 - 1e-7)).float().expand(-1, 500)
    _, ancestors = resampling.resample(scheme, random.keys(1, torch.arange(500)), weights)
    assert (weights.gather(0, ancestors) > 0).all()


@pytest.mark.parametrize(
    "method",
    [*(PF(100_000, threshold=share) for share in (0, 0.5, 1)), PF(100_000, regularise=1)],
    ids=repr,
)
def test_skipped_resampling_keeps_the_likelihood(method):
    beliefs = follow(scalar_plant(), method, [NAN, 3, 1])
    found = beliefs[-1].mean.item(), beliefs[-1].cov.item(), sum(b.loglik for b in beliefs).item()
    assert found == pytest.approx((1.375, 0.625, -4.565098), abs=0.02)


@pytest.mark.parametrize("method", [PF(200_000), EnKF(200_000)], ids=lambda method: method.name)
def test_noise_that_multiplies(method):
    plant = custom_plant(lambda x, w: x * (1 + w), disturbances=("w",), x0=2, Q=0.25)
    assert follow(plant, method, [NAN, NAN])[-1].cov.item() == pytest.approx(2.25, abs=0.03)


@pytest.mark.parametrize("method", [PF(10), EnKF(10)], ids=lambda method: method.name)
def test_inputs_drive_the_next_row(method):
    beliefs = follow(scalar_plant(B=1, P0=0, Q=0), method, [0, 1, 3, 6], [1, 2, 3])
    assert [belief.mean.item() for belief in beliefs] == pytest.approx([0, 1, 3, 6])


@pytest.mark.parametrize("kind", [PF, EnKF])
def test_they_converge_to_the_kalman_filter(kind):
    rng = np.random.default_rng(2)
    plant = random_linear_plant(rng).replace(R=[[4, 1], [1, 3]])
    u, y = rng.normal(size=(2, 5, 2))
    y[2, 0] = y[3] = NAN
    means, covs, loglik = dense.posterior(plant, u, y)
    errors = []
    for count in (100, 10_000):
        beliefs = follow(plant, kind(count), *(np.repeat(s[:, None], 30, axis=1) for s in (y, u)))
        errors.append((beliefs[-1].mean.numpy() - means[-1]).std(0).mean())
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.35)
    assert (stats.ttest_1samp(beliefs[-1].mean, means[-1]).pvalue > 0.001).all()
    np.testing.assert_allclose(beliefs[-1].cov.mean(0), covs[-1], atol=0.06)
    assert sum(belief.loglik for belief in beliefs).mean() == pytest.approx(loglik, abs=0.03)


def test_a_runs_particles_do_not_depend_on_the_batch_or_the_other_filters(monkeypatch):
    def first_runs(filters, runs, seed=0):
        results = compare(Linear(), filters, runs=runs, steps=9, seed=seed, latency=False)
        return results.traces["pf"].mean[:2], results.samples["pf"]["loglik", "all"]

    mean, logliks = first_runs([PF(100)], 70)
    torch.testing.assert_close(first_runs([EnKF(), PF(100)], 2)[0], mean)
    monkeypatch.setattr(blocks, "_EAGER_BUDGET", 2000)
    np.testing.assert_allclose(first_runs([KF(), PF(100)], 70)[1], logliks)
    monkeypatch.setattr(blocks, "_MEMORY_BUDGET", 5000)
    np.testing.assert_allclose(first_runs([PF(100)], 70)[1], logliks)
    assert not torch.allclose(first_runs([PF(100)], 2, seed=1)[0], mean)


def test_particles_that_leave_the_physics_only_lose_their_weight():
    plant = custom_plant(lambda x, w: 100 + 0 * x.sqrt(), Q=0)
    belief = follow(plant, PF(), [NAN, 100])[-1]
    assert (belief.predicted.item(), belief.mean.item()) == pytest.approx((100, 100))


@pytest.mark.parametrize(
    ("plant", "method", "message"),
    [
        (Linear(R=0), PF(), "plant.R is singular"),
        (Linear(), PF(resampling="best"), "Valid: systematic"),
        (Linear(), PF(10**12), "past the limit"),
        (Linear(), EnKF(1), "members must be a whole number of at least 2"),
    ],
)
def test_refusals(plant, method, message):
    with pytest.raises(InputError, match=message):
        compare(plant, method)


def test_the_published_growth_scores():
    filters = {"ekf": EKF(), "manual": UKF(0.5, 2, 2), "ukf": UKF(kappa=2), "pf": PF()}
    results = compare(Growth(), filters, runs=48, latency=False)
    # The published mean of 100 runs, and the standard error of such a mean.
    for name, (mse, error) in {
        "ekf": (125.9, 4.2),
        "manual": (87.9, 0.2),
        "pf": (10.2, 0.2),
    }.items():
        assert figures(results, name, "ise") / 500 == pytest.approx(mse, abs=3 * 1.76 * error), name
    assert figures(results, "ukf", "ise") / 500 == pytest.approx(51.8, rel=0.06)


def test_the_published_lorenz63_score():
    results = compare(Lorenz63(), EnKF(10, 1.04), runs=64, steps=400, latency=False)
    assert figures(results, "enkf", "spatial_rmse") == pytest.approx(0.65, abs=0.06)


def test_the_published_lorenz96_score():
    results = compare(Lorenz96(), EnKF(40, 1.06), runs=6, latency=False)
    assert figures(results, "enkf", "spatial_rmse") == pytest.approx(0.22, abs=0.01)


def test_the_kalman_family_tracks_lorenz96_without_compiling():
    options = {"runs": 2, "steps": 150, "latency": False, "scenario": Scenario(model={"Q": 0.01})}
    results = compare(Lorenz96(burn_in=100), [EKF(), UKF()], **options)
    assert results.setup.compiled == []
    for name in ("ekf", "ukf"):
        assert figures(results, name, "spatial_rmse") < 0.35
