import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from filterbench.bench import read_log
from filterbench.plants import InputError, Tclab
from support import NAN

TIME = np.array([0, 1.5, 3])
U = np.array([[1.0, 2], [3, 4], [5, 6]])
Y = np.array([[0.1, 1.234], [NAN, 963], [1 / 3, 2.345]])
FRAME = pd.DataFrame(np.column_stack([TIME, U, Y]), columns=["time", "Q1", "Q2", "T1", "T2"])
STAMPS = [datetime.datetime(2024, 1, 2) + datetime.timedelta(seconds=s) for s in TIME]


def check(path, **options):
    record = read_log(path, Tclab(), **options)
    np.testing.assert_array_equal(np.column_stack([record.time, record.u[0], record.y[0]]), FRAME)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "times", [TIME, STAMPS, [s.time() for s in STAMPS], [s - STAMPS[0] for s in STAMPS]]
)
def test_excel(tmp_path, times):
    cells = FRAME.assign(time=list(times)).astype(object).fillna("#N/A").to_numpy().tolist()
    rows = [["Step test"], [], list(FRAME), ["s", "%", "%", "°C", "°C"], *cells]
    check(workbook(tmp_path / "log.xlsx", notes=[["Kit", 7]], data=rows))


def test_excel_with_two_tables_needs_a_sheet(tmp_path):
    rows = [list(FRAME), *FRAME.to_numpy().tolist()]
    path = workbook(tmp_path / "log.xlsx", first=[["a"], [1], [2], [3]], second=rows)
    with pytest.raises(InputError, match=r"first, second.*log\.sheet"):
        check(path)
    check(path, sheet="Second")


@pytest.mark.parametrize("rows_are_samples", [True, False])
def test_matlab_with_nested_fields(tmp_path, rows_are_samples):
    repeats = 1 if rows_are_samples else 4
    time, y = np.arange(3.0 * repeats), np.tile(Y, (repeats, 1))
    pytree = {"time": time, "io": {"y": y if rows_are_samples else y.T}, "name": "rig", "gain": 2}
    savemat(tmp_path / "log.mat", {"run": pytree, "other": np.ones(7)})
    record = read_log(tmp_path / "log.mat", y="run.io.y", u="run.io.y.2")
    np.testing.assert_array_equal(record.y[0], y)
    np.testing.assert_array_equal(record.u[0], y[:, 1:])
    np.testing.assert_array_equal(record.time, time)
    with pytest.raises(InputError, match="'other' has 7"):
        read_log(tmp_path / "log.mat", y="run.io.y", u="other")


def test_numpy(tmp_path):
    np.save(tmp_path / "plain.npy", FRAME.to_numpy())
    check(tmp_path / "plain.npy", time=1, u=[2, 3], y=[4, 5])
    np.save(tmp_path / "named.npy", np.asarray(FRAME.to_records(index=False)))
    check(tmp_path / "named.npy")
    np.savez(tmp_path / "log.npz", t=TIME, u=U, y=Y)
    check(tmp_path / "log.npz", u="u", y="y")


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "log.npy", np.array([{"y": 1}]))
    with pytest.raises(InputError, match="Object arrays cannot be loaded"):
        read_log(tmp_path / "log.npy", y=1)


def test_parquet(tmp_path):
    index = pd.DatetimeIndex(STAMPS, tz="UTC")
    frame = FRAME.drop(columns="time").set_axis(index).astype({"T1": "Float64", "Q1": "int8"})
    frame.to_parquet(tmp_path / "log.parquet")
    check(tmp_path / "log.parquet")


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "cannot be read"),
    ],
)
def test_unreadable_files_are_named(tmp_path, start, message):
    (tmp_path / "log").write_bytes(start)
    with pytest.raises(InputError, match=message):
        read_log(tmp_path / "log", y=1)


@pytest.mark.parametrize(
    ("name", "columns", "rows", "first", "end"),
    [
        (
            "cascaded_tanks/dataBenchmark.csv",
            {"y": ["uVal", "yVal"]},
            1024,
            [0.97619, 4.9728],
            None,
        ),
        (
            "cascaded_tanks/dataBenchmark.mat",
            {"y": ["uVal", "yVal"]},
            1024,
            [0.97619, 4.9728],
            None,
        ),
        ("nile/nile.csv", {"time": "year", "y": "volume"}, 100, [1120], 1970),
        ("tclab/apm_mimo_1s.txt", {"y": ["Temperature 1", 5]}, 599, [20.83, 19.93], 598.9),
        ("tclab/apm_step_kelvin.csv", {"time": 1, "y": 3}, 571, [299.53], 572.14),
        ("tclab/apm_step.xlsx", {"time": 1, "y": 3}, 571, [299.53], 572.14),
        ("tclab/dowling_step.csv", {"y": ["T1", "Q1"]}, 901, [22.84, 50], 900.02),
        ("tclab/kuntz_rawlings_2022.mat", {"y": "data.ydat"}, 7140, [-2.1659, -1.9037], 7139),
        ("pilot_level/training_set.csv", {"y": "output"}, 7110, [1.28195], 7109),
        ("pilot_level/test_set.csv", {"y": "output"}, 3590, [2.30519], 3589),
        ("labview/pressure_comments_latin1.lvm", {"y": "Pressão ABS."}, 9, [1.833787], 9.723275),
    ],
)
def test_measured_logs(data, name, columns, rows, first, end):
    record = read_log(data / name, **columns)
    assert record.y.shape[1] == rows
    assert not record.y.isnan().any()
    assert record.y[0, 0].tolist() == pytest.approx(first, abs=1e-4)
    assert record.time is None if end is None else record.time[-1] == pytest.approx(end, abs=1e-3)


def test_a_matlab_object_is_refused_with_a_way_out(data):
    with pytest.raises(InputError, match=r"timeseries.*ts\.Time"):
        read_log(data / "tclab/prata_timeseries.mat", y=1)
