"""Which column is the time, and how it is read."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from filterbench.bench import read_log
from filterbench.plants import InputError

TIMES = {
    # Headers
    "Run Time / h,v ↵ 0,1 ↵ 0.5,2 ↵ 1.25,3": [0, 1800, 4500],
    "~Time[min],v ↵ 0,1 ↵ 2,2 ↵ 5,3": [0, 120, 300],
    "v,time/h ↵ 1,0 ↵ 2,2": [0, 7200],
    "v,test_time_h ↵ 1,0 ↵ 2,2": [0, 7200],
    "v,TimeUS ↵ 1,0 ↵ 2,2000000": [0, 2],
    "v,RUNTIME {min} ↵ 1,0 ↵ 2,2": [0, 120],
    "v,Time of day ↵ 1,3 ↵ 2,5": [3, 5],
    "v,Time\uff08min\uff09 ↵ 1,0 ↵ 2,2": [0, 120],
    "Time zone,Process time,v ↵ UTC,0,1 ↵ UTC,2,2": [0, 2],
    # Several clocks
    "Time,Total Time,v ↵ 00:00:00,00:00:00,1 ↵ 20:00:00,20:00:00,2 ↵ 00:00:00,20:00:00,3"
    " ↵ 06:00:00,26:00:00,4": [0, 72000, 72000, 93600],
    "Time,Total Time (h),v ↵ 0:00:00,0,1 ↵ 20:00:00,20,2 ↵ 0:00:00,20,3": [0, 72000, 72000],
    "Step Time (s),Total Time (s),v ↵ 0,0,1 ↵ 10,10,2 ↵ 0,10,3 ↵ 20,30,4": [0, 10, 10, 30],
    "time,Total time,v ↵ 0,0,1 ↵ 10,10,2 ↵ 0,10,3": [0, 10, 10],
    "Pump time,*Time* (s),v ↵ 0,0,1 ↵ 1,3,2": [0, 3],
    "Test time (min),Run time (s),v ↵ 1,0,1 ↵ 1.5,30,2": [60, 90],
    "Time,Pump time (h),v ↵ 23:59:50,7,1 ↵ 23:59:55,7,1 ↵ 00:00:05,7.1,2": [0, 5, 15],
    "Logged,Pump time (h),v ↵ 2025-01-01 10:00:00,7,1 ↵ 2025-01-01 10:00:05,8,2": [0, 5],
    "Dag,Tid,Pump time,v ↵ 2025-01-01,10:00:00,7,1 ↵ 2025-01-01,10:00:05,8,2": [0, 5],
    "Sample time,Run time,v ↵ 2,0,1 ↵ 2,2,1 ↵ 2,4,2": [0, 2, 4],
    # Plain numbers that are nearly a clock's
    "time,v ↵ 58,1 ↵ 59,2 ↵ 60,3 ↵ 100,4": [58, 59, 60, 100],
    "time,v ↵ 0,1 ↵ 5,2 ↵ 10,3 ↵ 100,4": [0, 5, 10, 100],
    "time (s),v ↵ 58,1 ↵ 59,2 ↵ 100,3 ↵ 101,4": [58, 59, 100, 101],
    "time (hhmmss),v ↵ 58,1 ↵ 59,2 ↵ 100,3": [0, 1, 2],
    # Durations and other clocks
    "Time,v ↵ 0d 23:59:50,1 ↵ 1d 00:00:20,2": [0, 30],
    "Time,v ↵ 0 days 23:59:50,1 ↵ 1 days 00:00:20,2": [0, 30],
    "Time v ↵ 0 days 23:59:50 1 ↵ 1 days 00:00:20 2": [0, 30],
    "Time;v ↵ 23:59:50;1 ↵ 1 day, 0:00:20;2": [0, 30],
    "Time,v ↵ 23:59:50,1 ↵ 2.00:00:20,2": [0, 86430],
    "Time,v ↵ 0s,1 ↵ 1m 30s,2 ↵ 1h 0m 5s,3": [0, 90, 3605],
    "Time,v ↵ PT0S,1 ↵ PT1M30S,2": [0, 90],
    "Date;Time;v ↵ 13/05/2025;23.30.00;1,5 ↵ 14/05/2025;00.15.00;2,5": [0, 2700],
    "Pvm;Klo;v ↵ 13.05.2025;12.10.05;1,5 ↵ 13.05.2025;12.10.07;2,5": [0, 2],
    "Time;Date;v ↵ 12.10.05;13.05.25;1,5 ↵ 12.10.07;13.05.25;2,5": [0, 2],
    "Time;v ↵ 13.05.2025 23.30;1,5 ↵ 14.05.2025 0.15;2,5": [0, 2700],
    "Time v ↵ 13/05/2025 23.30.00 1,5 ↵ 14/05/2025 00.15.00 2,5": [0, 2700],
    # A spreadsheet's days
    "Date,v ↵ 45810.25,1 ↵ 45810.5,2 ↵ 45811,3": [0, 21600, 64800],
    "Date,Time,v ↵ 45810,0.25,1 ↵ 45810,0.5,2 ↵ 45812,0,3": [0, 21600, 151200],
    "Date,Time,v ↵ 45810,06:00:00,1 ↵ 45811,07:00:00,2": [0, 90000],
}


@pytest.mark.parametrize("rows", TIMES)
def test_the_time_is_found_and_read_without_a_warning(log, caplog, rows):
    assert log(rows).time.tolist() == TIMES[rows]
    assert not caplog.text


def test_a_unit_after_a_slash_holds_for_a_named_column_too(log, caplog):
    rows = "Run Time / h,v ↵ 0,1 ↵ 0.5,2"
    assert log(rows, time="Run Time / h").time.tolist() == [0, 1800]
    assert log(rows, time="Run Time", unit=None).time.tolist() == [0, 0.5]
    assert "times stay in h" in caplog.text


@pytest.mark.parametrize(
    ("header", "cells", "warns"),
    [
        ("Age (h)", (0, 2, 3), True),
        ("age_min", (0, 2, 3), True),
        ("Residence time", (5, 4, 6), True),
        ("Date", (20250101, 20250102, 20250104), True),
        ("Logged at", (45810.5, 45811, 45813), True),
        ("T_min", (5, 4, 6), False),
        ("Flow (l/min)", (0, 2, 3), False),
        ("t/h", (0, 2, 3), False),
    ],
)
def test_a_column_that_may_be_the_time_is_pointed_out(log, caplog, header, cells, warns):
    rows = " ↵ ".join([f"{header},v", *(f"{cell},1.5" for cell in cells)])
    assert log(rows, time=False).time.tolist() == [0, 1, 2]
    assert not caplog.text
    assert log(rows).time.tolist() == [0, 1, 2]
    assert ("columns.time" in caplog.text) == warns


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Run time,Test time,v ↵ 0,0,1 ↵ 1,2,2", "'Run time', 'Test time'.*columns.time"),
        ("Step time,v ↵ 0,1 ↵ 10,2 ↵ 0,3 ↵ 20,4", "row 4.*backwards"),
        ("time_ms,v ↵ 65500,1 ↵ 65520,2 ↵ 4,3", "backwards.*columns.time=false"),
        ("Time,v ↵ 0d 20:00:00,1 ↵ 0d 00:00:00,2", "backwards"),
        ("Run time,v ↵ 0,1 ↵ 1,1 ↵ ,2 ↵ 3,3", "row 4.*time is missing"),
        ("Time,v ↵ 0s,1 ↵ 5,2", "row 3.*not a duration"),
    ],
)
def test_doubtful_times_are_refused(log, rows, message):
    with pytest.raises(InputError, match=message):
        log(rows)


@pytest.mark.parametrize("unit", ["s", None])
@pytest.mark.parametrize(
    ("clock", "seconds"),
    [
        ((95958, 95959, 100000, 100001), [0, 1, 2, 3]),
        ((95959500, 95959750, 100000000), [0, 0.25, 0.5]),
        ((1058500, 1059000, 1059500, 1100000), [0, 0.5, 1, 1.5]),
        ((95959.5, 95959.75, 100000), [0, 0.25, 0.5]),
        ((95800, 95900, 100000), [0, 60, 120]),
        ((235958, 235959, "000000", "000001"), [0, 1, 2, 3]),
    ],
)
def test_a_clock_with_no_colons_is_asked_about(log, clock, seconds, unit):
    rows = " ↵ ".join(["time,v", *(f"{time},1.5" for time in clock)])
    with pytest.raises(InputError, match=r"columns\.time.*log\.time_unit=hhmmss"):
        log(rows, unit)
    assert log(rows, unit, time_unit="hhmmss").time.tolist() == seconds


def test_a_fraction_that_no_jump_shows_is_asked_about(log):
    rows = "time,v ↵ 10101500,1 ↵ 10101501,2"
    with pytest.raises(InputError, match=r"hhmmssff or log\.time_unit=hhmmssfff"):
        log(rows, time_unit="hhmmss")
    assert log(rows, time_unit="hhmmssfff").time.tolist() == [0, 0.001]
    with pytest.raises(InputError, match=r"row 3.*not a clock time"):
        log("time,v ↵ 59.5,1 ↵ 60.5,2", time_unit="hhmmss")


@given(start=st.integers(0, 10**10), step=st.integers(1, 1000), rows=st.integers(2, 12))
def test_even_steps_are_never_taken_for_a_clock(tmp_path_factory, start, step, rows):
    times = list(range(start, start + step * rows, step))
    path = tmp_path_factory.getbasetemp() / "even.csv"
    path.write_text("time,v\n" + "".join(f"{time},1.5\n" for time in times))
    assert read_log(path, y="v").time.tolist() == times


@pytest.mark.parametrize("unit", ["s", None])
def test_day_counts_under_another_header_are_pointed_out(log, caplog, unit):
    rows = "time,v ↵ 45810.25,1 ↵ 45810.5,2 ↵ 45811,3"
    assert log(rows, unit, time_unit="day").time.diff().tolist() == [21600, 43200]
    assert not caplog.text
    log(rows, unit)
    assert "columns.time" in caplog.text
    assert "log.time_unit=day" in caplog.text
