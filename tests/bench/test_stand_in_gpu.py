"""Whole jobs on a stand-in for a GPU give the CPU's results, and cross to the host by the chunk."""

import dataclasses
import functools
import re

import pandas as pd
import pytest
import torch

from filterbench.bench import Record, Scenario, compare, estimate, fit, simulate, train
from filterbench.bench.engine import blocks
from filterbench.filters import EKF, KF, PF, UKF, Distilled
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.plants import Cstr, InputError, Linear
from support import catalogue, custom_plant, scores, stand_in

EAGER = {"compile": False, "latency": False}
LEARNED = [name for name in catalogue.FILTERS if isinstance(catalogue.method(name), LearnedFilter)]


def slow_but(names, *quick):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in names]


def on_both(job, *arguments, free_bytes=2**33, **options):
    expected = job(*arguments, device="cpu", **options)
    with stand_in.gpu(free_bytes) as traffic:
        found = job(*arguments, device="cuda", **options)
    assert traffic.operations > 100
    return expected, found


def assert_same(expected, found):
    assert found.setup.device == "meta"
    pd.testing.assert_frame_equal(scores(found.table), scores(expected.table), rtol=1e-9)
    pd.testing.assert_frame_equal(found.estimates(), expected.estimates(), rtol=1e-9)


def quick(plant):
    """The same physics in fewer operations."""
    if hasattr(plant, "substeps") and plant.assumed_model() is plant:
        plant = plant.replace(dt=plant.dt / plant.substeps, substeps=1)
    return (type(plant)(size=9) if hasattr(plant, "size") else plant).replace(burn_in=0)


def a_plant_for(method):
    for name in ("linear", "cstr", *catalogue.PLANTS):
        try:
            method.check((plant := quick(catalogue.plant(name))).assumed_model())
        except InputError:
            continue
        return plant
    raise AssertionError(f"{method.name} runs on no plant")


def test_the_stand_in_refuses_and_counts_what_a_gpu_would():
    with stand_in.gpu() as traffic:
        x = torch.tensor([1.0, -2.0], device=stand_in.DEVICE)
        y = x[[1, 0]] * torch.tensor(2.0)
        assert (y.tolist(), y.sum().item(), len(y[y > 0])) == ([-4, 2], -2, 1)
        assert (traffic.uploads.total(), traffic.waits.total()) == (2, 3)
        for mixed in (lambda: x + torch.ones(2), lambda: torch.ones(2)[x.long()]):
            with pytest.raises(AssertionError, match="mixes devices"):
                mixed()
        stray = custom_plant(lambda x, w: x * torch.ones(1, 1))
        with pytest.raises(AssertionError, match="mixes devices"):
            simulate(stray, steps=2, device="cuda", compile=False)


def test_compare():
    plant, filters = quick(Cstr(input_noise=0.01)), [EKF(), UKF(), PF(particles=20)]
    size = {"runs": 70, "steps": 5, "scenario": Scenario(dropout=0.2)}
    assert_same(*on_both(compare, plant, filters, compile=False, **size))


def test_noise_on_the_device_is_the_cpus_and_the_host_sends_none(monkeypatch):
    plant = quick(Cstr(input_noise=0.01))
    plant = plant.replace(excitation=dataclasses.replace(plant.excitation, hold=1))
    job = functools.partial(simulate, plant, scenario=Scenario(dropout=0.2), noise="device")
    expected, found = on_both(job, runs=3, steps=3, compile=False)
    torch.testing.assert_close(found.y, expected.y, rtol=0, atol=0, equal_nan=True)
    assert not extra_crossings(monkeypatch, job)


def test_estimate_with_smoothing_over_a_gap():
    made = simulate(plant := quick(Cstr()), steps=5, compile=False)
    time = plant.dt * torch.tensor([0, 1, 2, 4.5, 5, 6], dtype=torch.float64)
    record = Record(y=made.y, u=made.u, x=made.x, time=time)
    assert_same(*on_both(estimate, plant, [EKF(), UKF()], record, smooth=True, **EAGER))


def test_fit():
    record = simulate(Linear(), steps=6, compile=False)
    options = {"free": ["R", "x0"], "starts": 2, "iterations": 2, "compile": False}
    expected, found = on_both(fit, Linear(), record, **options)
    pd.testing.assert_frame_equal(found.parameters, expected.parameters, rtol=1e-7)


@pytest.mark.parametrize("name", [*LEARNED, "paper"])
def test_training(name, tmp_path, monkeypatch):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
    method = catalogue.method("nn_ukf" if name == "paper" else name)
    if isinstance(method, Distilled):  # two epochs, so that it learns from its own beliefs too
        method = dataclasses.replace(
            method, epochs=2, form="paper" if name == "paper" else "default"
        )
    expected, found = on_both(train, a_plant_for(method), method, compile=False)
    torch.testing.assert_close(found.learned, expected.learned)
    assert len(list(tmp_path.glob("*.safetensors"))) == 2


def extra_crossings(monkeypatch, job):
    """What crosses more often when every chunk has more rows."""
    monkeypatch.setattr(blocks, "_LEAST_LAPS", 1)
    monkeypatch.setattr("filterbench.bench.jobs.loop._OPENING_ROWS", 1)
    counts = []
    for steps in (1, 3):
        with stand_in.gpu() as traffic:
            job(steps=steps, runs=2, device="cuda", compile=False)
        counts.append(traffic.crossings)
    return dict(counts[1] - counts[0])


@pytest.mark.parametrize("name", slow_but(catalogue.PLANTS, "cstr", "heated_tank"))
def test_no_row_of_a_simulation_crosses_to_the_host(name, monkeypatch):
    plant = quick(catalogue.plant(name))
    if hasattr(plant.excitation, "hold"):
        plant = plant.replace(excitation=dataclasses.replace(plant.excitation, hold=1))
    crossings = extra_crossings(monkeypatch, lambda **size: simulate(plant, **size))
    # The host draws each new level of a random input.
    assert not [place for place in crossings if ".randomness:" not in place]
    assert sum(crossings.values()) <= 2


@pytest.mark.parametrize("name", slow_but(catalogue.FILTERS, "ukf", "pf", "joint_ekf"))
def test_no_row_of_a_filter_crosses_to_the_host(name, monkeypatch):
    method = catalogue.method(name)
    method = train(plant := a_plant_for(method), method, device="cpu")
    assert not extra_crossings(
        monkeypatch, lambda **size: compare(plant, method, latency=False, **size)
    )


def test_only_data_and_kept_results_cross_with_each_chunk(monkeypatch):
    counts, plant = [], quick(Cstr(input_noise=0.01))
    for laps in (1, 2):
        monkeypatch.setattr(blocks, "_LEAST_LAPS", laps)
        with stand_in.gpu() as traffic:
            compare(plant, EKF(), runs=2, steps=3, device="cuda", **EAGER)
        counts.append(traffic.crossings)
    modules = {re.findall(r"(\w+):", place)[0] for place in counts[1] - counts[0]}
    assert modules == {"randomness", "traces", "profiles"}


def test_a_heavy_filter_takes_narrow_batches_and_a_light_one_keeps_its_own(monkeypatch):
    monkeypatch.setattr(blocks, "_LEAST_LAPS", 1)
    seen = []

    @dataclasses.dataclass(frozen=True)
    class Watched(KF):
        def predict(self, model, belief, u):
            seen.append(belief.mean.shape[-1])
            return super().predict(model, belief, u)

    filters = {"pf": PF(particles=100), "kf": Watched()}
    size = {"runs": 150, "steps": 2, "free_bytes": 2**24}
    expected, found = on_both(compare, Linear(), filters, **size, **EAGER)
    assert found.setup.batch_sizes == {"pf": 64, "kf": 150}
    assert seen[-2:] == [150, 150]
    assert_same(expected, found)
