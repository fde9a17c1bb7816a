"""Stamps by a local clock, with a zone's name, or with no year."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench.bench import read_log
from filterbench.plants import InputError

BERLIN = "Europe/Berlin"
HOURLY = [0, 3600, 7200, 10800]
AUTUMN = [f"2025-10-26 {clock}" for clock in ("01:30", "02:30", "02:30", "03:30")]
SPRING = [f"2025-03-30 {clock}" for clock in ("00:30", "01:30", "03:30", "04:30")]


def rows(stamps, header="time"):
    return " ↵ ".join([f"{header},v", *(f"{stamp},{k}" for k, stamp in enumerate(stamps))])


@pytest.mark.parametrize("stamps", [AUTUMN, SPRING])
def test_a_time_zone_undoes_a_clock_change(log, caplog, stamps):
    assert log(rows(stamps), timezone=BERLIN).time.tolist() == HOURLY
    assert not caplog.text


@pytest.mark.parametrize(
    ("stamps", "zone"),
    [
        (AUTUMN, BERLIN),
        (SPRING, BERLIN),
        ([f"03/09/2025 {c} AM" for c in ("1:40", "1:50", "3:00", "3:10")], "America/New_York"),
    ],
)
def test_a_clock_change_is_named_if_no_zone_is(log, caplog, stamps, zone):
    log(rows(stamps), timezone="UTC")
    log(rows(stamps, "Time (UTC)"))
    assert not caplog.text
    log(rows(stamps))
    assert "row 4" in caplog.text
    assert "clock change" in caplog.text
    assert f"log.timezone={zone}" in caplog.text


def test_a_clock_that_is_set_back_is_refused_for_that_cause(log):
    stamps = [f"2025-10-26 {clock}" for clock in ("02:40", "02:50", "02:00", "02:10")]
    with pytest.raises(InputError, match=r"row 4.*clock change.*log\.timezone"):
        log(rows(stamps))


def test_even_rows_and_gaps_on_other_days_get_no_warning(log, caplog):
    log(rows(f"2025-10-26 0{hour}:30" for hour in range(6)))
    log(rows(stamp.replace("03-30", "03-23") for stamp in SPRING))
    log(rows(["2025-10-23", "2025-10-24", "2025-10-27", "2025-10-28"]))
    assert not caplog.text


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    change=st.sampled_from(
        [
            (BERLIN, "2025-10-26 01:00"),
            (BERLIN, "2025-03-30 01:00"),
            ("Europe/Dublin", "2024-10-27 01:00"),
            ("America/Chicago", "2024-11-03 07:00"),
            ("Australia/Sydney", "2025-04-05 16:00"),
        ]
    ),
    minutes=st.integers(1, 200),
    before=st.integers(3, 90),
    phase=st.integers(0, 59),
)
def test_even_rows_by_a_local_clock_are_even_again(change, minutes, before, phase):
    zone, moment = change
    middle = datetime.fromisoformat(moment).replace(tzinfo=UTC) + timedelta(seconds=phase)
    moments = [middle + timedelta(minutes=minutes * k) for k in range(-before, 4)]
    local = [each.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for each in moments]
    record = read_log(pd.DataFrame({"time": local, "v": 1.0}), y="v", timezone=zone)
    assert set(record.time.diff().tolist()) == {60 * minutes}


@pytest.mark.parametrize(
    "text",
    [
        "Date;Time;v ↵ 26.10.2025;01:30;1 ↵ 26.10.2025;02:30;1 ↵ 26.10.2025;02:30;1"
        " ↵ 26.10.2025;03:30;1",
        "time,v ↵ 45956.0625,1 ↵ 45956.1041666667,1 ↵ 45956.1041666667,1 ↵ 45956.1458333333,1",
        "Date,Time,v ↵ 45956,01:30:00,1 ↵ 45956,02:30:00,1 ↵ 45956,02:30:00,1 ↵ 45956,03:30:00,1",
    ],
)
def test_a_time_zone_applies_to_every_way_of_writing_a_date(log, text):
    assert log(text, timezone=BERLIN).time.tolist() == HOURLY


@pytest.mark.parametrize("direction", [1, -1])
def test_each_tag_in_long_form_passes_the_repeated_hour(log, direction):
    lines = [f"{tag},{stamp},{k}" for tag in "vw" for k, stamp in enumerate(AUTUMN)][::direction]
    text = " ↵ ".join(["tag,time,value", *lines])
    record = log(text, plant=None, y=["v", "w"], timezone=BERLIN)
    assert record.time.tolist() == HOURLY
    assert record.y[0].tolist() == [[k, k] for k in range(4)]


def test_each_batch_passes_the_repeated_hour(log):
    text = " ↵ ".join(["rig,time,v", *(f"{rig},{stamp},1" for stamp in AUTUMN for rig in "AB")])
    assert log(text, run="rig", timezone=BERLIN).time.tolist() == [HOURLY, HOURLY]


def test_a_repeated_hour_that_was_logged_once_gets_a_warning(log, caplog):
    record = log(rows(AUTUMN[:2] + AUTUMN[3:]), timezone=BERLIN)
    assert record.time.tolist() == [0, 3600, 10800]
    assert "Row 3 of 'time' is in the hour that a clock change repeats" in caplog.text


def test_stamps_that_bear_a_zone_are_not_shifted_again(caplog):
    moments = pd.date_range("2025-10-25 22:00", periods=6, freq="h", tz="UTC").tz_convert(BERLIN)
    for time in (moments, moments.astype(str), [each.replace(tzinfo=None) for each in moments]):
        record = read_log(pd.DataFrame({"time": time, "v": 1.0}), y="v", timezone=BERLIN)
        assert record.time.tolist() == [3600 * k for k in range(6)]
    assert caplog.text.count("log.timezone is not used") == 2


TIMES = [
    (["2025-10-26 02:30 CEST", "2025-10-26 02:30 CET"], [0, 3600]),
    (["3/9/2025 1:59:00 AM EST", "3/9/2025 3:00:00 AM EDT"], [0, 60]),
    (["Sun Oct 26 01:50:00 BST 2025", "Sun Oct 26 01:00:00 GMT 2025"], [0, 600]),
    (["2025-06-01 10:00 JST", "2025-06-01 10:01 JST"], [0, 60]),
    ([" 01/01  23:00:00", " 01/01  24:00:00", " 01/02  01:00:00"], [0, 3600, 7200]),
    (["01/01 23:00", "02/01 00:00", "02/01 01:00"], [0, 3600, 7200]),
    (["12-31 23:59:59.5", "01-01 00:00:00.5"], [0, 1]),
    (["Feb 28 12:00:00", "Feb 29 12:00:00", "Mar  1 12:00:00"], [0, 86400, 172800]),
    (["28.02. 23:00", "01.03. 01:00"], [0, 7200]),
]


@pytest.mark.parametrize(("stamps", "seconds"), TIMES)
def test_stamps_with_a_zones_name_or_with_no_year(log, caplog, stamps, seconds):
    assert log(rows(stamps, "Date/Time")).time.tolist() == seconds
    assert not caplog.text


def test_a_leap_day_that_could_be_in_a_gap_gets_a_warning(log, caplog):
    assert log(rows(["02/27 10:00", "03/02 10:00"])).time.tolist() == [0, 3 * 86400]
    assert "February is taken to have 28 days" in caplog.text


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        (["2025-03-30 01:30", "2025-03-30 02:30"], {"timezone": BERLIN}, "row 3.*does not exist"),
        (AUTUMN, {"timezone": "Berlin"}, "not the name of a time zone, as Europe/Berlin is"),
        (
            ["11/02/2025 00:00", "11/02/2025 04:00"],
            {"timezone": "America/Denver"},
            "log.date_order",
        ),
        (["2025-06-01 10:00 CST", "2025-06-01 11:00 CET"], {}, "row 3.*time zone differs"),
        (["2025-06-01 10:00+02:00", "2025-06-01 11:00"], {}, "row 3.*time zone differs"),
        (["01/01 00:00", "01/02 00:00", "01/03 00:00"], {}, "two ways.*log.date_order"),
    ],
)
def test_stamps_that_are_in_doubt_are_refused(log, stamps, options, message):
    with pytest.raises(InputError, match=message):
        log(rows(stamps), **options)
