"""A bad fit must look bad, and a good one good."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from filterbench.bench import Record, estimate, simulate
from filterbench.bench.report.text.verdict import judge
from filterbench.bench.scoring.adequacy import (
    FALSE_ALARMS,
    Innovations,
    against_persistence,
    anomalous_segments,
    changes,
)
from filterbench.bench.store.checks import Check, FaultyPeriod, check_log
from filterbench.filters import EKF, KF, UKF, OpenLoop, Persistence
from filterbench.plants import CascadedTanks, Linear
from support import NAN, scalar_plant

ROWS = 200
PLANT = Linear(A=0.5 * np.eye(2), C=np.eye(2), Q=1, R=0.1, P0=1, x0=[0, 0])


@pytest.fixture
def y():
    """Readings of PLANT, simulated without filterbench."""
    drive, noise = np.random.default_rng(0).normal(size=(2, ROWS, 2))
    return signal.lfilter([1], [1, -0.5], drive, axis=0) + 0.1**0.5 * noise


def verdict(y, plant=PLANT, filters=None):
    results = estimate(plant, filters or KF(), Record(y=y), latency=False, compile=False)
    checks = check_log(results)
    assert [Check.read(check.stored()) for check in checks] == checks
    findings, advice = judge(checks, list(results.failures["filter"]))
    return [finding.answer for finding in findings], " ".join(advice)


def test_a_right_model_is_judged_by_its_best_filter(y):
    answers, advice = verdict(y, filters=[OpenLoop(), Persistence(), KF()])
    assert answers == ["Yes", "Yes"]
    assert "filterbench run" in advice


def test_a_stretch_that_only_one_filter_fails_is_not_blamed_on_the_log():
    plant = CascadedTanks()
    results = estimate(plant, [EKF(), UKF()], simulate(plant, steps=2000), latency=False)
    text = " ".join(repr(results).split())
    assert "explain this log? Yes, with ekf." in text
    assert "ukf fail for level from time 1564 to 1584 s" in text
    assert "blank them" not in text


@pytest.mark.parametrize(
    ("error", "has_states", "diverged", "answer", "is_named"),
    [
        (1.1, True, [], "Yes, with b", True),
        (2, True, [], "Not all of it", True),
        (1.1, False, [], "Not all of it", False),
        (1.1, True, ["b"], "Not all of it", False),
    ],
    ids=["as accurate", "too blunt to clear the model", "no model", "diverged"],
)
def test_a_filter_that_passes_is_not_hidden(error, has_states, diverged, answer, is_named):
    sound, segment = Innovations(500, 0, (1, 0.9, 1.1), 0, 0.5), FaultyPeriod(5, 9, 5, 4, None)
    change, miss = np.full((2, 1, 9), [[[3.0]], [[1.0]]])
    checks = [
        Check("a", "y", sound, against_persistence(change, miss), (segment,), sound),
        Check("b", "y", sound, against_persistence(change, error * miss), has_states=has_states),
    ]
    first = judge(checks, diverged).findings[0]
    assert (first.answer, bool(re.search(r"\bb\b", first.detail))) == (answer, is_named)


def test_a_wrong_model(y):
    answers, advice = verdict(y + 10)
    assert answers == ["No", "No", "Every sensor, throughout"]
    assert "offset" in advice


def test_one_bad_sensor(y):
    y[:, 1] *= 3
    answers, advice = verdict(y)
    assert answers == ["No", "Yes", "y2, throughout"]
    assert "calibration, unit and column of y2" in advice


def test_one_bad_stretch(y):
    y[120:140, 0] += 8 * (-1) ** np.arange(20)
    answers, advice = verdict(y)
    start, end = re.fullmatch(r"y1, from time (\d+) to (\d+)", answers[2]).groups()
    assert answers[0] == "Not all of it"
    assert (int(start), int(end)) == pytest.approx((120, 139), abs=3)  # the edges are estimates
    assert f"from time {start} to {end}" in advice


def test_a_sensor_that_clips_is_no_fault_once_it_is_declared(y):
    y[:, 0] = y[:, 0].clip(max=0.2)
    assert verdict(y)[0][0] == "No"
    assert verdict(y, PLANT.replace(saturation={"y1": (None, 0.2)}))[0][0] == "Yes"


def test_an_angle_goes_the_short_way_round():
    drive, noise = np.random.default_rng(0).normal(size=(2, ROWS, 1))
    heading = np.angle(np.exp(1j * (np.pi + 0.01 * drive.cumsum(0) + 0.1 * noise)))
    plant = scalar_plant(x0=np.pi, P0=1e-4, Q=1e-4, R=0.01, angles=("x1", "y1"))
    assert verdict(heading, plant)[0] == ["Yes", "Yes"]


def test_bands_that_are_too_wide(y):
    assert verdict(y, PLANT.replace(Q=9, R=0.9))[0][0] == "Yes, but it overstates the noise"


@pytest.mark.parametrize(
    ("y", "plant", "method", "answer"),
    [
        ([0.1, -0.2, 0.3], scalar_plant(), KF(), "Cannot tell"),
        ([0.1, -0.2, 0.3] * 10, scalar_plant(), Persistence(), "Cannot tell"),
        ([5.0] * 30, scalar_plant(P0=0, Q=0), KF(), "No"),
        ([0.1, NAN, NAN, NAN], scalar_plant(A=1e200), KF(), "No"),
    ],
    ids=["few readings", "no bands", "a constant error", "diverged"],
)
def test_no_yes_without_evidence(y, plant, method, answer):
    assert verdict(np.array(y)[:, None], plant, [method])[0][0] == answer


@pytest.mark.parametrize("readings", [30, 500])
def test_white_noise_is_seldom_faulted(readings):
    logs = np.random.default_rng(0).normal(size=(1500, readings))
    alarms = sum(bool(Innovations.of(z).faults(1) or anomalous_segments(z, 1)) for z in logs)
    assert alarms <= FALSE_ALARMS * len(logs)


def test_persistence_skips_gaps_and_starts_afresh_in_each_run():
    measured = np.array([[1, NAN, 4, 8], [100, 112, NAN, NAN]])
    found = against_persistence(changes(measured), measured * 0 + 2)
    assert found[:2] == pytest.approx((2, np.sqrt((3**2 + 4**2 + 12**2) / 3)))


def test_the_terminal_and_the_page_lead_with_it_and_give_advice(cli, no_plots):
    z = np.random.default_rng(0).normal(size=100)
    pd.DataFrame({"y1": 4 + z}).to_csv("log.csv", index=False)
    plant = "plant.A=0 plant.C=1 plant.x0=0 plant.P0=0 plant.Q=0 plant.R=1".split()
    job = "estimate plant=linear filter=kf data=log.csv latency=false out=o".split()
    printed, page = cli(*job, *plant), Path("o/report.html").read_text()
    assert printed.startswith("Does the model explain this log? No.")
    assert "What to try next" in printed.partition("failed runs")[2]
    assert 'class="answer">Does the model explain this log? No. <' in page
    assert "look for an offset" in page.partition("Next step")[2].partition("</div>")[0]
    # They are white, but biased by four deviations.
    assert ">yes<" in page
    assert 'good">yes<' not in page


def test_a_folder_of_release_0_1_0_gets_a_verdict(cli, no_plots):
    shutil.copytree(Path(__file__).parents[1] / "samples/1/estimate", "old")
    cli("report", "old", "out=o")
    assert "Does the model explain this log? Yes." in Path("o/report.html").read_text()
