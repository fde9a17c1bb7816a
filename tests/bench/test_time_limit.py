"""Wherever a scheduler's time limit strikes, it is not taken for another failure."""

import signal
from contextlib import suppress
from unittest import mock

import pytest
from submitit.core.job_environment import SignalHandler
from submitit.core.utils import DelayedSubmission, UncompletedJobError

from filterbench.bench import compare, simulate
from filterbench.bench.cli.failure import explain
from filterbench.bench.core.time_limit import cancellable
from filterbench.filters import EKF
from support import custom_plant


@pytest.fixture(autouse=True)
def _under_submitit():
    """This is submitit's own handler, for a job that is out of time and cannot be queued again."""
    submission = DelayedSubmission(print)
    submission.set_timeout(0, 0)
    handler = SignalHandler(mock.Mock(global_rank=0), mock.Mock(), submission)
    before = signal.signal(signal.SIGUSR2, handler.checkpoint_and_try_requeue)
    yield
    assert signal.signal(signal.SIGUSR2, before) == handler.checkpoint_and_try_requeue


def step_that_hides_errors(*arguments):
    with suppress(Exception):
        signal.raise_signal(signal.SIGUSR2)
    raise ValueError("The time limit was swallowed.")


@pytest.mark.parametrize("job", [simulate, lambda plant: compare(plant, EKF())])
def test_it_ends_a_job_from_inside_a_broad_except(job):
    with pytest.raises(UncompletedJobError) as caught:
        job(custom_plant(step_that_hides_errors))
    assert "time limit" in explain(caught.value)


def test_it_passes_a_broad_except_between_a_job_and_its_caller():
    with pytest.raises(UncompletedJobError), cancellable(), suppress(Exception):
        simulate(custom_plant(step_that_hides_errors))
