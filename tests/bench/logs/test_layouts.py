"""Long form, rows of separators, nested rows, batches and deviations."""

import numpy as np
import pytest

from filterbench.plants import InputError, Tclab
from support import NAN, scalar_plant

PAIR = scalar_plant(C=[[1], [1]], R=[1, 1])
READINGS = [("TI7", 20, 52), ("FI2", 10, 3), ("P1", 5, "Off"), ("TI7", 0, 50)]
CYCLER = (
    "Cycle,Capacity ↵ ,Step,Mode ↵ ,,Record,Time (s),v ↵ 1,0.8 ↵ ,1,Rest ↵ ,,1,0,3.6 ↵ ,,2,5,3.7"
    " ↵ ,2,Charge ↵ ,,3,10,3.9"
)
same = np.testing.assert_array_equal


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("tag,stamp,value", "{0},2025-03-01 08:00:{1:02},{2}"),
        ("Quality;Reading;Date;Time;Tag", "192;{2};13.03.2025;08:00:{1:02};{0}"),
        ("Event time,signal,amount,status", "{1},{0},{2},0"),
        ("tag\ttime\tvalue\tunit", "{0}\t08:00:{1:02}\t{2}\tK"),
        ("", '{{"tag": "{0}", "time": {1}, "value": "{2}"}}'),
    ],
)
def test_long_form(log, header, row):
    rows = " ↵ ".join([header, *(row.format(*reading) for reading in READINGS)])
    record = log(rows, plant=PAIR, y=["TI7", "fi2"])
    same(record.time, [0, 10, 20])
    same(record.y[0].T, [[50, NAN, 52], [NAN, 3, NAN]])


@pytest.mark.parametrize("tag", ["#1", "%Open", "Total flow", "101", "a, b", "\\\\srv\\T|PV [°C]"])
def test_a_tag_may_hold_any_characters_and_its_last_reading_stays(log, tag):
    cell = f'"{tag}"' if "," in tag else tag
    record = log(f"tag,time,value ↵ {cell},0,1.5 ↵ {cell},1,2.5 ↵ {cell},1,3.5", y=tag)
    same(record.y[0].T, [[1.5, 3.5]])


def test_the_plants_own_names_find_tags_and_an_input_is_held(log):
    rows = "time,tag,value ↵ 0,Q1,5 ↵ 0,Q2,6 ↵ 1,T1,20 ↵ 2,T2,21 ↵ 2,Q1,7 ↵ 3,H1_true,30"
    record = log(rows, plant=Tclab(), y=None)
    same(record.u[0].T, [[5, 5, 7, 7], [6, 6, 6, 6]])
    same(record.x[0, :, 0], [NAN, NAN, NAN, 30])


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)], ids=["by time", "by tag"])
def test_long_form_passes_midnight_once(log, order):
    rows = ["a,23:59:50,1", "b,23:59:55,2", "a,00:00:00,3", "b,00:00:05,4"]
    record = log(
        " ↵ ".join(["tag,time,value", *(rows[i] for i in order)]), plant=PAIR, y=["a", "b"]
    )
    same(record.time, [0, 5, 10, 15])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("tag,time,value ↵ a,0,1 ↵ bb,1,2", "Did you mean 'bb'"),
        ("tag,time,value ↵ a,0,1 ↵ c,1,2 ↵ b,2,Bad ↵ b,3,3", "row 4, column 'value': 'Bad'"),
        ("tag,time,low,high ↵ a,0,1,2 ↵ b,1,2,3", "'low', 'high'.*log.value_column"),
        ("tag,value ↵ a,1 ↵ b,2", "columns.time"),
    ],
)
def test_faults_in_long_form(log, rows, message):
    with pytest.raises(InputError, match=message):
        log(rows, plant=PAIR, y=["a", "b"])


def test_the_column_of_readings_can_be_named(log):
    same(log("tag,time,low,high ↵ v,0,1,2 ↵ v,1,2,3", value_column="high").y[0].T, [[2, 3]])


@pytest.mark.parametrize(
    "rows",
    [
        "time;v ↵ 0;1,5 ↵ 1;2,5 ↵ ;;,, ↵ ;;,,",
        "time;v;;,, ↵ 0;1,5;;,, ↵ , ;\t| ↵ 1;2,5;;,,",
        "time;v,, ↵ 0;1,5,, ↵ 1;2,5,, ↵ ,,",
        "time,v;; ↵ 0,1.5;; ↵ 1,2.5; ↵ ;;",
        "time v; ↵ 0 1.5; ↵ ; ↵ 1 2.5;",
    ],
)
def test_separators_alone_are_nothing(log, rows):
    record = log(rows)
    same([record.time, record.y[0, :, 0]], [[0, 1], [1.5, 2.5]])


def test_nested_rows_are_read_at_the_level_of_the_signals(log):
    record = log(CYCLER)
    same([record.time, record.y[0, :, 0]], [[0, 5, 10], [3.6, 3.7, 3.9]])
    same(log(CYCLER + " ↵ 2,0.7 ↵ ,1,Rest ↵ ,,4,15,3.5", y="Capacity").y[0].T, [[0.8, 0.7]])
    by_step = log("Cell 7 ↵ " + CYCLER, run="Mode")
    assert (by_step.labels, by_step.lengths) == (("Rest", "Charge"), (2, 1))


def test_batches_have_their_own_lengths_times_and_inputs(log):
    rows = (
        "lot,time,Q1,Q2,T1,T2 ↵ 7,10:00:00,1,0,1,1 ↵ B,11:00:00,,0,2,2 ↵ 7,10:00:02,,0,3,3"
        " ↵ B,11:00:01,4,0,4,4 ↵ B,11:00:03,5,0,5,5"
    )
    record = log(rows, plant=Tclab(), y=None, run="lot")
    assert (record.labels, record.lengths) == (("7", "B"), (2, 3))
    same(record.time, [[0, 2, NAN], [0, 1, 3]])
    same(record.y[..., 0], [[1, 3, NAN], [2, 4, 5]])
    same(record.u[..., 0], [[1, 1, NAN], [4, 4, 5]])


def test_a_row_of_totals_is_no_batch(log):
    assert log("lot,v ↵ A,1.5 ↵ End,2.5 ↵ B,1 ↵ Total,5", run="lot").labels == ("A", "End", "B")


def test_batches_in_long_form(log):
    record = log("run,tag,time,value ↵ A,v,1,2 ↵ A,v,0,1 ↵ B,v,0,7", run="run")
    same(record.y[..., 0], [[1, 2], [7, NAN]])


@pytest.mark.parametrize(
    ("name", "last", "warns"),
    [("batch", "B", True), ("Trial No.", 2, True), ("batch", 1, False), ("Run speed", 2, False)],
)
def test_a_changing_batch_is_pointed_out(log, caplog, name, last, warns):
    rows = f"{name},time,v ↵ 1,0,1 ↵ 1,1,2 ↵ {last},2,7"
    log(rows, run=False)
    assert not caplog.text
    log(rows)
    assert ("columns.run" in caplog.text) == warns


def test_a_time_that_restarts_with_the_batch_names_the_key(log):
    with pytest.raises(InputError, match=r"backwards.*columns\.run=batch"):
        log("batch,time,v ↵ A,0,1 ↵ A,1,2 ↵ B,0,7")


def test_deviations_are_read_in_the_order_of_the_outputs(log):
    rows = "a,b,sb ↵ 3,6,0.5 ↵ -4,1,"
    same(log(rows, plant=PAIR, y=["a", "b"], y_std=[None, "sb"]).y_std[0], [[NAN, 0.5], [NAN, NAN]])
    with pytest.raises(InputError, match=r"row 3, column 'a'.*negative"):
        log(rows, plant=PAIR, y=["a", "b"], y_std=["a", "sb"])
    with pytest.raises(InputError, match=r"columns\.y_std needs a column for each"):
        log(rows, plant=PAIR, y=["a", "b"], y_std="sb")
