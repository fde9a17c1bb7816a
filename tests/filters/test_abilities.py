"""What a filter says it can do, and what is found out about a plant."""

import pytest
import torch

from filterbench.bench import estimate, fit, simulate
from filterbench.bench.training.identity import describe
from filterbench.filters import CUKF, EKF, ICUKF, NARX, PF, UKF, OpenLoop
from filterbench.filters.capabilities import declare
from filterbench.filters.feasible import has_only_bounds
from filterbench.plants import Cstr, InputError, Linear
from support import figures, scalar_plant

PLANT = scalar_plant(A=0.5)


class Passing(UKF):
    def start(self, model, y):
        return super().start(model, y)

    def step(self, model, state, u, y):
        return super().step(model, state, u, y)

    def predict(self, model, belief, u):
        return super().predict(model, belief, u)

    def update(self, model, belief, y):
        posterior, estimate = super().update(model, belief, y=y)
        return posterior, estimate._replace(diagnostics={"size": y[0].abs()})


@declare(fit=False, smoothing=False)
class Declining(UKF):
    pass


@pytest.fixture(scope="module")
def record():
    return simulate(PLANT, runs=1, steps=12)


def test_overrides_that_only_call_super_keep_smoothing_and_fit(record):
    results = estimate(PLANT, {"own": Passing(), "ukf": UKF()}, record, smooth=True)
    assert results.setup.smoothed == ["own", "ukf"]
    assert torch.equal(results.traces["own"].mean, results.traces["ukf"].mean)
    own, usual = (fit(PLANT, record, filter=f, free=["R"], starts=1) for f in (Passing(), UKF()))
    assert own.plant.R == usual.plant.R != PLANT.R


NEITHER = [CUKF(), EKF(linearise_once=True), PF(), Declining()]


@pytest.mark.parametrize("method", [*NEITHER, ICUKF(), OpenLoop()], ids=lambda f: f.name)
def test_filters_that_cannot_smooth_say_so(method, record):
    with pytest.raises(InputError, match="no smoother"):
        estimate(PLANT, method, record, smooth=True)


@pytest.mark.parametrize("method", NEITHER, ids=lambda f: f.name)
def test_filters_that_cannot_fit_say_so(method, record):
    with pytest.raises(InputError, match="fit needs a Kalman filter"):
        fit(PLANT, record, filter=method, free=["R"])


class Gating(UKF):
    def step(self, model, state, u, y):
        return super().step(model, state, u, torch.where(y.abs() > 50, torch.nan, y))


class Inflating(UKF):
    def predict(self, model, belief, u):
        predicted = super().predict(model, belief, u)
        return predicted._replace(cov=1.01 * predicted.cov)


class Clipping(EKF):
    def update(self, model, belief, y):
        posterior, estimate = super().update(model, belief, y)
        return posterior._replace(mean=posterior.mean.clamp(min=0)), estimate


class Capping(EKF):
    """It changes nothing near the prior, so no trial's values would give it away."""

    def predict(self, model, belief, u):
        predicted = super().predict(model, belief, u)
        return predicted._replace(mean=predicted.mean.clamp(max=1e9))


@pytest.mark.parametrize(
    "method", [Gating(), Inflating(), Clipping(), Capping()], ids=lambda f: f.name
)
def test_an_override_that_changes_the_estimate_is_not_smoothed_as_if_it_did_not(method, record):
    with pytest.raises(InputError, match="no smoother"):
        estimate(PLANT, method, record, smooth=True)


def test_fit_refuses_an_override_that_it_would_pass_over_and_honours_the_others(record):
    with pytest.raises(InputError, match="fit needs a Kalman filter"):
        fit(PLANT, record, filter=Gating(), free=["R"])
    for method in (Inflating(), Clipping()):
        found = fit(PLANT, record, filter=method, free=["R"], starts=1, iterations=2)
        again = estimate(found.plant, method, record, latency=False)
        assert figures(found, method.name, "loglik") == pytest.approx(
            figures(again, method.name, "loglik")
        )


def test_methods_that_are_assigned_to_a_class_later_are_found():
    class Late(Cstr):
        pass

    early = Late()
    Late.measure = lambda self, x: [2 * x[1]]
    Late.constraints = lambda self, x: [x[0] - 1]
    Late.step = lambda self, x, u, w: x
    for plant in (early, Late().to("cpu", torch.float64)):
        assert (plant.sensed_states, plant.subdivide()[1]) == (None, 1)
        assert not has_only_bounds(plant)


def test_a_plants_overrides_are_found_in_a_mixin_too():
    class Own:
        def measure(self, x):
            return [2 * x[1]]

        def step(self, x, u, w):
            return x

    class Mixed(Own, Cstr):
        pass

    plain, mixed = (kind().to("cpu", torch.float64) for kind in (Cstr, Mixed))
    assert (plain.sensed_states, plain.subdivide()[1]) == ([1], Cstr.substeps)
    assert (mixed.sensed_states, mixed.subdivide()[1]) == (None, 1)


def test_what_is_found_out_about_a_plant_is_not_stored():
    plant = Linear().to("cpu", torch.float64)
    assert "overrides" not in str([plant.settings(), describe(NARX(), plant, plant)])
