"""A mask or pandas' NA marks a missing value wherever a user's array enters."""

import numpy as np
import pandas as pd
import pytest

from filterbench.bench import Record, Stepper, as_log, estimate, read_log
from filterbench.filters import EKF
from filterbench.plants import InputError
from support import NAN, scalar_plant

MASKED = np.ma.masked_equal([[1], [-999], [2]], -999)
NULLABLE = pd.DataFrame({"y": pd.array([1, None, 2], "Int64")})
MEANS = pytest.approx([0.5, 0.5, 1.0])


@pytest.mark.parametrize(
    "y",
    [MASKED, [MASKED], list(MASKED), [[1], [np.ma.masked], [2]], NULLABLE, [[1], [pd.NA], [2]]],
)
def test_a_missing_reading_is_skipped(y):
    results = estimate(scalar_plant(Q=0), [EKF()], Record(y=y))
    assert results.estimates()["x1"].tolist() == MEANS


@pytest.mark.kernels
@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize("gap", [MASKED[1], NULLABLE.iloc[1], pd.NA])
def test_a_stepper_skips_a_missing_reading(gap, compile):
    stepper = Stepper(scalar_plant(Q=0), EKF(), compile=compile)
    beliefs = [
        stepper.start(gap),
        stepper.step(None, [1]),
        *(stepper.step(None, gap) for _ in "ab"),
    ]
    beliefs.append(stepper.step(None, [2]))
    assert [belief.mean.item() for belief in beliefs] == pytest.approx([0, 0.5, 0.5, 0.5, 1])


def test_a_log_keeps_the_gaps_of_readings_and_of_truth():
    plant = scalar_plant(C=[[1], [1]])
    y = NULLABLE.assign(on=pd.array([None, True, False], "boolean"))
    expected = [[1, NAN], [NAN, 1], [2, 0]]
    table = as_log(Record(y=y, x=MASKED), plant)
    np.testing.assert_equal(table.to_numpy()[:, 1:], np.column_stack([expected, [1, NAN, 2]]))
    np.testing.assert_equal(read_log(y, y=["y", "on"]).y[0].numpy(), expected)


def test_a_mask_is_refused_where_nothing_may_be_missing():
    y = np.ones((3, 1))
    with pytest.raises(InputError, match="u has missing values"):
        Record(y=y, u=MASKED).checked(scalar_plant(B=1))
    with pytest.raises(InputError, match="time is missing"):
        Record(y=y, time=np.ma.masked_equal([0, 1, 9], 9)).checked(scalar_plant())
    with pytest.raises(InputError, match="must hold finite numbers"):
        scalar_plant(x0=MASKED[1])
