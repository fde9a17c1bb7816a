"""Switches written as words, time bases, packed variables, and stamps in binary files."""

import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from filterbench.bench import read_log
from filterbench.plants import InputError
from support import NAN
from support.log_files import IN_SECONDS, matlab_73

STAMPS = ["2025-03-01T10:00:00", "2025-03-01T10:00:02", "2025-03-01T10:00:05.5"]
SECONDS, V = [0, 2, 5.5], [1.0, 2.0, 3.0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


@pytest.mark.parametrize(
    "text",
    [
        "time,pump,v ↵ 0,OFF,5 ↵ 1,ON,6 ↵ 2,ON,7",
        "pump;v ↵ no;5,5 ↵ Yes;6,5 ↵ 1;7,5",
        "tag,time,value ↵ pump,0,Off ↵ v,0,21.5 ↵ pump,1,On ↵ v,1,22 ↵ pump,2,On",
    ],
)
def test_a_switch_may_be_written_in_words(log, text):
    assert log(text, plant=None, u="pump").u.flatten().tolist() == [0, 1, 1]


def test_words_that_can_mean_either_state_are_refused(log):
    with pytest.raises(InputError, match=r"row 2.*'open'.*could stand for 0 or for 1"):
        log("time,valve,v ↵ 0,open,5 ↵ 1,closed,6", plant=None, u="valve")


@pytest.mark.parametrize("word", ["OFF", "FALSE"])
def test_a_switchs_word_among_readings_is_not_a_zero(log, word):
    text = f"time,v ↵ 0,21.5 ↵ 1,{word} ↵ 2,22"
    with pytest.raises(InputError, match=f"row 3.*log.missing={word}"):
        log(text)
    np.testing.assert_equal(log(text, missing=word).y.flatten().tolist(), [21.5, NAN, 22])


@pytest.mark.parametrize(
    ("text", "y", "seconds"),
    [
        (
            "X,y,Start,Increment, ↵ Sequence,Volt,-1.0e-03,2.0e-06 ↵ 0,0.1, ↵ 1,0.2, ↵ 2,0.3,",
            "y",
            [-1e-3, -0.998e-3, -0.996e-3],
        ),
        (
            "X;CH1;CH2;Start;Increment ↵ Sequence;Volt;Volt;0;0,5 ↵ 4;7;0,1 ↵ 5;7;0,2 ↵ 7;7;0,3",
            "CH2",
            [2, 2.5, 3.5],
        ),
    ],
)
def test_an_oscilloscopes_time_base(log, caplog, text, y, seconds):
    record = log(text, y=y)
    assert record.time.tolist() == pytest.approx(seconds, rel=1e-12)
    assert record.y.flatten().tolist() == [0.1, 0.2, 0.3]
    assert not caplog.text


def test_an_interval_among_the_settings_gets_a_warning(log, caplog, path):
    log("Sample rate: 250 Hz ↵ v,w ↵ 1,2 ↵ 3,4", time=False)
    log("Sample rate: 250 Hz ↵ time,v ↵ 1,2 ↵ 3,4")
    assert not caplog.text
    log("Sample rate: 250 Hz ↵ v,w ↵ 1,2 ↵ 3,4")
    assert "rows are plant.dt apart" in caplog.text
    assert "'Sample rate: 250 Hz'" in caplog.text
    log("X,v,Start,Increment ↵ Index,Volt,0,2e-6 ↵ 0,1 ↵ 1,2")
    assert "'Increment 2e-6'" in caplog.text
    savemat(path, {"Tinterval": 0.004, "v": V}, appendmat=False)
    read_log(path, y="v")
    assert "'Tinterval = 0.004'" in caplog.text


@pytest.mark.parametrize(
    ("stored", "attributes", "values"),
    [
        (
            np.int16([150, -32767, 250]),
            {"scale_factor": 0.01, "add_offset": 20, "_FillValue": np.int16([-32767])},
            [21.5, NAN, 22.5],
        ),
        (
            np.int8([-56, -1, 10]),
            {"scale_factor": np.float32([0.1]), "_Unsigned": "true", "_FillValue": np.int8(-1)},
            [20, NAN, 1],
        ),
        (np.float32([1.5, -999.9, 2.5]), {"missing_value": -999.9}, [1.5, NAN, 2.5]),
        (np.int16([4, 9, -1]), {"add_offset": 9, "valid_range": np.int16([0, 8])}, [13, NAN, NAN]),
        (np.int16([4, 90, 6]), {"scale_factor": 0.5, "valid_max": 3.5}, [2, NAN, 3]),
    ],
)
def test_packed_variables_are_unpacked(path, stored, attributes, values):
    with h5py.File(path, "w") as file:
        file["v"] = stored
        file["v"].attrs.update(attributes)
    np.testing.assert_allclose(read_log(path, y="v").y.flatten(), values, rtol=1e-15)


def test_netcdfs_unit_of_time_and_its_unwritten_entries(path):
    with h5py.File(path, "w") as file:
        file.attrs["_NCProperties"] = np.bytes_("version=2")
        file["time"] = [0, 1, 3]
        file["time"].attrs["units"] = np.bytes_("minutes since 2025-01-01 00:00:00")
        file.create_dataset("v", (3,), "f4", fillvalue=9.969209968386869e36)[:2] = 1, 2
    record = read_log(path, IN_SECONDS, y="v")
    np.testing.assert_equal(record.y.flatten().tolist(), [1, 2, NAN])
    assert record.time.tolist() == [0, 60, 180]


def test_a_netcdf_dimension_with_no_variable_is_no_time(path):
    with h5py.File(path, "w") as file:
        file["v"], file["time"] = V, np.zeros(3)
        file["time"].attrs["NAME"] = "This is a netCDF dimension but not a netCDF variable.  3"
    assert read_log(path, y="v").time is None


@pytest.mark.parametrize("dtype", [h5py.string_dtype(), "S24"])
def test_hdf5_stamps_as_text(path, dtype):
    with h5py.File(path, "w") as file:
        file["v"], file["time"] = V, np.array(STAMPS, dtype)
    assert read_log(path, y="v").time.tolist() == SECONDS


@pytest.mark.parametrize("stamps", [np.array(STAMPS, object), np.array(STAMPS)])
def test_matlab_stamps_as_text(path, stamps):
    savemat(path, {"log": {"time": stamps, "v": V}}, appendmat=False)
    assert read_log(path, y="v").time.tolist() == SECONDS


def test_matlab_73_stamps_in_a_cell_array_leave_the_positions_of_numbers(path):
    with matlab_73(path, v=V) as file:
        for index, stamp in enumerate(STAMPS):
            file[f"#refs#/{index}"] = np.uint16([[ord(letter)] for letter in stamp])
            file[f"#refs#/{index}"].attrs["MATLAB_class"] = np.bytes_("char")
        references = [[file[f"#refs#/{index}"].ref for index in range(3)]]
        file.create_dataset("time", data=references, dtype=h5py.ref_dtype)
    record = read_log(path, y=1)
    assert (record.time.tolist(), record.y.flatten().tolist()) == (SECONDS, V)


def matlab_object(name, kind):
    """Return the bytes of a variable that holds an object, in a MAT file of version 5."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    def matrix(matlab_class, *parts):
        return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(parts))

    handle = matrix(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    return matrix(17, *(element(1, text) for text in (name, b"MCOS", kind)), handle)


def test_times_in_a_matlab_object_get_a_warning_with_its_class(path, caplog):
    savemat(path, {"v": V}, appendmat=False)
    path.write_bytes(path.read_bytes() + matlab_object(b"time", b"datetime"))
    assert read_log(path, y="v").time is None
    assert "No column gives the time" in caplog.text
    assert "MATLAB objects (datetime)" in caplog.text
