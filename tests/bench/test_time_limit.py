"""Wherever a scheduler's time limit strikes, it is not taken for another failure."""

import numpy as np
import pytest
from submitit.core.utils import UncompletedJobError

from filterbench.bench import read_log, simulate
from filterbench.bench.cli.failure import explain
from filterbench.bench.core.user_traceback import first_nan_at
from filterbench.plants import Linear
from support import custom_plant


def strike(*arguments, **options):
    raise UncompletedJobError("timed-out")


def wrapped(*arguments):
    try:
        strike()
    except RuntimeError as error:
        raise ValueError("a library's own error") from error


@pytest.mark.parametrize("step", [strike, wrapped])
def test_while_a_plant_is_checked(step):
    with pytest.raises(UncompletedJobError) as caught:
        simulate(custom_plant(step), steps=2)
    assert "time limit" in explain(caught.value)
    with pytest.raises(UncompletedJobError):
        first_nan_at(step)


def test_while_a_log_is_read(tmp_path, monkeypatch):
    np.save(tmp_path / "log.npy", np.ones((3, 1)))
    monkeypatch.setattr(np, "load", strike)
    with pytest.raises(UncompletedJobError):
        read_log(tmp_path / "log.npy", Linear())
