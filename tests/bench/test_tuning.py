"""Tuning before a comparison, and the noise scales that it turns."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch

from filterbench.bench import Record, Scenario, compare, estimate, simulate
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.data import randomness
from filterbench.bench.engine.blocks import Block
from filterbench.bench.jobs.problem import Problem
from filterbench.bench.jobs.request import JobRequest
from filterbench.bench.jobs.tuning.search import search
from filterbench.bench.jobs.tuning.settings import Setting, settings_of, wanted
from filterbench.bench.jobs.tuning.trials import Trials, TuningRuns
from filterbench.filters import EKF, KF, MHE, PF, UKF, EnKF, Estimate, Filter, Joint, tunable
from filterbench.filters.noise_scales import NoiseScales
from filterbench.filters.tuning_ranges import TuningRange
from filterbench.plants import Cstr, InputError, Linear, SurgeTank
from support import assert_same_estimates, catalogue, figures, scalar_plant, scores, trace

QUICK = {"compile": False, "latency": False, "runs": 4, "steps": 8}
NOISY = Scenario(truth={"R": {"times": 8}})


def tuning_runs(plant, method, rows):
    runtime = Runtime.choose("cpu", compile=False)
    return TuningRuns(
        Problem.resolve(JobRequest(), plant.replace(burn_in=0), method, 1, rows, runtime)
    )


@dataclass(frozen=True)
class Observer(Filter):
    gain: float = tunable(0.05, 0.01, 1)

    def start(self, model, y):
        return y, Estimate(mean=y)

    def step(self, model, state, u, y):
        state = state + self.gain * (y - state)
        return state, Estimate(mean=state)


class PlainObserver(Observer):
    def __post_init__(self):
        assert math.isfinite(self.gain)  # which no tensor of many runs passes


def tuned(results, name):
    rows = results.table[(results.table["filter"] == name) & (results.table.metric == "tuned")]
    return dict(zip(rows.variable, rows.value, strict=True))


def test_the_right_kalman_filter_keeps_its_q_scale():
    results = compare(Linear(), KF(), tune=True, runs=4, latency=False, compile=True)
    assert tuned(results, "kf") == {"q_scale": 1}
    assert figures(results, "kf", "tune_s") > 0
    assert "nothing better than the defaults of kf" in " ".join(repr(results).split())


def test_a_noisier_sensor_is_met_by_a_smaller_q_scale():
    job = {"scenario": NOISY, "runs": 2048, "latency": False, "compile": True}
    results = compare(Linear(), {"kf": KF(), "given": KF(q_scale=1.0)}, tune=True, **job)
    chosen = tuned(results, "kf")["q_scale"]
    assert 0.11 < chosen < 0.141
    assert figures(results, "kf", "rmse")[0] == pytest.approx(0.281, abs=0.005)
    assert figures(results, "given", "rmse")[0] == pytest.approx(0.362, abs=0.005)
    by_hand = compare(Linear(), KF(q_scale=chosen), **job)
    assert (figures(by_hand, "kf", "rmse") == figures(results, "kf", "rmse")).all()
    text = " ".join(repr(results).split())
    for said in (f"filter.kf.q_scale={chosen}", "saw the scenario's truth", "kf is overconfident"):
        assert said in text
    assert "given: q_scale was given, and stays" in text


def test_the_choice_depends_on_the_seed_alone_and_sees_no_scored_run():
    def chosen(filters, **job):
        results = compare(scalar_plant(), filters, tune=True, **QUICK | job)
        return results.setup.tuning["observer"]["gain_percent"]

    usual = chosen(Observer())
    assert usual == chosen([KF(q_scale=2), Observer()], runs=130, shard=(1, 2))
    assert usual != chosen(Observer(), seed=1)
    runs = tuning_runs(scalar_plant(), KF(), rows=3)
    ((chunk, _),) = runs.chunks(Block(0, 128, 128))
    assert not np.isin(chunk.y, simulate(scalar_plant(), runs=512, steps=2).y).any()


@pytest.mark.parametrize("kind", [Observer, PlainObserver])
def test_a_users_setting_is_tuned_to_the_steady_kalman_gain(kind):
    job = QUICK | {"steps": 100, "compile": True}
    results = compare(scalar_plant(), {"own": kind()}, tune=True, **job)
    assert tuned(results, "own")["gain"] == pytest.approx((5**0.5 - 1) / 2, abs=0.02)


@pytest.mark.parametrize(
    ("method", "plant", "values"),
    [
        (PF(particles=16), Linear(), {"q_scale": 2.0, "regularise": 0.5}),
        (EnKF(members=6), Linear(Q=0), {"r_scale": 3.0}),
        (EnKF(members=6), Linear(), {"inflation": 1.2, "q_scale.x2": 3.0}),
        (Joint(), Cstr(), {"drift": 0.01, "inner.q_scale": 3.0}),
    ],
)
def test_values_for_each_run_act_as_plain_numbers_do(method, plant, values):
    paths = {*values, "inflation"}
    settings = [each for each in settings_of(method, plant) if each.path in paths]
    runs = tuning_runs(plant, method, rows=4)
    trials = Trials(method, settings, runs, lambda _: None)
    default, plain = trials.losses([{}, values])
    trials._shared = trials._shared_driver()
    trials._shared.scan.compiled = False
    np.testing.assert_allclose(trials.losses([values])[0], plain, rtol=1e-9)
    assert not np.allclose(default, plain)


@pytest.mark.parametrize("name", catalogue.FILTERS)
def test_no_cost_and_no_trained_filter_is_tuned(name):
    names = {each.name for each in wanted(list(settings_of(catalogue.method(name), Cstr())), None)}
    assert names <= {"q_scale", "regularise", "inflation", "drift"}
    uses_q = name.endswith(("kf", "pf", "lf", "mhe", "imm", "open_loop")) and name != "rkf"
    assert ("q_scale" in names) == (uses_q and not name.startswith("nn_"))


def test_rounds_take_the_settings_in_turn_and_narrow():
    seen = []

    def losses(candidates):
        seen.append(candidates)
        aims = [(math.log10(c.get("a", 1)) - 1.2, c.get("b", 0) - 2) for c in candidates]
        return [np.full(128, a * a + b * b) for a, b in aims]

    a, b = TuningRange(1e-3, 1e3, log=True), TuningRange(0, 1.2)
    choice = search([Setting("", "a", a, 1, False), Setting("", "b", b, 0, False)], losses, 4)
    assert [len(each) for each in seen] == [1, 13, 13, 13, 13]
    ends = [(each[0][n], each[-1][n]) for each, n in zip(seen[1:], "abab", strict=True)]
    assert ends == [(1e-3, 1e3), (0, 1.2), (3.162, 31.62), (1.1, 1.2)]
    assert choice.values == {"a": pytest.approx(10**1.2, rel=0.1), "b": 1.2}


@pytest.mark.parametrize(
    ("lost", "lost_by_default", "gain", "is_chosen"),
    [(0, 0, 1, True), (0, 0, 0.01, False), (1, 0, 1, True), (2, 0, 1, False), (0, 2, -1, True)],
)
def test_a_gain_must_be_clear_and_lose_no_runs(lost, lost_by_default, gain, is_chosen):
    def loss(values):
        if values.get("a") != 1:
            return np.r_[[np.nan] * lost_by_default, np.zeros(128 - lost_by_default)]
        return np.r_[[np.nan] * lost, (-1.0) ** np.arange(128 - lost) - gain]

    choice = search(
        [Setting("", "a", TuningRange(0, 1), 0, False)], lambda c: list(map(loss, c)), 1
    )
    assert choice.values == ({"a": 1} if is_chosen else {})


def test_named_settings_and_channels_are_tuned_and_the_ends_are_flagged():
    plant = scalar_plant(C=[[1], [1]])
    scenario = Scenario(truth={"R": {"per_run": [np.diag([1, 1e6])] * 4}})
    results = compare(plant, KF(), scenario=scenario, tune=["r_scale.y2"], **QUICK)
    assert tuned(results, "kf") == {"r_scale.y2": 1000}
    assert "r_scale.y2 is at the end of its range" in " ".join(repr(results).split())


def test_with_no_process_noise_q_scale_is_said_to_do_nothing():
    results = compare(Linear(Q=0), KF(), tune=True, **QUICK)
    assert "q_scale can do nothing" in " ".join(repr(results).split())
    assert scores(results.table).equals(scores(compare(Linear(Q=0), KF(), **QUICK).table))


@pytest.mark.parametrize(
    ("tune", "message"),
    [
        (["particles"], "Unknown setting in tune"),
        (3, "true, false or a list"),
        (["q_scale", "q_scale.x1"], "both"),
    ],
)
def test_a_wrong_request_is_refused(tune, message):
    with pytest.raises(InputError, match=message):
        compare(Linear(), PF(), tune=tune)


SCALING = [n for n in catalogue.FILTERS if isinstance(catalogue.method(n), NoiseScales)]


@pytest.mark.parametrize("name", SCALING)
def test_scales_act_as_the_scaled_model_does(name):
    usual = catalogue.method(name)
    has_modes = name in ("imm", "rbpf", "hybrid_pf")
    plant = SurgeTank() if has_modes else Linear(Q=[[0.02, 0.01], [0.01, 0.03]])
    scales = torch.arange(2.0, 2 + len(plant.Q), dtype=torch.float64)
    scaled = plant.replace(Q=plant.Q * scales.sqrt() * scales.sqrt()[:, None], R=5 * plant.R)
    options = {"q_scale": scales.tolist(), "r_scale": dict.fromkeys(plant.outputs, 5)}
    record = simulate(plant, steps=3, compile=False)
    own, expected = (
        estimate(model, {name: method}, record, compile=False, latency=False).traces[name]
        for model, method in ((plant, type(usual)(**vars(usual) | options)), (scaled, usual))
    )
    torch.testing.assert_close((own.mean, own.std), (expected.mean, expected.std))


@pytest.mark.parametrize(
    ("kind", "options"), [(EKF, {}), (MHE, {"horizon": 2, "iterations": 1})], ids=["ekf", "mhe"]
)
def test_scales_act_on_each_rows_own_interval_and_deviations(kind, options):
    plant, rng = Cstr(substeps=1), np.random.default_rng(0)
    whole = simulate(plant, steps=5, compile=False)
    rows = {"y": whole.y, "u": whole.u, "time": plant.dt * rng.uniform(0.5, 1.5, 6).cumsum()}
    deviations = rng.uniform(0.1, 1, whole.y.shape)
    assert_same_estimates(
        trace(plant, kind(q_scale=3, r_scale=4, **options), Record(**rows, y_std=deviations)),
        trace(plant.replace(Q=3 * plant.Q), kind(**options), Record(**rows, y_std=2 * deviations)),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"r_scale": -1}, "must not be negative"),
        ({"q_scale": [1, "a"]}, "finite number"),
        ({"q_scale": [1, 2, 3]}, r"one for each of \['x1', 'x2'\]"),
        ({"r_scale": {"y": 2}}, "Unknown channel in r_scale"),
    ],
)
def test_a_wrong_scale_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare(Linear(), EKF(**options), **QUICK)


def test_a_subclass_keeps_a_scale_of_its_own():
    @dataclass(frozen=True)
    class Own(EnKF):
        label: str = ""
        q_scale: float = 7.0

    assert Own(6, None, "a", 9.0).q_scale == 9
    filters = {"own": Own(6), "enkf": EnKF(6), "ukf": UKF()}
    results = compare(Linear(), filters, **QUICK)
    assert (figures(results, "own", "rmse") == figures(results, "enkf", "rmse")).all()


def test_the_tuning_runs_draw_their_noise_as_the_job_does(monkeypatch):
    def gain(noise):
        results = compare(scalar_plant(), Observer(), tune=True, noise=noise, **QUICK)
        return results.setup.tuning["observer"]["gain_percent"]

    on_host = gain("host")
    monkeypatch.delitem(randomness.STREAMS, "host")
    assert on_host != gain("device") > 0
