import numpy as np
import pytest
import torch

from filterbench.bench.api import device_check
from filterbench.bench.compiler.runtime import audit, compiled_step
from filterbench.bench.core.runtime import Runtime
from filterbench.filters import PF, RLS, EnKF, Joint
from filterbench.plants import Cstr
from support import read

CHECK = "check plant=linear filter=kf runs=70 steps=4 out=o".split()


def test_kernels_agree_and_are_timed(cli):
    printed = cli(*CHECK)
    table = read("o/check.csv")
    assert table["dtype"].tolist() == ["float64", "float32"]
    assert (table.engine == "kernel").all()
    assert table.agrees.all()
    assert (table.ns_per_step > 0).all()
    assert table.processor[0] in printed
    pasted = printed.partition("paste this:")[2]
    assert torch.__version__ in pasted
    assert "2 of 2 cases agree as kernels" in pasted


def test_with_no_kernel_the_check_fails(cli, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "No kernel could be built" in cli(*CHECK, fails=True)
    assert (read("o/check.csv").engine == "torch").all()


def test_a_kernel_that_the_job_refuses_fails_the_check(cli, monkeypatch):
    monkeypatch.setattr(compiled_step.CompiledStep, "check", lambda *given: "it gives 1 for 2")
    assert "does not agree with torch on the CPU for kf on linear" in cli(*CHECK, fails=True)
    table = read("o/check.csv")
    assert (table.engine == "torch").all()
    assert table.remark.str.contains("it gives 1 for 2").all()


def test_a_wrong_kernel_that_the_job_accepts_fails_the_check(cli, monkeypatch):
    run = compiled_step.CompiledStep.run

    def wrong(*given):
        stretch = run(*given)
        if hasattr(stretch.outputs, "mean"):
            stretch.outputs.mean[..., -1] += 1
        return stretch

    monkeypatch.setattr(compiled_step.CompiledStep, "run", wrong)
    monkeypatch.setattr(audit.Audit, "disagreement", lambda *given: None)
    cli(*CHECK, fails=True)
    table = read("o/check.csv")
    assert (table.engine == "kernel").all()
    assert not table.agrees.any()


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [([1, np.nan], [1, np.nan], 0), ([1, 1], [1, np.nan], np.inf), ([np.nan], [np.nan], np.inf)],
)
def test_failed_runs_must_be_the_same_and_not_all(ours, theirs, expected):
    samples = ({("rmse", "x"): np.array(each, float)} for each in (ours, theirs))
    assert device_check._difference(*samples, is_random=False) == expected


@pytest.mark.slow
def test_the_usual_cases(cli):
    cli("check", "out=o")
    assert read("o/check.csv")["plant"].nunique() == 4


@pytest.mark.parametrize(
    ("method", "is_random"),
    [(Joint(), False), (Joint(PF(particles=5)), True), (RLS(), False), (EnKF(), True)],
)
def test_only_a_filter_that_draws_numbers_counts_as_random(method, is_random):
    assert device_check._draws_numbers(method, Cstr()) == is_random


def test_a_joint_ekf_is_held_to_the_tolerance_of_an_ekf():
    runtime, filters = Runtime.choose("cpu"), {"joint_ekf": Joint()}
    finding = next(device_check.check_device(Cstr(substeps=1), filters, runtime, runs=2, steps=2))
    assert (finding.tolerance, finding.agrees) == (1e-6, True)
