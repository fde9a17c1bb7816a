"""Whatever a file holds, the reader gives a record or an error that names the file."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from filterbench.bench import read_log
from filterbench.plants import InputError
from support.log_files import IN_SECONDS, matlab_73, tdms

pytestmark = pytest.mark.filterwarnings("ignore")

FRAME = pd.DataFrame({"time": [0.0, 2, 5], "v": [1.5, 2.5, 4.5]})
HEADERS = ["time", "v", "Date", "Run Time / h", "Step time", "batch", "tag", "value", "", "#v"]
CELLS = [
    *("", "0", "1", "-2.5", "1,5", "1.234", "59", "100", "45810", "1e308", "-1e308", "inf", "NaN"),
    *("v", "A", '"', "#", "Total", "10:00", "23:59:59", "0:00:01", "1d 00:00:20", "12.10.05"),
    *("2025-03-01", "13/05/2025 23.30", "0000-00-00", "1 Feb 99999", "2025-13", "1h 5s", "P1.."),
    *("9" * 30 + "d", "9" * 350 + ":00:00", "1-1-9999", "\u0663", "\u00b2"),
]
OPTIONS = [{}, {}, {"run": "batch"}, {"time_unit": "hhmmss"}, {"y": 2}, {"time": 1}, {"header": 1}]


@st.composite
def tables(draw):
    width = draw(st.integers(1, 4))
    header = draw(st.permutations(["v", *draw(st.tuples(*[st.sampled_from(HEADERS)] * width))]))
    pools = [st.sampled_from(draw(st.lists(st.sampled_from(CELLS), min_size=1))) for _ in header]
    rows = [header, *draw(st.lists(st.tuples(*pools), max_size=5))]
    if draw(st.integers(0, 4)) == 4:
        return pd.DataFrame([dict(zip(header, row, strict=True)) for row in rows[1:]]).to_json(
            orient="records", lines=True
        )
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    with matlab_73(folder / "log.h5", **FRAME):
        tdms(folder / "log.tdms", ("rig", "v", FRAME.v, {"wf_increment": 0.5}))
    savemat(folder / "log.mat", {name: FRAME[name].to_numpy() for name in FRAME})
    np.savez(folder / "log.npz", **FRAME)
    np.save(folder / "log.npy", np.asarray(FRAME.to_records(index=False)))
    FRAME.to_parquet(folder / "log.parquet")
    FRAME.to_excel(folder / "log.xlsx")
    FRAME.to_json(folder / "log.jsonl", orient="records", lines=True)
    (folder / "log.csv").write_text("a,b\n,c,d\n,,time,v\n1,2\n,3,x\n,,0,1.5\n,,2,2.5\n")
    return {path.suffix: path.read_bytes() for path in folder.iterdir()}


def attempt(folder, content, **options):
    path = folder.getbasetemp() / "any_bytes"
    path.write_bytes(content)
    try:
        record, message = read_log(path, IN_SECONDS, **{"y": "v"} | options), ""
    except InputError as error:
        record, message = None, str(error)
    assert str(path) in message if record is None else record.y.isfinite().any()


@pytest.mark.parametrize("examples", [150, pytest.param(3000, marks=pytest.mark.slow)])
def test_any_text(tmp_path_factory, examples):
    @settings(max_examples=examples)
    @given(tables().map(str.encode) | st.binary(), st.sampled_from(OPTIONS))
    def run(content, options):
        attempt(tmp_path_factory, content, **options)

    run()


@pytest.mark.parametrize("examples", [15, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize("form", "csv h5 jsonl mat npy npz parquet tdms xlsx".split())
def test_any_damage(tmp_path_factory, samples, form, examples):
    whole = samples[f".{form}"]
    places = st.integers(0, len(whole) - 1)

    @settings(max_examples=examples // 15 if form == "mat" else examples)  # each starts a process
    @given(st.dictionaries(places, st.integers(0, 255), max_size=4), st.none() | places)
    def run(changes, end):
        content = bytes(changes.get(place, byte) for place, byte in enumerate(whole))
        attempt(tmp_path_factory, content[:end])

    run()


def test_a_file_that_crashes_scipy_is_refused(tmp_path, samples):
    type_of_numbers = samples[".mat"].index(b"time") + 4
    content = bytearray(samples[".mat"])
    content[type_of_numbers] = 0
    (tmp_path / "log.mat").write_bytes(content)
    with pytest.raises(InputError, match="cannot be read"):
        read_log(tmp_path / "log.mat", y="v")


@pytest.mark.parametrize("piece", [" ", "1", "1:", "(", ',"', "a_", "1 ", ",", "1.", "1d "])
@pytest.mark.parametrize("form", ["a{}b,v\n0,1\n1,2\n", "time,v\n0,1\n1{}x,2\n"])
def test_a_very_long_cell_takes_no_search_of_every_pair(tmp_path_factory, form, piece):
    attempt(tmp_path_factory, form.format(piece * 50_000).encode())
