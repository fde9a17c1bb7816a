"""A job that is too large is told so at once, and the checks stay cheap on a large plant."""

import re

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench.bench import compare
from filterbench.bench.api import jobs
from filterbench.bench.engine.checks import check_model
from filterbench.filters import EKF, PF, UKF, EnKF
from filterbench.plants import Cstr, InputError, Linear, Lorenz96, Plant, checks, memory


class StartedError(Exception):
    pass


@pytest.fixture
def start(monkeypatch):
    """Take a job through its checks and no further, on a machine with so many GB."""

    def stop(job):
        raise StartedError

    def start(gigabytes, plant, method, **options):
        monkeypatch.setattr(memory, "memory_limit", lambda: gigabytes * 1e9)
        monkeypatch.setattr(jobs, "run_experiment", stop)
        with pytest.raises(StartedError):
            compare(plant, method, **{"device": "cpu", "threads": 1} | options)

    return start


class OwnPF(PF):
    pass


@pytest.mark.parametrize("method", [PF(50_000_000), OwnPF(50_000_000), EnKF(members=10**8)])
def test_what_cannot_fit_is_refused(start, method):
    with pytest.raises(InputError, match=r"One run of .* at least \d+.\d GB of memory.* 16.0 GB"):
        start(16, Cstr(), method)


def test_what_may_fit_is_only_warned_of(start, caplog):
    start(16, Cstr(), PF(15_000_000), runs=1, steps=2)
    assert not caplog.text
    start(16, Cstr(), PF(15_000_000), runs=2, steps=2, threads=2)
    assert re.search(r"pf may need about 23.0 GB.* try threads=1", caplog.text)


def test_a_users_overstated_footprint_is_not_refused(start):
    class Cautious(UKF):
        def footprint(self, model):
            return 4 * 10**8

    start(1, Linear(), Cautious(), runs=1, steps=2)


def test_a_plant_whose_covariances_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 16e9)
    with pytest.raises(InputError, match=r"plant.P0 has 200,000 rows needs at least 960.0 GB"):
        Lorenz96(size=200_000)


def test_the_limit_is_the_least_of_the_machines_the_groups_and_the_processs(tmp_path, monkeypatch):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        return memory.memory_limit()

    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.memory_limit() == np.inf
    assert write("meminfo", "MemTotal: 8 kB\nMemFree: 1 kB\nSwapTotal: 1 kB\n") == 9216
    write("self/cgroup", "4:memory:/old\n0::/job/step\n")
    assert write("job/step/memory.max", "max\n") == 9216
    assert write("job/memory.max", "5000\n") == 6024
    assert write("memory/old/memory.limit_in_bytes", "4000\n") == 5024
    assert write("self/limits", "Max data size  unlimited\nMax address space  700  900\n") == 700


def test_what_will_take_hours_is_warned_of_before_it_starts(start, caplog):
    start(64, Lorenz96(), EKF())
    start(64, Cstr(), UKF(), runs=10**6)
    start(64, Cstr(), PF(10**6), runs=10**4, shard=(0, 100))
    assert not caplog.text
    start(64, Lorenz96(size=400), [EnKF(), EKF()], runs=10**4)
    start(64, Cstr(), PF(10**6), runs=10**4)
    assert re.findall(r"will take hours.* dearest filter is (\w+)", caplog.text) == ["ekf", "pf"]


def test_the_hours_count_the_substeps_through_which_every_point_goes(start, caplog):
    start(64, Lorenz96(), UKF(), runs=200_000)
    assert not caplog.text
    start(64, Lorenz96(substeps=20), UKF(), runs=200_000)
    assert "will take hours" in caplog.text


class Chain(Plant):
    """Each of many tanks feeds the next, and every tenth is measured."""

    states = tuple(f"x{i}" for i in range(500))
    outputs = states[9::10]
    x0, P0, Q, R = (1.0,) * 500, 1.0, 0.01, 0.01
    rounded, growth = -1, 1.0
    _evaluations = None

    def step(self, x, u, w):
        if self._evaluations is not None:
            self._evaluations.append(x[0].numel())
        feed = x.clone()
        if self.rounded >= 0:
            feed[self.rounded] = (4 * x[self.rounded]).round() / 4
        return self.growth * (0.5 * x + 0.5 * feed.roll(1, 0))


def test_the_checks_of_a_large_plant_cost_less_than_one_step_of_the_ukf(caplog):
    plant = Chain().holding({"_evaluations": []})
    check_model(plant, [EKF()], torch.float64)
    assert 0 < sum(plant._evaluations) < 2 * 500 + 1
    assert not caplog.text


def test_the_checks_of_a_large_plant_still_name_the_state_at_fault(caplog):
    variances = torch.ones(500)
    variances[377] = 1e14
    check_model(Chain(P0=variances), [UKF()], torch.float64)
    check_model(Chain(rounded=123), [EKF()], torch.float64)
    check_model(Chain(growth=30), [EKF()], torch.float64)  # which is not the prior's fault
    wide, flat = caplog.messages
    assert re.match("P0 gives x377 .* the sensor x379", wide)
    assert flat.startswith("The state x124 of chain changes with x123, but autograd")


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(2, 12), st.integers(0, 99), st.sampled_from([-1e-3, -1e-7, 0, 1e-3]))
def test_a_covariance_is_judged_by_its_least_eigenvalue_in_any_units(size, seed, least):
    generator = np.random.default_rng(seed)
    basis = np.linalg.qr(generator.normal(size=(size, size)))[0]
    units = 10 ** generator.uniform(-8, 8, size)
    matrix = (basis * [least, *[1] * (size - 1)]) @ basis.T * units * units[:, None]
    if least < 0:
        with pytest.raises(InputError, match="not a covariance"):
            checks.as_covariance("Q", matrix, size)
    else:
        assert (checks.as_covariance("Q", matrix, size).numpy() == matrix).all()
