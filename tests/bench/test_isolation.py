"""The verdict must name the faulty sensor, not the one that the filter disbelieves."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import signal

from filterbench.bench import Record, Results, estimate, simulate
from filterbench.bench.data.batches import Batches
from filterbench.bench.report.text.verdict import judge
from filterbench.bench.scoring.fault_trials import FaultTrials
from filterbench.bench.scoring.isolation import Isolation
from filterbench.bench.store.checks import Check
from filterbench.filters import EKF, KF
from filterbench.plants import Linear, Plant

PAIR = Linear(A=0.95, C=[[1], [1]], Q=0.01, R=[0.01, 0.09], x0=0, P0=0.1)


class Curved(Plant):
    states, outputs = ("level",), ("gauge", "flow")
    x0, P0, Q, R = 2.0, 0.01, 0.003, (0.002, 0.2)

    def step(self, x, u, w):
        return x + 0.2 - 0.05 * x**2

    def measure(self, x):
        return torch.cat([x, x**2])


def readings(seed=0, rows=501, pole=0.95):
    """Of PAIR, simulated without filterbench."""
    drive, *noise = np.random.default_rng(seed).normal(size=(3, rows))
    state = signal.lfilter([0.1], [1, -pole], drive)
    return state[:, None] + np.transpose(noise) * [0.1, 0.3]


def verdict(y, plant=PAIR, method=None, **more):
    """Return what was isolated, the last finding, and the advice."""
    results = estimate(plant, method or KF(), Record(y=y, **more), latency=False, compile=True)
    run = results._collection.outcomes[0].run
    found = Isolation.read(run.get("isolation"))
    findings, advice = judge(list(map(Check.read, run["innovations"])), isolation=found)
    return found, findings[-1], " ".join(advice)


def test_an_offset_on_the_better_sensor_is_not_blamed_on_the_other(tmp_path, no_plots):
    y = simulate(PAIR, steps=500).y.clone()
    y[:, 300:, 0] += 1
    results = estimate(PAIR, KF(), Record(y=y), latency=False, compile=True)
    page = Path(results.report(tmp_path)).read_text()
    for text in (repr(results), repr(Results.load(tmp_path)), page):
        text = " ".join(text.split())
        assert "y1, from time 300" in text
        assert "column of y1." in text
        assert "column of y2" not in text


@pytest.mark.parametrize(("seed", "sensor", "size"), [(1, 0, 1), (2, 0, -2), (3, 1, 1), (4, 1, -1)])
def test_the_sensor_the_onset_and_the_size(seed, sensor, size):
    y = readings(seed)
    y[300:, sensor] += size
    (only,), is_whole, _ = verdict(y)[0]
    assert (only.kind, only.name, is_whole) == ("offset", PAIR.outputs[sensor], True)
    assert only.onset == pytest.approx(300, abs=2)
    assert only.size == pytest.approx(size, abs=0.08)


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_healthy_log_stays_healthy_and_is_not_searched(seed, monkeypatch, caplog):
    monkeypatch.setattr(FaultTrials, "__init__", lambda *_: pytest.fail("searched"))
    found, last, advice = verdict(readings(seed))
    assert (found, "at fault" in last.question) == (None, False)
    assert "which filter is worth its cost" in advice


def test_a_nonlinear_plant():
    y = simulate(Curved(), steps=100).y.clone()
    y[:, 50:, 0] += 0.6
    (only,), is_whole, _ = verdict(y, Curved(), EKF())[0]
    assert (only.name, only.onset, is_whole) == ("gauge", 50, True)
    assert only.size == pytest.approx(0.6, abs=0.07)


def test_a_true_tie_names_both():
    """Nothing is known of the level but what two sensors say, and they always disagree."""
    _, last, advice = verdict(readings(pole=1) + np.array([1, 0]), PAIR.replace(A=1, P0=100))
    assert last.answer in ("y1 or y2, from the start", "y2 or y1, from the start")
    assert "cannot tell" in last.detail
    assert "y1, y2" in advice or "y2, y1" in advice


def test_a_new_load_is_blamed_on_no_sensor():
    y = readings()
    y[300:] += 4 * (1 - 0.95 ** np.arange(201))[:, None]
    found, _, advice = verdict(y)
    assert [each[:2] for each in found.explanations] == [("push", "x1")]
    assert found.explanations[0].size == pytest.approx(0.2, abs=0.02)
    assert "calibration" not in advice


@pytest.mark.parametrize(
    "fault", [np.arange(201) / 100, np.arange(201) < 80], ids=["drift", "ends"]
)
def test_a_fault_of_another_shape_on_the_better_sensor(fault):
    y = readings()
    y[300:, 0] += fault
    assert verdict(y)[1].answer.startswith("y1, ")


def test_a_model_that_is_also_a_little_wrong():
    y = readings()
    y[300:, 0] += 1
    found, last, advice = verdict(y, PAIR.replace(R=[0.005, 0.05]))
    assert (last.answer, found.is_whole) == ("y1, from time 300", False)
    assert "filterbench fit" in advice


def test_the_search_uses_the_jobs_own_filter():
    y = readings()
    y[300:, 0] += 1
    found, last, _ = verdict(y, PAIR.replace(Q=1e-4), KF(q_scale=100))
    assert (last.answer, found.is_whole) == ("y1, from time 300", True)


def test_gaps_and_several_runs():
    y, kept = np.stack([readings(1), readings(2)]), np.arange(501) % 5 != 2
    y[1, 300:, 0] += 1
    last = verdict(y[:, kept], time=1000.0 + np.flatnonzero(kept))[1]
    assert last.answer == "y1, from time 1300 in run 1"


def test_a_search_that_fails_loses_nothing(monkeypatch, caplog):
    monkeypatch.setattr(FaultTrials, "likeliest", lambda _: 1 / 0)
    found, last, _ = verdict(readings() + np.array([3, 0]))
    assert found is None
    assert "at fault" in last.question
    assert "search for a faulty sensor failed" in caplog.text


def test_every_onset_against_generalised_least_squares(monkeypatch):
    """The readings of a whole log are one Gaussian, so no filter is needed for the answer."""
    monkeypatch.setattr("filterbench.bench.scoring.fault_trials._NUMBERS_IN_A_CHUNK", 5 * 36)
    rng, rows = np.random.default_rng(0), 12
    a, c, r = rng.normal(size=(2, 2)) / 2, rng.normal(size=(2, 2)), np.array([[1, 0.3], [0.3, 0.5]])
    plant, y = Linear(A=a, C=c, Q=1, R=r, P0=1, x0=[0, 0]), rng.normal(size=(rows, 2))
    y[4, 0] = y[7] = np.nan
    timeline = Batches.of(Record(y=y), plant).timeline(0)
    score, information = FaultTrials(KF(), plant, plant, timeline, 0, False)._evidence()

    power, read = np.linalg.matrix_power, np.isfinite(y).ravel()
    response = np.block(
        [[c @ power(a, k - j) if k >= j else 0 * c for j in range(rows)] for k in range(rows)]
    )
    cov = (response @ response.T + np.kron(np.eye(rows), r))[read][:, read]
    for onset, row in enumerate(np.arange(rows) - np.arange(rows)[:, None]):
        jump, push, offset = (
            np.kron(on[:, None], np.eye(2)) for on in (row == 0, row > 0, row >= 0)
        )
        marks = np.hstack([response @ jump, response @ push, offset])[read]
        weighted = np.linalg.solve(cov, marks)
        np.testing.assert_allclose(score[:, onset], y.ravel()[read] @ weighted, atol=1e-10)
        np.testing.assert_allclose(information[:, onset], (marks * weighted).sum(0), atol=1e-10)
