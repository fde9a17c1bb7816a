import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filterbench.bench import read_log, simulate
from filterbench.bench.logs import as_log, table
from filterbench.plants import Cstr, InputError, Tclab
from support import NAN

CLEAN = [[0, 1000.5, -0.25], [1, 2, 3.5], [2.5, 3, 4]]
ROWS = "0,1000.5,-0.25\n1,2,3.5\n2.5,3,4\n"
SPACED = ROWS.replace(",", "  ")
GERMAN = ROWS.replace(",", ";").replace(".", ",")
LABVIEW = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\nTime\t09:47:02,1\n"
    "***End_of_Header***\t\n\t\n{0}0\t1000,5\t-0,25\tOK\n1\t2\t3,5\n\n{0}2,5\t3\t4\n"
).format("Channels\t2\t\nDelta_X\t0,5\t0,5\n***End_of_Header***\t\t\nX_Value\tu\ty\tComment\n")


@pytest.fixture
def read(tmp_path):
    def run(content, plant=None, **options):
        path = tmp_path / "log.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        record = read_log(path, plant, **options)
        time = [] if record.time is None else [record.time]
        return np.column_stack([*time, record.u[0], record.y[0]])

    return run


FORMS = {
    "plain": "time,u,y\n" + ROWS,
    "utf-8 mark": ("time,u,y\n" + ROWS).encode("utf-8-sig"),
    "utf-16": ("time,u,y\n" + ROWS).replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": ("time,u,y\n" + ROWS).encode("utf-16-be"),
    "code page": ("time,u,y (°C)\n" + ROWS).encode("cp1252"),
    "cr": ("time,u,y\n" + ROWS).replace("\n", "\r"),
    "cr cr lf": ("time,u,y\n" + ROWS).replace("\n", "\r\r\n"),
    "decimal comma": "time;u;y\n" + GERMAN,
    "decimal comma with blanks": "time u y\n" + GERMAN.replace(";", " "),
    "quoted decimal comma": 'time,u,y\n0,"1000,5","-0,25"\n1,2,"3,5"\n"2,5",3,4\n',
    "thousands points": "time;u;y\n" + GERMAN.replace("1000", "1.000"),
    "thousands commas": "time,u,y\n" + ROWS.replace("1000.5", '"1,000.5"'),
    "typeset minus": "time,u,y\n" + ROWS.replace("-", "\u2212"),
    "title": "Step test 3, rig B\n\ntime,u,y\n" + ROWS,
    "units": "time,u,y\ns,%,°C\n" + ROWS,
    "strange units": "time,u,y\nticks,notches,counts\n" + ROWS,
    "groups": "clock,rig,rig\ntime,u,y\n" + ROWS,
    "name over two lines": 'time,u,"y\n(K)"\n' + ROWS,
    "comments": "# a,b,c\ntime,u,y\n#9,9,9\n" + ROWS.replace("3.5\n", "3.5 # odd\n% 7,7,7\n"),
    "header in a comment": "# made today\n# time u y\n" + ROWS,
    "empty rows": "\ntime,u,y\n\n" + ROWS.replace("3.5\n", "3.5\n,,\n  \n") + ",,\n",
    "trailing separators": "time,u,y\n" + ROWS.replace("\n", ",\n"),
    "case and spaces": ' TIME , "U",  Y \n' + ROWS,
    "header with commas": "time, u, y\n" + SPACED,
    "header with units and blanks": "time (s) u (%) y (deg C)\n" + SPACED,
    "header with extra tabs": "time\t\tu\t\ty\n" + ROWS.replace(",", "\t"),
    "ruled": "time  u  y\n----  -  ---\n" + SPACED,
    "settings above": "Rate,10\nGain,1,2\nDate,2024-01-02\n12\ntime,u,y\n" + ROWS,
    "a table of settings": "rate,gain,range\n10,1,5\n\ntime,u,y\n" + ROWS,
    "settings right": "time,u,y,,Gain,2\n0,1000.5,-0.25,,Rate,10\n1,2,3.5\n2.5,3,4\n",
    "settings left": "Rig,B,,time,u,y\nRate,10,,0,1000.5,-0.25\n,,,1,2,3.5\n,,,2.5,3,4\n",
    "footer": "time,u,y\n" + ROWS + "Mean,335,2.4\nLogging stopped\n",
    "tabs and blanks": "time u y\n0\t1000.5 -0.25\n1\t2 3.5\n2.5\t3 4\n",
    "full-width digits": "time,u,y\n" + ROWS.replace("-0.25", "\uff0d\uff10\uff0e\uff12\uff15"),
    "a null in a remark": "time,u,y,note\n" + ROWS.replace("3.5", "3.5,o\0k"),
    "stray quote": 'time,u,y,note\n0,1000.5,-0.25,"open\n1,2,3.5,a\n2.5,3,4,"shut\n',
    "declared separator": "sep=;\ntime;u;y\n" + GERMAN,
    "labview": LABVIEW,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    np.testing.assert_array_equal(read(FORMS[form], u="u", y="y"), CLEAN)


@pytest.mark.parametrize("above", ["", "My log\n", "Rate,10\nGain,1,1\n", "# remark\n"])
def test_a_file_with_no_header_keeps_its_first_row(read, above):
    np.testing.assert_array_equal(read(above + ROWS, time=1, u=2, y=3), CLEAN)


def test_labview_with_no_x_values_counts_in_delta_x(read):
    content = LABVIEW.replace("\n0\t", "\n\t").replace("\n1\t", "\n\t").replace("\n2,5\t", "\n\t")
    assert read(content, y="y")[:, 0].tolist() == [0, 0.5, 1]


@given(
    values=st.integers(2, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(allow_infinity=False), min_size=width, max_size=width), max_size=6
        ).map(lambda rows: [[0.5] * width, *rows])
    ),
    separator=st.sampled_from([",", ";", "\t", "  ", ", ", "|"]),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    above=st.sampled_from([[], ["Rig 7 at 20 °C", ""], ["# remark"]]),
    gap=st.sampled_from(["NaN", "#N/A", "n/a"]),
    header=st.booleans(),
    trailing=st.booleans(),
)
def test_tables_round_trip_exactly(
    tmp_path_factory, values, separator, decimal, encoding, end, above, gap, header, trailing
):
    def cell(value):
        text = gap if np.isnan(value) else repr(value).replace(".", decimal)
        return f'"{text}"' if decimal in separator else text

    names = list("abce"[: len(values[0])])
    rows = [names] * header + [[cell(value) for value in row] for row in values]
    lines = above + [separator.join(row) + separator * trailing for row in rows]
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    path.write_bytes(end.join(lines).encode(encoding))
    record = read_log(path, y=names if header else range(1, len(names) + 1))
    np.testing.assert_array_equal(record.y[0], values)


def test_gaps_in_outputs_stay_and_gaps_in_inputs_are_held(read, caplog):
    content = "time,u,y\n0,,NaN\n1,5,#N/A\n2,-999,\n3,6,-999.0\n4,,ERR\n5,7,1\n"
    found = read(content, u="u", y="y", missing=[-999, "err"])
    np.testing.assert_array_equal(found[:, 1:].T, [[5, 5, 5, 6, 6, 7], [NAN] * 5 + [1]])
    assert "'u' is missing in 3 rows, first in row 2" in caplog.text


@pytest.mark.parametrize("remark", ["3 litres", "step 2", "from 20 to 50"])
def test_a_number_in_a_remark_does_not_shift_the_columns_between_tabs(read, remark):
    content = f"a\tb\tc\tnote\n0\t1\t2\tok\n3\t\t5\t{remark}\n6\t7\t8\tok\n"
    np.testing.assert_array_equal(read(content, y=["b", "c"]), [[1, 2], [NAN, 5], [7, 8]])


def test_leading_gaps_are_samples(read):
    np.testing.assert_array_equal(read("a,b\nNaN,NaN\n#N/A,1\n2,3\n", y="a").T, [[NAN, NAN, 2]])


def test_an_unnamed_code_is_pointed_out(read, caplog):
    read("y\n1\n-9999\n2\n", y="y")
    assert "log.missing=-9999" in caplog.text


@pytest.mark.parametrize(
    ("content", "key", "choices"),
    [
        ("y\tz\n1,234\t1\n2,500\t2\n", "decimal", {"comma": [1.234, 2.5], "point": [1234, 2500]}),
        ("y;z\n963;1\n1.120;2\n", "decimal", {"comma": [963, 1120], "point": [963, 1.12]}),
        ("y\n20,5\n20,25\n", "decimal", {"comma": [20.5, 20.25]}),
        ("y\n1\n\n2\n", "empty_rows", {"skip": [1, 2], "missing": [1, NAN, 2]}),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(read, content, key, choices):
    with pytest.raises(InputError, match=f"row .*log.{key}"):
        read(content, y=1)
    for choice, expected in choices.items():
        np.testing.assert_array_equal(read(content, y=1, **{key: choice})[:, 0], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\ntime,y\n0,1\n\n1,oops\n2,3\n", "row 6, column 'y': 'oops' is not a number"),
        ("time,y\r\r\n0,1\r\r\n1,1_0\r\r\n", "row 3, column 'y'"),
        ("time,y\n0,about 1\n1,2\n2,3\n", "row 2, column 'y'"),
        ("time,y\nERR,ERR\n1,2\n2,3\n", "row 2, column 'time'"),
        ("time,y\nx,1\n1,2\n2,3\n", "row 2, column 'time'"),
        ("time,y\n0,1\ntime,y\n1,2\n2,3\n", "row 3, column 'time'"),
        ("time,y\n0,1\n1,inf\n", "row 3, column 'y': the value is infinite"),
        ("time,y\n0,1\n2,2\n1,3\n", "row 4, column 'time': time runs backwards, from 2 to 1"),
        ("time,y\n0,1\n,2\n1,3\n", "row 3, column 'time': the time is missing"),
        ("time,y\n0,1.5\n1,2,5\n2,3.5\n", "row 3 has 3 cells"),
        ("time,y\n0,1,5\n1,2,5\n", "log.decimal"),
        ("time u y\n0 1 2\n1 3\n2 4 5\n", "row 3 has 2 cells"),
        ("time;y\n0;1,5\n1;2.5\n", "row 3.*decimal comma"),
        ("time,y,y\n0,1,2\n", "fits columns 2"),
        ("time,yy\n0,1\n", "Did you mean 'yy'"),
        ("time,y\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not text"),
    ],
)
def test_faults_are_named_by_the_files_own_row(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, y="y")


def test_rows_can_be_named(read):
    content = "1,2\n0,1\n1,2\n2,3\n0,4\n"
    found = read(content, time="1", y="2", header=1, first_row=3, last_row=4)
    assert found.tolist() == [[1, 2], [2, 3]]


def test_a_long_file_is_read_to_its_end(read):
    content = "y;z\n" + "1;1\n" * 12_000 + "2,5;1\n"
    assert read(content, y="y")[:, 0].tolist() == [1] * 12_000 + [2.5]


@pytest.mark.parametrize(
    ("stamps", "options", "seconds"),
    [
        (["23:59:30", "00:00:00.5", "0:01:00"], {}, [0, 30.5, 90]),
        (["11:59 AM", "12:00 PM", "1:00 PM"], {}, [0, 60, 3660]),
        (["59:00", "59:30", "60:00"], {"time_unit": "s"}, [0, 30, 60]),
        (["2024-02-28T23:59:00", "2024-03-01 00:00:00"], {}, [0, 86460]),
        (["2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+02:00"], {}, [0, 60]),
        (["31/01/2024 23:59", "01/02/2024 00:01"], {}, [0, 120]),
        (["01/02/2024", "02/02/2024"], {"date_order": "mdy"}, [0, 31 * 86400]),
        (["01.02.2024", "02.02.2024"], {}, [0, 86400]),
        (["31 Jan 2024 23:59:00", "1 Feb 2024 00:00:00"], {}, [0, 60]),
        (["0", "1500"], {"time_unit": "ms"}, [0, 1.5]),
    ],
)
def test_times_are_put_in_the_plants_unit(read, stamps, options, seconds):
    content = "time,F,Fc,T\n" + "".join(f"{stamp},1,15,390\n" for stamp in stamps)
    np.testing.assert_allclose(read(content, Cstr(), **options)[:, 0] * 60, seconds)


@pytest.mark.parametrize(
    "content",
    [
        "Time (ms),y\n0,1\n90000,2\n",
        "time_s,y\n0,1\n90,2\n",
        "t,y\n[h],[K]\n0,1\n0.025,2\n",
        "Date,Time,y\n2024-01-31,23:59:00,1\n2024-02-01,00:00:30,2\n",
        "stamp y\n2024-01-31 23:59:00 1\n2024-02-01 00:00:30 2\n",
    ],
)
def test_the_time_column_and_its_unit_are_found(read, content):
    assert read(content, Cstr(), u=["y", "y"], y="y")[:, 0] == pytest.approx([0, 1.5])


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["01/02/2024", "02/02/2024"], "log.date_order=dmy or log.date_order=mdy"),
        (["10:00", "10:01"], "log.time_unit=min"),
        (["45293.5", "45293.50001"], "log.time_unit=day"),
        (["1700000000000", "1700000001000"], "log.time_unit"),
        (["10:00:05", "10:00:04"], "row 3.*backwards"),
        (["10:00:05", "soon", "10:00:07"], "row 3.*'soon' is not a time"),
    ],
)
def test_doubtful_times_are_refused(read, stamps, message):
    with pytest.raises(InputError, match=message):
        read("time,Q1,Q2,T1,T2\n" + "".join(f"{s},0,0,20,20.5\n" for s in stamps), Tclab())


def test_a_simulated_log_reads_back_exactly_and_says_what_was_read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "filterbench")
    record = simulate(Cstr(), steps=20)
    as_log(record, Cstr()).to_csv(tmp_path / "log.csv", index=False)
    found = read_log(tmp_path / "log.csv", Cstr())
    for name in ("time", "u", "y", "x"):
        np.testing.assert_array_equal(getattr(found, name), getattr(record, name))
    (summary,) = caplog.messages
    assert "21 samples from rows 2 to 22" in summary
    assert "time = time; u = F, Fc; y = T" in summary


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(InputError, match="past the limit of 1 GiB"):
        read_log(tmp_path / "huge.csv", y=1)


@pytest.mark.parametrize(
    "options", [{"decimals": ","}, {"decimal": "x"}, {"encoding": "hex"}, {"header": -1}]
)
def test_bad_options_are_named(read, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read("y\n1\n", y="y", **options)
