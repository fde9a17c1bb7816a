"""Which device a job takes, and how it is cut up there."""

import json
import logging
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
import torch
from hydra.core.plugins import Plugins
from hypothesis import given
from hypothesis import strategies as st

from filterbench.bench import compare, estimate, fit, simulate, train
from filterbench.bench.core import hardware, runtime
from filterbench.bench.core.runtime import Runtime, Workload
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.jobs.passes import plan_passes
from filterbench.bench.sweep import devices
from filterbench.filters import KF, PF, UKF, Distilled
from filterbench.plants import Cstr, Linear
from support import catalogue, stand_in

EAGER = {"compile": False, "latency": False}
LARGE = Workload(10**5, 500, 20)


@contextmanager
def gpus(count, capability=(8, 0), has_nvrtc=True):
    with (
        mock.patch.multiple(
            torch.cuda,
            is_available=lambda: count > 0,
            device_count=lambda: count,
            get_device_properties=lambda index: mock.Mock(uuid=f"gpu{index}"),
            get_device_capability=lambda device: capability,
            get_arch_list=lambda: ["sm_70", "sm_80", "compute_90"],
        ),
        mock.patch.object(hardware, "has_nvrtc", return_value=has_nvrtc),
    ):
        yield


def gpu_plan(free_bytes, runs, states=2, largest=1):
    on_gpu = Runtime(torch.device("cuda"), torch.float64, 1, True)
    with mock.patch.object(hardware, "free_memory", return_value=free_bytes):
        return Plan.choose(runs, 1000, states, 1, on_gpu, largest)


@given(st.integers(2**28, 2**37), st.integers(1, 10**7), st.integers(1, 40), st.integers(1, 10**6))
def test_a_gpu_plan_fits_the_memory_whatever_the_company(free_bytes, runs, states, footprint):
    plan = gpu_plan(free_bytes, runs, states, footprint)
    assert plan == gpu_plan(free_bytes, runs, states)
    assert 8 * plan.block_size * plan.chunk_rows * states**2 <= free_bytes / 32
    batch = plan.batch_size(footprint)
    assert 8 * batch * footprint <= free_bytes / 32
    assert batch == plan.block_size or 8 * batch * footprint > free_bytes / 130
    for whole, part in ((runs, plan.block_size), (plan.block_size, batch)):
        assert -whole % part <= 64 * -(-whole // part)  # the padding
    assert plan.halved().batch_size(footprint) < max(batch, 2)


def test_a_split_block_holds_each_wanted_run_once():
    assert Block(256, 256, 130).split(64) == [(256, 64, 64), (320, 64, 64), (384, 64, 2)]


def test_a_heavy_filter_shortens_only_its_own_chunks_on_a_gpu():
    plan = gpu_plan(2**34, 10**6)
    light, other, heavy = (
        mock.Mock(batch_size=plan.block_size, operations=n) for n in (3e3, 9e3, 3e5)
    )
    needs = {"light": [light], "heavy": [heavy], "other": [other], "student": [light, heavy]}
    first, second = plan_passes(plan, needs)
    assert (first.plan, first.names) == (plan, ["light", "other"])
    assert (second.plan.chunk_rows, second.stepped) == (2, [heavy, light])
    assert plan.chunk_rows > 16


@pytest.mark.parametrize(
    ("workload", "device", "reason"),
    [
        (Workload(1, 10**9, 20), "cpu", "leave most of a GPU idle"),
        (Workload(4096, 100, 20), "cpu", "be over before a GPU has started"),
        (Workload(1, 10**4, 10**6), "cuda", "keep a GPU busy"),
        (LARGE, "cuda", "keep a GPU busy"),
    ],
)
def test_auto_weighs_the_job_and_says_why(workload, device, reason, caplog):
    with gpus(1), caplog.at_level(logging.INFO, "filterbench"):
        chosen = Runtime.choose("auto").sized_for(workload, "cstr")
    assert str(chosen.device) == device
    assert reason in chosen.device_reason
    assert f"device=auto took {device} for cstr: {chosen.device_reason}." in caplog.text


@pytest.mark.parametrize(
    ("card", "options", "device", "reason"),
    [
        ({}, {"threads": 256}, "cpu", "be over on 256 cores"),
        ({"capability": (6, 1)}, {"compile": False}, "cpu", "older than this build of torch"),
        ({"capability": (12, 0)}, {}, "cuda", "keep a GPU busy"),
        ({"has_nvrtc": False}, {}, "cpu", "cuda-bindings is not installed"),
        ({"has_nvrtc": False}, {"compile": False}, "cuda", "keep a GPU busy"),
    ],
)
def test_auto_heeds_the_cores_and_what_the_card_can_run(card, options, device, reason):
    with gpus(1, **card):
        chosen = Runtime.choose("auto", **options).sized_for(LARGE, "cstr")
    assert str(chosen.device) == device
    assert reason in chosen.device_reason


def test_auto_leaves_a_card_of_amd_alone(monkeypatch):
    monkeypatch.setattr(torch.version, "hip", "6.4")
    with gpus(1):
        assert "ROCm" in Runtime.choose("auto").sized_for(LARGE, "cstr").device_reason


@pytest.mark.parametrize(
    ("count", "typed", "device"), [(0, "auto", "cpu"), (1, "cpu", "cpu"), (1, "cuda", "cuda")]
)
def test_with_no_choice_to_make_nothing_is_said(count, typed, device, caplog):
    with gpus(count), caplog.at_level(logging.INFO, "filterbench"):
        for workload in (Workload(1, 1, 1), LARGE):
            assert str(Runtime.choose(typed).sized_for(workload, "cstr").device) == device
    assert not caplog.text


@pytest.mark.parametrize("device", ["cpu", "meta"])
@pytest.mark.parametrize("kind", ["compare", "estimate", "simulate", "fit", "train"])
def test_every_kind_of_job_runs_where_auto_says(kind, device, monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
    plant, record = Linear(), simulate(Linear(), steps=3, compile=False)
    job = {
        "compare": lambda: compare(plant, KF(), runs=2, steps=2, **EAGER),
        "estimate": lambda: estimate(plant, KF(), record, **EAGER),
        "simulate": lambda: simulate(plant, steps=2, compile=False),
        "fit": lambda: fit(plant, record, free=["R"], starts=1, iterations=1, compile=False),
        "train": lambda: train(plant, catalogue.method("narx"), compile=False),
    }[kind]
    if device == "meta":
        monkeypatch.setattr(runtime, "_RUNS_FOR_A_GPU", 1)
        monkeypatch.setattr(runtime, "_WORK_FOR_A_GPU", 1)
    with stand_in.gpu() as traffic, caplog.at_level(logging.INFO, "filterbench"):
        job()
    assert (traffic.operations > 0) == (device == "meta")
    assert f"device=auto took {device} for" in caplog.text


def test_training_is_weighed_by_its_teacher():
    sizes = (Distilled(teacher=each).training_size(Cstr()) for each in (UKF(), PF(particles=5000)))
    assert [Workload(*size).suits_a_gpu(cores=1)[0] for size in sizes] == [False, True]


def test_training_builds_no_kernel_without_compile(monkeypatch, tmp_path):
    from filterbench.bench.compiler.runtime.scan import Scan

    asked = []
    monkeypatch.setattr(Scan, "_ready", lambda scan, *rest: asked.append(scan.compiled))
    monkeypatch.setattr("filterbench.bench.training.trainer.repays_a_kernel", lambda steps: True)
    # The probes that key the cache always run on torch, and are no part of the training.
    monkeypatch.setattr("filterbench.bench.training.probes.responses", lambda *plants: [])
    for compile in (False, True):
        monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path / str(compile)))
        asked.clear()
        train(Linear(), catalogue.method("narx"), compile=compile)
        assert set(asked) == {compile}


def test_a_job_in_a_sweep_leases_only_the_device_that_it_takes(tmp_path):
    def take(workload):
        return str(Runtime.choose("auto").sized_for(workload, "cstr").device)

    with gpus(2):
        with devices.leasing(tmp_path) as small:
            assert take(Workload(1, 9, 9)) == "cpu"
            with devices.leasing(tmp_path) as first:
                assert take(LARGE) == take(LARGE) == "cuda:0"
                with devices.leasing(tmp_path) as second:
                    assert take(LARGE) == "cuda:1"
            leases = small | first | second
            assert list(leases) == ["cpu", "cuda:0", "cuda:1"]
            assert not any(lease.was_shared() for lease in leases.values())
        assert take(LARGE) == "cuda"


def test_a_small_job_of_a_sweep_stays_on_the_cpu_and_stores_why(cli):
    with gpus(2):
        cli(
            *"run -m plant=linear filter=kf runs=2 steps=2 latency=false report=false out=o".split()
        )
    setup = json.loads(next(Path("o").glob("*/run.json")).read_text())["setup"]
    assert setup["device"] == "cpu"
    assert "leave most of a GPU idle" in setup["device_reason"]


@pytest.mark.parametrize(
    ("count", "typed", "jobs"),
    [
        (0, [], -1),
        (3, [], 3),
        (3, ["device=cpu"], -1),
        (3, ["hydra.launcher.n_jobs=5"], 5),
        (3, ["hydra.launcher.n_jobs=-1"], -1),
    ],
)
def test_a_workstation_runs_a_job_for_each_gpu(cli, count, typed, jobs, monkeypatch):
    launcher = SimpleNamespace()

    def instantiate(plugins, context, task, config):
        launcher.jobs = config.hydra.launcher.n_jobs
        raise KeyboardInterrupt

    monkeypatch.setattr(Plugins, "instantiate_launcher", instantiate)
    with gpus(count):
        cli("run", "plant=linear", "filter=kf", "hydra/launcher=workstation", *typed, fails=True)
    assert launcher.jobs == jobs
