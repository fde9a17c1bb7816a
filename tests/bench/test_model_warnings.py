"""Plants that would give a wrong number without a word."""

import copy
import random
import re

import numpy as np
import pandas as pd
import pytest
import torch

from filterbench.bench import (
    Record,
    Scenario,
    compare,
    estimate,
    export,
    fit,
    load_plant,
    read_log,
    save_plant,
    simulate,
)
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.checks import allowing_for_noise, check_integrator_at, check_model
from filterbench.bench.engine.checks.missing_slopes import check_slopes
from filterbench.filters import EKF, KF, UKF
from filterbench.plants import Cstr, InputError, Linear, Lookup, Plant
from support import catalogue, column, custom_plant

LOG = Record(y=column(7, 4.3, 3.2, 2.3, 2, 1.6))
POINTS, VALUES = column(0, 1, 2, 4)[:, 0], column(0, 3, 5, 6)[:, 0]
TABLE = torch.tensor(np.interp(np.arange(401) / 100, POINTS, VALUES))
QUICK = {"latency": False, "compile": False}


def two_decays(**settings):
    usual = {"A": np.diag([0.9, 0.5]), "C": [[1, 1]], "x0": (0, 0), "Q": 0, "R": 0.01}
    return Linear(**usual | settings)


def gauge(measure):
    return custom_plant(lambda x, w: x, measure, x0=1.5, P0=0.04, Q=0, R=0.09)


def indexed(x):
    return TABLE[(100 * x).round().long()]


@pytest.mark.parametrize("variance", [1e10, 1e16])
def test_a_huge_prior_is_warned_of(variance, caplog):
    plant = two_decays(P0=variance)
    estimate(plant, KF(), LOG, smooth=True, **QUICK)
    fit(plant, LOG, free=["R"], starts=1, iterations=1, compile=False)
    compare(plant, KF(), runs=2, steps=2, **QUICK)
    assert caplog.text.count("P0 gives") == 3


def test_the_prior_that_the_warning_offers_gives_the_right_result(caplog):
    check_model(two_decays(P0=1e16), [KF()], torch.float64)
    offered = float(re.search(r"Lower it to (\S+)", caplog.text)[1])
    trace = estimate(two_decays(P0=offered), KF(), LOG, smooth=True, **QUICK).traces["kf"]
    assert caplog.text.count("P0 gives") == 1
    np.testing.assert_allclose(trace.mean[0, 0], [2.475252, 4.463149], atol=1e-5)
    np.testing.assert_allclose(trace.std[0, 0], [0.086459, 0.145529], atol=1e-5)
    np.testing.assert_allclose(trace.mean[0, -1], [1.461612, 0.139473], atol=1e-5)


@pytest.mark.parametrize(
    ("settings", "dtype", "warns"),
    [
        ({"P0": 1e8}, torch.float64, False),
        ({"P0": 1e8}, torch.float32, True),
        ({"P0": 1e16, "R": 1e12}, torch.float64, False),
        ({"P0": 1e16, "C": [[1e-6, 1e-6]]}, torch.float64, False),
        ({"P0": 1, "R": 1e-14}, torch.float64, True),
        ({"P0": 1, "R": 1e-14, "Q": 1}, torch.float64, False),
        ({"P0": 1, "R": 0}, torch.float64, False),
        ({"P0": (1, 1e16), "C": [[1, 0]]}, torch.float64, False),
        ({"P0": (1, 1e16), "C": [[1, 0]], "A": [[1, 1], [0, 1]]}, torch.float64, True),
    ],
)
def test_a_prior_is_judged_against_what_the_sensors_resolve(settings, dtype, warns, caplog):
    check_model(two_decays(**settings), [KF()], dtype)
    assert ("P0 gives" in caplog.text) == warns


def test_an_indexed_table_is_warned_of_where_slopes_are_needed(caplog):
    estimate(gauge(indexed), UKF(), Record(y=[[4.5]]), **QUICK)
    assert "Lookup" not in caplog.text
    estimate(gauge(indexed), EKF(), Record(y=[[4.5]]), **QUICK)
    assert re.search(r"The output x .* no slope.*Lookup", caplog.text)


@pytest.mark.parametrize(
    ("step", "warns"),
    [
        (indexed, True),
        (lambda x: x - 0.1 * indexed(x), True),
        (lambda x: x.detach(), True),
        (lambda x: indexed(x + 2.4), True),  # which ends within a deviation
        (Lookup(POINTS, VALUES), False),
        (lambda x: (x - 1.5) ** 3, False),
        (lambda x: x.clamp(max=1.45), False),
        (lambda x: x + (x > 1.55), False),
        (lambda x: (40 * x).sin(), False),
        (lambda x: 0 * x + 2, False),
    ],
)
def test_a_missing_slope_is_told_from_a_flat_or_kinked_curve(step, warns, caplog):
    check_slopes(custom_plant(lambda x, w: step(x), x0=1.5, P0=0.04, Q=0))
    assert ("The state x" in caplog.text) == warns


@pytest.mark.parametrize(
    "noise",
    [
        torch.randn_like,
        lambda x: torch.rand(x.shape) < 1e-12,
        lambda x: 1e-30 * np.random.normal(),
        lambda x: np.random.default_rng().normal(),
        lambda x: random.random(),
    ],
)
@pytest.mark.parametrize("method", ["step", "measure"])
def test_a_plant_that_draws_its_own_noise_is_warned_of_and_never_compiled(noise, method, caplog):
    physics = {"step": lambda x, w: x, method: lambda x, *w: x + noise(x)}
    plant = custom_plant(**physics)
    record = simulate(plant, steps=3, compile=True)
    assert not estimate(plant, UKF(), record, compile=True, latency=False).setup.compiled
    assert not compare(plant, UKF(), runs=2, steps=2, compile=True, latency=False).setup.compiled
    fit(plant, record, free=["R"], starts=1, iterations=1, compile=True)
    assert len(re.findall(rf"Custom.{method} draws random.* Q .*`disturbances`", caplog.text)) == 4
    assert "runs on torch" not in caplog.text


def test_an_export_warns_as_a_job_does_and_refuses_a_plants_own_noise(tmp_path, caplog):
    export(gauge(lambda x: x.detach()), EKF(), tmp_path)
    assert "no slope" in caplog.text
    with pytest.raises(InputError, match=r"draws random numbers.* cannot be exported"):
        export(gauge(lambda x: x + 1e-30 * random.random()), EKF(), tmp_path)


@pytest.mark.parametrize("name", catalogue.PLANTS)
def test_no_built_in_plant_is_warned_of(name, caplog):
    plant = catalogue.plant(name)
    u = simulate(plant, runs=32, steps=1, compile=False).u
    model = copy.copy(plant.assumed_model())
    model.__class__ = type("Own", (type(model),), {})  # some checks are only for a user's class
    for dtype in (torch.float64, torch.float32):
        check_model(model, [EKF()], dtype)
    assert allowing_for_noise(runtime := Runtime.choose("cpu"), model) is runtime
    assert check_integrator_at(plant, u)
    assert not caplog.text


@pytest.mark.parametrize("compile", [False, True])
def test_a_constant_outside_the_class_works_in_the_jobs_dtype(compile):
    def by_hand(x):
        i = torch.searchsorted(POINTS, x.detach().contiguous()).clamp(1, 3) - 1
        return VALUES[i] + (VALUES.diff() / POINTS.diff())[i] * (x - POINTS[i])

    record = Record(y=column(4.5, np.nan))
    results = estimate(gauge(by_hand), EKF(), record, dtype="float32", compile=compile)
    assert not results.setup.obstacles
    assert results.traces["ekf"].mean[0, -1] == pytest.approx(1.66, abs=1e-5)


@pytest.mark.parametrize(("own", "job"), [(torch.float64, "float32"), (torch.float32, "float64")])
def test_a_product_with_a_constant_of_another_dtype_is_traced_to_its_line(own, job):
    matrix = torch.ones(1, 1, dtype=own)
    plant = gauge(lambda x: torch.tensordot(matrix, x, 1))
    with pytest.raises(InputError, match=r"warnings\.py, line \d+.*tensordot.*class attribute"):
        estimate(plant, EKF(), Record(y=[[4.5]]), dtype=job)


class Affine(Plant):
    states = outputs = ("x",)
    x0, P0, Q, R = 0.0, 0.0, 0.0, 0.01
    c = (0.3, 0.5)
    labels, ragged = ("a", "b"), ((1, 2), (3,))

    def step(self, x, u, w):
        return self.c[0] * x + self.c[1]


@pytest.mark.parametrize("kind", [tuple, list])
def test_tuples_and_lists_of_numbers_are_parameters(kind, tmp_path):
    record = Record(y=column(0, 1, 1.5, 1.75, 1.875))
    found = fit(Affine(c=kind(Affine.c)), record, free=["c"], starts=1, compile=False)
    assert dict(found.parameters["value"]) == pytest.approx({"c.1": 0.5, "c.2": 1}, abs=1e-5)
    assert type(found.plant.c) is kind
    save_plant(found.plant, tmp_path / "plant.yaml")
    assert list(load_plant(tmp_path / "plant.yaml").c) == list(found.plant.c)


def test_a_tuple_varies_and_scales_as_a_tensor_does():
    assert not {"labels", "ragged", "uncertain"} & set(Affine().parameters())
    varied = simulate(Affine().vary(c=[(0, 1), (0, 2)]), runs=2, steps=1)
    assert varied.x[:, 1, 0].tolist() == [1, 2]
    assert simulate(Affine(), scenario=Scenario(truth={"c": {"times": 4}}), steps=1).x[0, 1] == 2


def test_a_misspelt_declaration_is_warned_of(caplog):
    settings = {"delay": {"u": 1.0}, "angle": (0.5, 1.0)}
    kind = type("Misspelt", (Linear,), settings | {"spin": lambda self: self.angle})
    simulate(kind(), steps=1)
    assert caplog.messages == ["Nothing reads Misspelt.delay. Did you mean delays?"]


def test_numpy_in_the_physics_is_named_as_the_cause():
    kind = type("Tabled", (Linear,), {"measure": lambda _, x: [np.interp(x[0], [0, 1], [0, 2])]})
    with pytest.raises(InputError, match="Use torch in place of NumPy"):
        simulate(kind(), steps=1)


def test_columns_in_another_order_than_the_plants_are_warned_of(caplog):
    log = pd.DataFrame({"F": [1.0, 1.1], "Fc": [15.0, 14.0], "T": [390.0, 391.0]})
    read_log(log, Cstr(), u=["F", "Fc"])
    assert "is read as" not in caplog.text
    read_log(log, Cstr(), u=["Fc", "F"])
    assert "Column 'Fc' is read as F, not as Fc" in caplog.text


def test_a_plant_file_with_another_dt_is_warned_of_once(cli):
    save_plant(Cstr(), "plant.yaml")
    line = "run -m plant_file=plant.yaml plant.dt=0.05,0.2 --cfg job".split()
    assert cli(*line).count("does not rescale") == 1
    assert "does not rescale" not in cli(*line, "plant.Q=0.01")
