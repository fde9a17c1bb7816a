"""A program written against 0.1.0 gets the figures that it got then. Never regenerate them."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch

from filterbench import bench, filters, plants
from filterbench.bench import Fault, Record, Scenario, Stepper
from filterbench.filters import EKF, KF, PF, UKF, Estimate, Filter, Innovation, Joint
from filterbench.plants import ContinuousPlant, Cstr, Linear, Plant, RandomSteps, Signal

EXPECTED = json.loads(Path(__file__).with_name("0_1_0_figures.json").read_text(encoding="utf-8"))
WEIGHTS = Path(__file__).parents[1] / "samples" / "1" / "weights"
FLOAT64, FLOAT32 = 1e-7, 1e-4
JOB = {"runs": 3, "steps": 6, "seed": 1, "device": "cpu", "compile": False}


class Feedback(Signal):
    def emit(self, memory, now):
        return memory, now.draws.uniform(1) - 0.1 * now.x[:1] + 0.01 * (now.row + now.time)


class Discrete(Plant):
    states, inputs, outputs = ("a", "b"), ("push",), ("a",)
    disturbances = ("gust",)
    x0, P0, Q, R = (1.0, 0.5), 0.1, 0.01, 0.05
    kept = 0.9
    uncertain = ("kept",)
    excitation = Feedback()

    def step(self, x, u, w):
        a, b = x
        return self.kept * a + 0.1 * b.sin(), 0.8 * b + u[0] + a * w[0]

    def constraints(self, x):
        return (x[0] ** 2 - 1.0,)


class Continuous(ContinuousPlant):
    states, inputs, outputs = ("level",), ("pump",), ("outflow",)
    units = {"time": "s", "level": "m"}
    x0, P0, Q, R = 1.0, 0.01, 1e-4, 1e-4
    dt, substeps, lower = 0.5, 2, 0.0
    area, valve = 2.0, 0.5
    uncertain = ("area",)
    excitation = RandomSteps(low=(0.3,), high=(0.8,), hold=2)

    def step(self, x, u, w):
        # Not in `derivative`, where 0.1.0 wrongly kept the time still.
        return super().step(x, u + 0.1 * torch.sin(self.time), w)

    def derivative(self, x, u, w):
        return ((u[0] - self.valve * x[0].clamp(min=1e-9).sqrt()) / self.area,)

    def measure(self, x):
        return (self.valve * x[0].clamp(min=1e-9).sqrt(),)


class Hybrid(Plant):
    states = outputs = ("heat",)
    modes, mode0 = (0, 1), 1
    x0, P0, Q, R = 0.0, 0.01, 0.01, 0.04

    def step(self, x, u, w):
        return (x[0] + 0.6 * (2 * self.mode - 1),)

    def switch(self, x):
        return torch.where(x[0] > 1, 0, torch.where(x[0] < 0, 1, self.mode))


class CommonWords:
    """Parameters whose names were free in 0.1.0, and so belong to the user for good."""

    states, inputs, outputs = ("a", "b"), ("push",), ("a",)
    x0, P0, Q, R = (3.0, 4.0), 0.1, 0.01, 0.05
    angles, delays, saturation, integrator, transitions, D = 1, 2, 0.3, 0.5, 3.0, 0.7
    uncertain = ("angles", "delays", "saturation", "integrator", "transitions", "D")
    excitation = RandomSteps(low=(0.5,), high=(2.0,), hold=2)

    def rates(self, x, u):
        a, b = x
        return (
            0.1 * self.angles * b - 0.05 * self.delays * a + self.D * u[0],
            self.saturation * u[0] + 0.1 * (self.integrator * a - self.transitions * b),
        )


class DiscreteWords(CommonWords, Plant):
    def step(self, x, u, w):
        return [now + rate for now, rate in zip(x, self.rates(x, u), strict=True)]


class ContinuousWords(ContinuousPlant):
    states, inputs, outputs = CommonWords.states, CommonWords.inputs, CommonWords.outputs
    x0, P0, Q, R = (3.0, 4.0), 0.1, 0.01, 0.05
    angles, delays, saturation, integrator, transitions, D = 1, 2, 0.3, 0.5, 3.0, 0.7
    uncertain, excitation, substeps = CommonWords.uncertain, CommonWords.excitation, 1

    def derivative(self, x, u, w):
        return CommonWords.rates(self, x, u)


@dataclass(frozen=True)
class Observer(Filter):
    gain: float = 0.5

    def check(self, model):
        if self.gain < 0:
            raise plants.InputError("The gain is negative.")

    def footprint(self, model):
        return 4 * len(model.states)

    def start(self, model, y):
        return self.correct(model, model.x0[:, None].expand(-1, y.shape[-1]), y)

    def step(self, model, state, u, y):
        return self.correct(model, model.advance(state["x"], u), y)

    def correct(self, model, x, y):
        predicted = model.observe(x)
        error = (y - predicted).nan_to_num()
        x, squared = x + self.gain * error, error.square().sum(0)
        one = torch.ones_like(squared)
        innovation = Innovation(
            loglik=-squared / 2, squared=squared, freedom=one, variance=torch.ones_like(error)
        )
        return {"x": x}, Estimate(
            mean=x, predicted=predicted, innovation=innovation, diagnostics={"effort": squared}
        )


@dataclass(frozen=True)
class WordyObserver(Observer):
    robust: float = 0.8
    r_scale: float = 3.0
    tunable: bool = True

    def correct(self, model, x, y):
        return super().correct(model, self.robust * x + 0.1 * self.r_scale * self.tunable, y)


@dataclass(frozen=True)
class DampedUKF(UKF):
    damping: float = 0.9

    def step(self, model, state, u, y):
        return super().step(model, state, self.damping * u, y)


@dataclass(frozen=True)
class LabelledUKF(UKF):
    """In 0.1.0 nothing reads these fields, so it is a plain UKF."""

    robust: bool = True
    r_scale: float = 3.0
    tunable: int = 2


@dataclass(frozen=True)
class WordyUKF(LabelledUKF):
    def step(self, model, state, u, y):
        return super().step(model, state, u * self.robust * self.tunable / self.r_scale, y)


def scores(results, metrics=("rmse", "prediction_rmse", "loglik", "mode_error", "effort")):
    rows = results.table[results.table.metric.isin(metrics)]
    return {f"{row.filter}/{row.metric}/{row.variable}": row.value for row in rows.itertuples()}


def compared(plant, *methods, **options):
    named = {str(index): method for index, method in enumerate(methods)}
    return scores(bench.compare(plant, named, latency=False, **JOB | options))


def driven():
    return Linear(B=[[0], [0.2]], steps=20)


def stored(kind, name, **options):
    return compared(driven(), kind(weights=str(WEIGHTS / f"{name}.safetensors"), **options))


def simulated(kind):
    record = bench.simulate(kind(), **JOB | {"runs": 2, "steps": 3})
    return {"x": record.x[1, -1, :3].tolist(), "y": record.y[1, -1, :3].tolist()}


def changed():
    scenario = Scenario(
        name="changed",
        truth={"CA0": {"per_run": [1.9, 2.0, 2.1]}},
        model={"R": 0.05},
        faults=[Fault(step=3, changes={"a": {"times": 0.9}})],
        dropout=0.3,
    )
    return compared(Cstr(), UKF(), scenario=scenario)


def signals():
    sine, pulse = plants.Sine((0.1,), (1.0,), 5.0), plants.Pulse((0.0,), (1.0,), 4.0)
    ramps, levels = plants.Ramps((0, 9), ((0,), (1,))), plants.Levels(((1,), (2,)), 2)
    signal = plants.Handover(plants.Sum((sine, pulse, ramps)), levels, 4)
    record = bench.simulate(Linear(B=[[0], [1]], excitation=signal), **JOB)
    return {"u": record.u[0, :, 0].tolist()}


def log(plant, steps):
    return bench.simulate(plant, **JOB | {"runs": 1, "steps": steps})


def smoothed():
    record = log(Continuous(), 5)
    y = record.y[0].clone()
    y[2] = torch.nan
    uneven = Record(y=y, u=record.u[0], time=[0, 0.5, 0.8, 1.5, 2.0, 3.2])
    results = bench.estimate(Continuous(), [EKF(), UKF()], uneven, smooth=True, compile=False)
    assert list(results.setup.smoothed) == ["ekf", "ukf"]
    frame = results.estimates()
    return {
        column: frame[column].tolist() for column in ("level", "level_std", "outflow_predicted")
    }


def fitted(plant, free):
    found = bench.fit(plant, log(plant, 12), free=free, starts=1, compile=False)
    assert {"value", "standard_error", "ci_low", "ci_high", "initial"} <= set(found.parameters)
    assert isinstance(found.plant, type(plant))
    assert isinstance(found.warnings, list)
    parameters = {key: found.parameters[key].tolist() for key in ("value", "standard_error")}
    return parameters | {"loglik": found.table.set_index("metric").value["loglik"]}


def warmed():
    u = np.sin(np.arange(24.0) / 3)[:, None]
    y = 0.1 * u.cumsum(0) + 0.01 * np.cos(np.arange(24.0) ** 2)[:, None]
    plant = plants.Logged(inputs=["pump"], outputs=["level"])
    method = bench.warm(plant, filters.RLS(na=2, nb=2), Record(y=y[:16], u=u[:16]))
    results = bench.estimate(plant, method, Record(y=y[16:], u=u[16:]), compile=False)
    return {"predicted": results.estimates().level_predicted.tolist()[-3:]}


def stepped():
    volume = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    stepper = Stepper(Cstr(V=volume), UKF())
    stepper.start([394.0])
    belief = stepper.step([1.0, 15.0], [393.5])
    belief.loglik.backward()
    assert belief.mode is None
    assert not belief.parameters
    parts = {name: getattr(belief, name) for name in ("mean", "cov", "predicted", "loglik")}
    return {name: part.flatten().tolist() for name, part in (parts | {"grad": volume.grad}).items()}


def predictors():
    kinds = "Persistence RLS RKF MlpRpe MlpElm MlpHybrid MlpHybridFd".split()
    return compared(driven(), *(getattr(filters, kind)() for kind in kinds))


def words(kind):
    own = WordyObserver(), LabelledUKF(), WordyUKF(), WordyUKF(1.0, 0.0, 2.0, False, True, 5.0)
    return compared(kind(saturation=0.4, delays=3), EKF(), UKF(), Joint(), *own)


BUILT_IN = (
    "BatchReactor2 BatchReactor3 CascadedTanks Cstr CustomTank Growth HeatedTank Linear Lorenz63 "
    "Lorenz96 MotorPump SingleTank SplitTank SteamGenerator Tclab ThreeTank WilliamsOtto"
)
IN_FLOAT64 = {
    "linear": lambda: compared(driven(), filters.OpenLoop(), KF(), KF(q_scale=2)),
    "kalman": lambda: compared(Cstr(), EKF(), UKF(), UKF(augment=True), filters.CKF()),
    "constrained": lambda: compared(plants.BatchReactor2(), filters.ICUKF(), filters.CUKF()),
    "joint": lambda: compared(Cstr(), Joint(), Joint(inner=UKF())),
    "predictors": predictors,
    "own discrete": lambda: compared(Discrete(), EKF(), filters.CUKF(), Observer(), DampedUKF()),
    "own continuous": lambda: compared(Continuous(), EKF(), Joint(), Observer(), DampedUKF()),
    "own hybrid": lambda: compared(Hybrid(), UKF(), filters.Threshold()),
    "own words, discrete": lambda: words(DiscreteWords),
    "own words, continuous": lambda: words(ContinuousWords),
    "scenario": changed,
    "signals": signals,
    "smoothed": smoothed,
    "warmed": warmed,
    "stepped": stepped,
    **{f"simulate {name}": partial(simulated, getattr(plants, name)) for name in BUILT_IN.split()},
}
LOOSER = {
    "particle": lambda: compared(Discrete(), PF(particles=20), Joint(inner=PF(particles=20))),
    "hybrid particle": lambda: compared(Hybrid(), filters.HybridPF(particles=20), steps=4),
    "ensemble": lambda: compared(driven(), filters.EnKF(members=10)),
    "distilled": lambda: stored(filters.Distilled, "default"),
    "distilled, paper": lambda: stored(filters.Distilled, "paper", form="paper"),
    "narx": lambda: stored(filters.NARX, "narx"),
    "adaptive": lambda: stored(filters.AdaptiveNN, "adaptive"),
    "adaptive, on line": lambda: stored(filters.AdaptiveNNOnline, "adaptive"),
    # A search stops at a tolerance of its own, well above round-off.
    "fit": lambda: fitted(Linear(), ["R"]),
    "fit own words": lambda: fitted(DiscreteWords(), ["D"]),
}
CASES = IN_FLOAT64 | LOOSER


@pytest.mark.parametrize("case", CASES)
def test_seeded_figures(case):
    found, tolerance = CASES[case](), FLOAT64 if case in IN_FLOAT64 else FLOAT32
    for name, value in EXPECTED[case].items():
        assert found[name] == pytest.approx(value, rel=tolerance, abs=1e-12), name


def test_an_own_filter_may_refuse_a_plant():
    with pytest.raises(plants.InputError, match="negative"):
        compared(Discrete(), Observer(gain=-1))


def test_own_words_survive_a_plant_file(tmp_path):
    bench.save_plant(DiscreteWords(D=0.2, angles=2, integrator=0.1), tmp_path / "plant.yaml")
    plant = bench.load_plant(tmp_path / "plant.yaml")
    assert (plant.D, plant.angles, plant.integrator) == (0.2, 2, 0.1)


def has(thing, names):
    return all(hasattr(thing, name) for name in names.split())


def test_what_results_hold():
    narx = filters.NARX(weights=str(WEIGHTS / "narx.safetensors"))
    methods = {"kf": KF(), "narx": narx, "own": Observer()}
    results = bench.compare(driven(), methods, latency=False, **JOB)
    assert isinstance(results, bench.Results)
    columns = "plant scenario filter metric variable value ci_low ci_high runs failed"
    assert set(columns.split()) <= set(results.table)
    assert {"filter", "run", "step"} <= set(results.failures)
    columns = "filter time x1 x1_std y1_measured y1_predicted y1_predicted_std loglik effort"
    assert set(columns.split()) <= set(results.estimates(run=1))
    assert isinstance(results.plant, Linear)
    assert isinstance(results.model, Linear)
    assert has(results.record, "y u x mode time")
    assert results.record.x.shape == (3, 7, 2)
    trace = results.traces["kf"]
    assert trace.mean.shape == trace.std.shape == (3, 7, 2)
    assert trace.predicted.shape == trace.predicted_std.shape == (3, 7, 1)
    assert trace.loglik.shape == results.traces["own"].extras["effort"].shape == (3, 7)
    assert trace.mode is None
    assert len(results.samples["kf"]["rmse", "x1"]) == 3
    profile = results.profiles["kf"]
    value, low, high = profile.figures["rmse", "x1"]
    assert len(value) == len(low) == len(high) == len(profile.time)
    assert ("nees", "all") in profile.figures
    assert has(results.training["narx"], "seconds curves weights")
    assert has(results.setup, "threads block_size compiled smoothed float32")
    assert (results.setup.steps, results.setup.device, results.setup.dtype) == (6, "cpu", "float64")


def test_what_a_stepper_and_a_study_give():
    belief = Stepper(Discrete(), Joint()).start([[1.0], [1.1], [0.9]])
    mean, deviation = belief.parameters["kept"]
    assert mean.shape == deviation.shape == (3,)
    assert Stepper(Hybrid(), UKF()).start([0.1]).mode == 1
    narx = bench.train(driven(), filters.NARX(weights=str(WEIGHTS / "narx.safetensors")))
    assert Stepper(driven(), narx).start([0.3]).mean.shape == (2,)
    options = {"hybrid_pf": {"particles": 10}}
    study = bench.reproduce("cadini", runs=2, steps=2, compile=False, filter_options=options)
    assert has(study, "claims table figures")
