"""A data file calls no function and reads no environment variable."""

import shutil
import sys
from pathlib import Path

import pytest
import yaml

from filterbench.bench import load_plant, save_plant
from filterbench.plants import InputError
from support import read

SAMPLES = Path(__file__).parents[1] / "samples" / "1"
LINEAR = "format: 1\nplant:\n  _target_: filterbench.plants.Linear\n"
JOB = "latency=false report=false out=o".split()
VARIABLE = "${oc.env:RIG_NOTE}"
CALL = "${oc.create:{_target_: os.mkdir, path: called}}"


@pytest.fixture(autouse=True)
def _variable(monkeypatch):
    monkeypatch.setenv("RIG_NOTE", "private")


@pytest.mark.parametrize("text", [VARIABLE, CALL, f"\\{VARIABLE}"])
def test_a_plant_file_is_never_resolved(cli, text):
    Path("plant.yaml").write_text(f"{LINEAR}  R: '{text}'\n  x0: ['{text}']")
    plant = yaml.safe_load(cli("run", "plant_file=plant.yaml", "--cfg", "job"))["plant"]
    assert (plant["R"], plant["x0"]) == (text, [text])
    assert "private" not in cli("run", "plant_file=plant.yaml", *JOB, fails=True)
    with pytest.raises(InputError):
        load_plant("plant.yaml")
    assert not Path("called").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("defaults: [cstr]", "may hold neither"),
        ("filters: ['mine.py:Mine']", "may hold neither"),
        ("R: {_target_: os.mkdir, path: called}", "not a Signal"),
        ("R: {_target_: this.s}", "not a Signal"),
        ("R: !!python/object/apply:os.mkdir [called]", "cannot be read"),
    ],
)
def test_a_plant_file_loads_nothing_but_a_plant_and_its_signals(cli, line, message):
    Path("mine.py").write_text("import os\nos.mkdir('called')")
    Path("plant.yaml").write_text(f"{LINEAR}  {line}")
    assert message in cli("run", "plant_file=plant.yaml", *JOB, fails=True)
    assert not Path("called").exists()
    assert "this" not in sys.modules


def test_a_logs_headers_and_a_stored_config_stay_text(cli, no_pages):
    Path("log.csv").write_text(f"{VARIABLE}\n1\n2\n3\n")
    cli("estimate", "data=log.csv", "columns.y=[1]", "filter=persistence", *JOB)
    assert f"{VARIABLE}_measured" in read("o/estimates.csv")

    stored = shutil.copytree(SAMPLES / "estimate", Path("stored")) / "config.yaml"
    stored.write_text(stored.read_text().replace("seed: 0", f"seed: {VARIABLE}"))
    cli("run", "plant=linear", "runs=2", "steps=2", "seed=1", *JOB)
    cli("report", "stored", "o", "out=merged")
    assert set(read("merged/results.csv")["seed"]) == {VARIABLE, "1"}


def test_plants_from_two_files_of_one_name_stay_apart(tmp_path):
    path = list(sys.path)
    for fan in (1, 2):
        (rig := tmp_path / str(fan)).mkdir()
        code = f"from filterbench.plants import Linear\nclass Rig(Linear):\n    fan = {fan}"
        (rig / "twin_rig.py").write_text(code)
        (rig / "plant.yaml").write_text(
            "format: 1\nplant: {_target_: twin_rig.Rig}\nsources: {twin_rig: twin_rig.py}"
        )
        save_plant(load_plant(rig / "plant.yaml"), rig / "again.yaml")
        assert load_plant(rig / "again.yaml").fan == fan
    assert sys.path == path
