import pytest

from filterbench.bench import Record
from filterbench.plants import InputError
from support import NAN, scalar_plant


def test_deviations_take_the_shape_of_the_readings():
    record = Record(y=[[1], [2]], y_std=[[0.5], [NAN]]).checked(scalar_plant())
    assert record.y_std.nan_to_num(-1).tolist() == [[[0.5], [-1]]]
    assert Record(y=[[1]], y_std=[[NAN]]).checked(scalar_plant()).y_std is None


@pytest.mark.parametrize(
    ("y_std", "message"),
    [
        ([[1], [-1]], "y_std of y1 is negative at row 1"),
        ([[1]], r"y_std must have shape \(1, 2, 1\)"),
        ([[1], [float("inf")]], "y_std holds an infinite value"),
    ],
)
def test_bad_deviations_are_refused(y_std, message):
    with pytest.raises(InputError, match=message):
        Record(y=[[1], [2]], y_std=y_std).checked(scalar_plant())
