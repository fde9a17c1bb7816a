"""A program written against 0.2.0 gets the figures that it got then. Never regenerate them."""

import json
import subprocess
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch

from filterbench import bench, filters, plants
from filterbench.bench import Fault, Record, Scenario, Stepper
from filterbench.filters import EKF, KF, PF, UKF, Estimate, Filter, Joint, tunable
from filterbench.plants import ContinuousPlant, Linear, Lookup, Plant, RandomSteps

RECORDED = Path(__file__).with_name("0_2_0_program.json")
WEIGHTS = Path(__file__).parents[1] / "samples" / "2" / "weights"
FLOAT64, FLOAT32 = 1e-7, 1e-4
JOB = {"runs": 3, "steps": 5, "seed": 2, "device": "cpu", "compile": False}
METRICS = ("rmse", "prediction_rmse", "loglik", "nees", "mode_error", "downweighted", "tuned")


class Pipe(ContinuousPlant):
    states, inputs, outputs = ("flow", "heat"), ("valve", "burner"), ("meter", "heat")
    units = {"time": "s", "flow": "l/s", "valve": "%", "heat": "K"}
    x0, P0, Q, R = (1.0, 0.5), 0.04, 0.01, 0.02
    dt, substeps = 0.5, 1
    loss = 0.4
    uncertain = ("loss",)
    delays = {"valve": 0.7, "burner": 0.5}
    saturation = {"meter": (None, 2.4), "heat": (0.45, None)}
    calibration = Lookup([0, 1, 2, 4], [0, 2, 3, 3.5])
    excitation = RandomSteps(low=(0.5, 0.0), high=(2.0, 0.5), hold=1)

    def derivative(self, x, u, w):
        return u[0] - x[0], u[1] - self.loss * x[0] * x[1] + 0.1 * torch.sin(self.time)

    def measure(self, x, u):
        return self.calibration(x[0]) + 0.1 * u[0], x[1]


class LongerPipe(Pipe):
    delays = {"valve": 1.2}
    saturation = {}


class Shaft(Plant):
    states, outputs = ("angle", "speed"), ("angle",)
    x0, P0, Q, R = (3.0, 0.1), (0.04, 0.01), 1e-3, 0.02
    angles = ("angle",)

    def step(self, x, u, w):
        return x[0] + x[1], 0.95 * x[1]


class Motor(ContinuousPlant):
    states, inputs, outputs = ("current", "speed"), ("voltage",), ("speed",)
    x0, P0, Q, R, dt, substeps = (0.0, 0.0), 0.01, 1e-4, 1e-3, 0.5, 1
    integrator = "implicit"
    excitation = plants.Levels([[1.0]])

    def derivative(self, x, u, w):
        return 300 * (u[0] - x[0]), x[0] - x[1]


class Feeder(Plant):
    states = outputs = ("level",)
    modes, transitions = (0, 1), ((0.6, 0.4), (0.3, 0.7))
    x0, P0, Q, R = 0.0, 0.01, 0.01, 0.04

    def step(self, x, u, w):
        return (0.8 * x[0] + self.mode,)


class OwnWords(Plant):
    """These have the form of declarations, but the plant reads them, so they are its own."""

    states, inputs, outputs = ("a", "b"), ("push",), ("a",)
    x0, P0, Q, R = (3.0, 4.0), 0.1, 0.01, 0.05
    angles, delays, saturation = ("a",), {"push": 2.0}, {"a": (0.0, 1.0)}
    transitions, integrator, D = ((0.9, 0.1), (0.2, 0.8)), "leaky", [[0.5]]
    excitation = RandomSteps(low=(0.5,), high=(2.0,), hold=2)

    def step(self, x, u, w):
        (aa, ab), (ba, bb) = self.transitions
        push = u[0] * self.D[0][0] / self.delays["push"] + self.saturation["a"][1]
        leak = 0.1 * len(self.angles) * (self.integrator == "leaky")
        return aa * x[0] + ab * x[1] + push, ba * x[0] + (bb - leak) * x[1]


class FreeWords(Plant):
    """Parameters whose names were free in 0.2.0, and so belong to the user for good."""

    states, inputs, outputs = ("a", "b"), ("push",), ("a",)
    x0, P0, Q, R = (3.0, 4.0), 0.1, 0.01, 0.05
    gain, offset, delay, every, diffusion, period, position, unit = 2.0, 0.3, 1.5, 2, 0.1, 7, 1, 3
    uncertain = ("gain", "offset")
    excitation = RandomSteps(low=(0.5,), high=(2.0,), hold=2)

    def step(self, x, u, w):
        mixed = self.diffusion * (x[1] - x[0]) * self.every / self.delay
        return x[0] + mixed, x[1] - mixed + u[0] * self.position * self.unit / self.period

    def measure(self, x):
        return (self.gain * x[0] + self.offset,)


@dataclass(frozen=True)
class Smoothing(Filter):
    gain: float = tunable(0.05, low=0.01, high=1, log=True)

    def start(self, model, y):
        return y, Estimate(mean=y)

    def step(self, model, state, u, y):
        state = state + self.gain * (y - state)
        return state, Estimate(mean=state)


@dataclass(frozen=True)
class Reader(Filter):
    """It reads the plant's declarations as they were written, and has diagnostics of its own."""

    def start(self, model, y):
        return self.step(model, model.x0[:, None].expand(-1, y.shape[-1]), 0 * y, y)

    def step(self, model, state, u, y):
        x = model.advance(state, u)
        x = x + 0.1 * model.delays["valve"] * (y - model.observe(x))
        own = {"mae": x[0] * model.saturation["meter"][1], "crps": x[1] * len(model.units["flow"])}
        return x, Estimate(mean=x, diagnostics=own)


@dataclass(frozen=True)
class ReportingUKF(UKF):
    def update(self, model, belief, y):
        state, estimate = super().update(model, belief, y)
        return state, estimate._replace(diagnostics={"spread": estimate.cov[0, 0]})


@dataclass(frozen=True)
class FadingEKF(EKF):
    fading: float = 1.2

    def predict(self, model, belief, u):
        return super().predict(model, belief._replace(cov=self.fading * belief.cov), u)


@dataclass(frozen=True)
class OwnRobustEKF(EKF):
    """Its `robust` is its own, though the value is one that the base class knows."""

    robust: str = "gate"

    def update(self, model, belief, y):
        return super().update(model, belief, y.clamp(-0.5, 0.5) if self.robust == "gate" else y)


def scores(table, metrics=METRICS):
    rows = table[table.metric.isin(metrics)].dropna(subset="value")
    return {f"{row.filter}/{row.metric}/{row.variable}": row.value for row in rows.itertuples()}


def columns(frame):
    return frame.select_dtypes("number").dropna(axis=1).to_dict("list")


def compared(plant, *methods, metrics=METRICS, **options):
    named = {str(index): method for index, method in enumerate(methods)}
    return scores(bench.compare(plant, named, latency=False, **JOB | options).table, metrics)


def log(plant, steps=5):
    return bench.simulate(plant, **JOB | {"runs": 1, "steps": steps})


def logged(plant):
    return columns(bench.as_log(log(plant, 3), plant))


def direct(**settings):
    inputs = RandomSteps(low=(-1.0,), high=(1.0,), hold=1)
    return Linear(A=0.8, B=1, C=1, D=2, excitation=inputs, **settings)


def changed():
    scenario = Scenario(
        truth={"delays": {"valve": 1.0}, "saturation": {"meter": (None, 2.0)}},
        model={"delays": {"burner": 0.0}, "saturation": None},
        faults=[Fault(step=3, changes={"saturation": {"heat": (0.6, 0.7)}})],
        outliers=0.3,
        outlier_scale=4,
    )
    return compared(Pipe(), EKF(), scenario=scenario)


def smoothed():
    record = log(Pipe())
    y, y_std = record.y[0].clone(), torch.linspace(0.1, 0.3, 12).reshape(6, 2)
    y[2, 0] = torch.nan
    uneven = Record(y=y, u=record.u[0], time=[0, 0.5, 0.9, 1.5, 2.0, 3.2], y_std=y_std)
    methods = [EKF(), ReportingUKF()]
    results = bench.estimate(Pipe(), methods, uneven, smooth=True, latency=False, compile=False)
    assert list(results.setup.smoothed) == ["ekf", "reporting_ukf"]
    return columns(results.estimates())


def joint_on_a_log():
    plant, method = FreeWords(), Joint(inner=UKF(), parameters=["gain"], spread=0.1, drift=0.05)
    return columns(bench.estimate(plant, method, log(plant), compile=False).estimates())


def stepped():
    stepper = Stepper(Pipe(), Joint(drift=0.01), compile=False)
    stepper.start([2.1, 0.5], u_now=[1.0, 0.2])
    stepper.step([1.0, 0.2], [2.4, 0.6], u_now=[1.5, 0.1])
    belief = stepper.step([1.5, 0.1], [2.2, 0.45], u_now=[0.5, 0.3], y_std=[0.1, 0.2])
    parts = {name: getattr(belief, name) for name in ("mean", "cov", "predicted", "loglik")}
    parts["loss"] = torch.stack(belief.parameters["loss"])
    return {name: part.flatten().tolist() for name, part in parts.items()}


def fitted(plant, free, **options):
    found = bench.fit(plant, log(plant, 8), free=free, starts=1, compile=False, **options)
    return columns(found.parameters[["value", "standard_error"]])


def exported():
    found = bench.export(Pipe(), EKF(), "firmware", prefix="pipe")
    assert found.difference < 1e-9
    assert min(found.operations, found.code_bytes, found.state_bytes) > 0
    assert "l/s" in Path("firmware/pipe.h").read_text(encoding="utf-8")
    subprocess.run("cc pipe.c example.c -lm -o example".split(), cwd="firmware", check=True)
    rows = Path("firmware/test_input.csv").read_bytes()
    printed = subprocess.run("firmware/example", input=rows, capture_output=True, check=True)
    return {"last row": [float(cell) for cell in printed.stdout.splitlines()[-1].split(b",")]}


def stored(kind, name):
    method = kind(weights=str(WEIGHTS / f"{name}.safetensors"))
    return compared(Linear(B=[[0], [0.2]], steps=20), method)


NEW_PLANTS = "Battery LorenzTaylor RangeBearing SurgeTank".split()
IN_FLOAT64 = {
    "pipe": lambda: compared(Pipe(), EKF(), UKF(), filters.IEKF(), filters.IPLF(), Joint()),
    "pipe, subclass": lambda: compared(LongerPipe(), EKF(), filters.MHE(horizon=1), steps=3),
    "pipe, keywords": lambda: compared(Pipe(delays={"valve": 0.2}, saturation=None), UKF()),
    "pipe, replaced": lambda: compared(Pipe().replace(saturation={"heat": (0, 0.5)}), EKF()),
    "pipe, scenario": changed,
    "pipe, own filter": lambda: compared(Pipe(), Reader(), metrics=("crps", "mae")),
    "angles": lambda: compared(Shaft(), EKF(), UKF(), filters.Persistence()),
    "angles, keyword": lambda: compared(Linear(A=1, C=1, x0=3.1, angles=("x1", "y1")), KF()),
    "implicit": lambda: compared(Motor(), EKF(), steps=2),
    "transitions": lambda: compared(Feeder(), filters.IMM(), EKF()),
    "feedthrough": lambda: compared(direct(delays={"u1": 1.5}), KF(), KF(r_scale={"y1": 4})),
    "own words": lambda: compared(OwnWords(), EKF(), UKF()),
    "own words, keywords": lambda: compared(OwnWords(delays={"push": 4}, D=[[2]]), EKF()),
    "free words": lambda: compared(FreeWords(gain=1.5, delay=2), EKF(), Joint()),
    "subclasses": lambda: compared(
        Linear(), ReportingUKF(), FadingEKF(q_scale=[2, 3]), OwnRobustEKF()
    ),
    "robust": lambda: compared(
        Linear(), KF(robust="gate", robust_constant=1), EKF(robust="student"), scenario="outliers"
    ),
    "tuned": lambda: compared(Linear(A=1, C=1, Q=1, R=1), Smoothing(), steps=3, tune=True),
    "joint on a log": joint_on_a_log,
    "smoothed": smoothed,
    "stepped": stepped,
    "exported": exported,
    "log of pipe": lambda: logged(Pipe()),
    **{f"log of {name}": partial(logged, getattr(plants, name)()) for name in NEW_PLANTS},
}
LOOSER = {
    "particles": lambda: compared(Pipe(), PF(particles=20), filters.EnKF(members=10)),
    "particles, angles": lambda: compared(Shaft(), filters.AdaptedPF(particles=20)),
    "particles, transitions": lambda: compared(Feeder(), filters.RBPF(particles=10)),
    "distilled": lambda: stored(filters.Distilled, "default"),
    "kalman net": lambda: stored(filters.KalmanNet, "kalman_net"),
    # A search stops at a tolerance of its own, well above round-off.
    "fit": lambda: fitted(direct(delays={"u1": 1}), ["D"], filter=ReportingUKF()),
    "fit free words": lambda: fitted(FreeWords(), ["period"]),
}
CASES = IN_FLOAT64 | LOOSER

OWN = """\
from filterbench.plants import ContinuousPlant, RandomSteps


class Mixer(ContinuousPlant):
    states, inputs, outputs = ("level", "angle"), ("feed", "drive"), ("level", "angle")
    units = {"level": "m"}
    x0, P0, Q, R, substeps = (1.0, 3.0), 0.04, 0.01, 0.02, 1
    delays, saturation, angles = {"feed": 1.5, "drive": 1}, {"level": (0, 1.2)}, ("angle",)
    excitation = RandomSteps(low=(0.2, 0.0), high=(0.8, 0.3), hold=1)

    def derivative(self, x, u, w):
        return u[0] - 0.5 * x[0], u[1]


class Valve(Mixer):
    delays = {"feed": 0.25}

    def derivative(self, x, u, w):
        return self.delays["feed"] * u[0] - 0.5 * x[0], u[1]
"""
MIXER = "plant=mine.py:Mixer"
COMMANDS = {
    "one delay": f"{MIXER} plant.delays.feed=0.5",
    "cleared": f"{MIXER} plant.delays=null plant.saturation=null plant.angles=[]",
    "one limit": f"{MIXER} plant.saturation.level=[0.9,null] plant.integrator=implicit",
    "scenario": f"{MIXER} scenario.truth.delays.feed=3 scenario.model.saturation.level=[null,1]",
    "own word": "plant=mine.py:Valve plant.delays.feed=0.5",
    "built-in": "plant=linear plant.B=[[0],[1]] plant.D=[[2]] plant.saturation.y1=[-0.2,0.2]",
    "config": "--config-dir conf plant=slow plant.delays.drive=2",
    "plant file": "plant_file=plant.yaml",
    "plant file, changed": "plant_file=plant.yaml plant.delays.drive=0 plant.angles=[]",
}
CONFIG = "_target_: mine.py:Mixer\ndelays: {feed: 2.5}\nsaturation: {level: [0.8, 1.1]}\n"


def commanded(cli, line, plant_file):
    Path("conf/plant").mkdir(parents=True)
    for name, text in {
        "mine.py": OWN,
        "plant.yaml": plant_file,
        "conf/plant/slow.yaml": CONFIG,
    }.items():
        Path(name).write_text(text, encoding="utf-8")
    job = "filter=ukf runs=3 steps=5 compile=false latency=false report=false out=o"
    cli("run", *line.split(), *job.split())
    return scores(pd.read_csv("o/results.csv"))


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return json.loads(RECORDED.read_text(encoding="utf-8"))


def assert_as_then(found, then, tolerance=FLOAT64):
    assert then
    for name, value in then.items():
        assert found[name] == pytest.approx(value, rel=tolerance, abs=1e-12), name


@pytest.mark.parametrize("case", CASES)
def test_seeded_figures(case, recorded):
    tolerance = FLOAT64 if case in IN_FLOAT64 else FLOAT32
    assert_as_then(CASES[case](), recorded["python"][case], tolerance)


@pytest.mark.parametrize("case", COMMANDS)
def test_commands(case, recorded, cli):
    found = commanded(cli, COMMANDS[case], recorded["plant.yaml"])
    assert_as_then(found, recorded["commands"][case])


def test_declarations_read_back_as_they_were_written(tmp_path):
    bench.save_plant(Pipe(delays={"valve": 1}, saturation={"heat": (0, 1)}), tmp_path / "p.yaml")
    plant = bench.load_plant(tmp_path / "p.yaml")
    assert plant.delays == {"valve": 1, "burner": 0.5}
    assert [*map(list, plant.saturation.values())] == [[None, 2.4], [0, 1]]
    assert (plant.units["flow"], plant.outputs) == ("l/s", ("meter", "heat"))
    assert (Shaft().angles, Motor().integrator) == (("angle",), "implicit")
    assert plants.RangeBearing().angles == ("bearing",)
