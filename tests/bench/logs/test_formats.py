"""JSON lines, DataFrames, MATLAB 7.3 and TDMS, with their limits."""

import sys

import h5py
import numpy as np
import pandas as pd
import pytest

from filterbench.bench import read_log
from filterbench.plants import InputError
from support import NAN
from support.log_files import IN_SECONDS, matlab_73, tdms

TIME, V = [0, 2, 5], [1.5, NAN, 4.5]
STAMPS = pd.Timestamp("2025-03-01") + pd.to_timedelta(TIME, "s")
same = np.testing.assert_array_equal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


def check(source, **options):
    record = read_log(source, IN_SECONDS, **{"y": "v"} | options)
    same([record.time, record.y[0, :, 0]], [TIME, V])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "lines",
    [
        '{"time": 0, "v": 1.5}\n{"time": 2}\n{"v": 4.5, "time": 5}',
        '{"t": 0, "a": {"v": 1.5}}\n\n{"t": 2, "a": {"v": null}}\n{"t": 5, "a": {"v": "4.5"}}',
        '{"at": "9:00:00", "v": [1.5]}\n{"at": "9:00:02", "v": []}\n{"at": "9:00:05", "v": [4.5]}',
    ],
)
def test_json_lines(path, lines, encoding):
    path.write_text(lines, encoding=encoding)
    check(path)


def test_one_object_above_a_table_is_its_settings(path):
    path.write_text('{"rig": "B"}\ntime,v\n0,1.5\n2,\n5,4.5\n')
    check(path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"v": 2', "row 3 is not JSON"),
        ("[2]", "row 3 is not a JSON object"),
        ('{"v": "high"}', "row 3, column 'v'"),
        ('{"a":' * 40 + "1" + "}" * 40, "limit of 32 levels"),
        ("[" * 100_000, "limit of 32 levels"),
        ('{"a": [' + "1," * 20_000 + "1]}", "limit of 20000 columns"),
    ],
    ids=range(6),
)
def test_faults_in_json_lines(path, line, message):
    path.write_text('{"v": 1}\n{"v": 1}\n' + line)
    with pytest.raises(InputError, match=message):
        read_log(path, y="v")


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"time": TIME, "v": V}),
        pd.DataFrame({"time": TIME, "v": V}, index=[7, 3, 5]).astype({"v": "Float64"}),
        pd.DataFrame({"time": TIME, "v": V}).set_index("time"),
        pd.DataFrame({"time": TIME, "v": V}).set_index("time", drop=False).astype(object),
        pd.DataFrame({"v": V}, index=STAMPS.tz_localize("CET")),
        pd.DataFrame({"v": V}, index=pd.to_timedelta(TIME, "s")),
        pd.DataFrame({("time", ""): TIME, ("rig", "v"): V}),
        pd.DataFrame({"when": STAMPS, "tag": pd.Categorical(["v"] * 3), "value": V})[::-1],
    ],
)
def test_dataframes_are_read_and_left_alone(frame):
    before = frame.copy()
    check(frame)
    pd.testing.assert_frame_equal(frame, before)


def test_what_is_no_log_is_refused():
    with pytest.raises(InputError, match="a DataFrame, not dict"):
        read_log({"v": V}, y="v")
    with pytest.raises(InputError, match="no rows"):
        read_log(pd.DataFrame({"v": []}), y="v")


def test_matlab_73(path):
    matrix = np.arange(6.0).reshape(3, 2)
    with matlab_73(path, time=TIME, **{"rig/v": V, "rig/y": matrix, "#refs#/a": V}) as file:
        file["cell"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        file["stamps"] = np.array([list(f"10:00:0{t}".encode()) for t in TIME], "u2").T
        file["stamps"].attrs["MATLAB_class"] = np.bytes_("char")
        file["ts"] = np.ones((1, 6), "u4")
        file["ts"].attrs.update(MATLAB_class=np.bytes_("timeseries"), MATLAB_object_decode=3)
    check(path)
    check(path, y="cell.1", time="stamps")
    same(read_log(path, y="rig.y").y[0], matrix)
    with pytest.raises(InputError, match=r"timeseries.*ts\.Time"):
        check(path, y="ts")


@pytest.mark.parametrize("kind", ["link", "soft link", "external", "virtual"])
def test_another_file_is_never_read(path, tmp_path, kind):
    other = tmp_path / "other"
    with h5py.File(other, "w") as file:
        file["v"] = V
    with matlab_73(path, time=TIME) as file:
        if kind == "link":
            file["v"] = h5py.ExternalLink(other, "v")
        elif kind == "soft link":
            file["far"], file["v"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/far/v")
        elif kind == "external":
            file.create_dataset("v", (3,), "f8", external=[(str(other), 0, 24)])
        else:
            layout = h5py.VirtualLayout((3,), "f8")
            layout[:] = h5py.VirtualSource(other, "v", (3,))
            file.create_virtual_dataset("v", layout)
    with pytest.raises(InputError, match=r"v\), which are never followed"):
        check(path)


def test_matlab_73_keeps_to_the_limits(path):
    with matlab_73(path, v=V) as file:
        file.create_dataset("huge", (2**30,), "u1", chunks=True)
    with pytest.raises(InputError, match="limit of 1 GiB"):
        check(path)
    with matlab_73(path, v=V) as file:
        file["itself"] = file["/"]
    with pytest.raises(InputError, match="limit of 32 levels"):
        check(path)


def test_a_waveform_has_its_own_time(path):
    rate, values = {"wf_increment": 0.5}, [1.5, 2.5, 4.5]
    tdms(path, ("rig", "v", values, rate), ("rig", "w", values, {"wf_increment": 2.0}))
    path.with_name("log_index").write_bytes(b"TDSh, damaged")
    record = read_log(path, y="v")
    same([record.time, record.y[0, :, 0]], [[0, 0.5, 1], values])
    same(read_log(path, y="rig.v", first_row=2).time, [0.5, 1])
    with pytest.raises(InputError, match=r"'rig\.v' and 'rig\.w'.*other rates"):
        read_log(path, y=["v", "w"])


def test_a_channel_takes_the_time_of_its_own_group(path):
    rig = ("rig", "Time", np.multiply(TIME, 1e3), {"unit_string": "ms"}), ("rig", "v", V, {})
    tdms(path, ("pump", "Time", [0.0, 1, 2], {}), ("pump", "v", V, {}), *rig)
    check(path, y="rig.v")
    with pytest.raises(InputError, match="fits columns"):
        check(path)


@pytest.mark.parametrize(
    ("start", "package", "form"), [(b"TDSm", "nptdms", "TDMS"), (b"MATLAB 7.3 MAT", "h5py", "7.3")]
)
def test_a_missing_package_names_the_format_and_the_extra(path, monkeypatch, start, package, form):
    monkeypatch.setitem(sys.modules, package, None)
    path.write_bytes(start)
    with pytest.raises(InputError, match=f"{form}.*`formats`"):
        check(path)
