"""No terminal, page or locked file loses results, and no file of the user's is touched."""

import io
import os
import shutil
import sys
from pathlib import Path

import pytest

from filterbench.bench import load_plant, save_plant, train
from filterbench.bench.cli import commands, publishing
from filterbench.bench.core.disk import files
from filterbench.bench.core.disk.ownership import is_ours
from filterbench.bench.report.page import reports
from filterbench.bench.report.text import terminal
from filterbench.bench.studies import figures
from filterbench.plants import InputError, Linear
from support import catalogue, read

SAMPLES = Path(__file__).parents[1] / "samples" / "1"
TINY = "plant=linear filter=kf latency=false report=false"
COMMANDS = {
    "run": f"run {TINY} runs=2 steps=2",
    "sweep": f"run -m {TINY} runs=2 steps=2 filter=kf,open_loop",
    "estimate": f"estimate {TINY} data=in.csv",
    "fit": "fit plant=linear data=in.csv fit.free=[R] fit.starts=1 fit.iterations=1",
    "simulate": "simulate plant=linear steps=2",
    "reproduce": "reproduce study=cadini runs=2 steps=2 report=false",
    "report": "report stored",
}


@pytest.fixture
def command(cli, small_study, no_plots):
    """Run one of `COMMANDS` into the folder `o`."""
    shutil.copy(SAMPLES / "log" / "log.csv", "in.csv")
    shutil.copytree(SAMPLES / "estimate", "stored")
    return lambda name, *more, **options: cli(*COMMANDS[name].split(), "out=o", *more, **options)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def fail(*arguments, **options):
    raise ZeroDivisionError


@pytest.mark.parametrize("name", COMMANDS)
def test_a_closed_pipe_costs_nothing_and_a_command_knows_its_own_files(command, monkeypatch, name):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        command(name)
    assert len(read("o/log.csv" if name == "simulate" else "o/results.csv"))
    assert all(is_ours(path) for path in Path("o").iterdir() if path.is_file())


@pytest.mark.parametrize("encoding", ["ascii", "gbk"])
def test_a_terminal_gets_what_it_can_encode(command, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", screen := io.TextIOWrapper(io.BytesIO(), encoding))
    command("run", "scenario.name='ÿ'")
    shown = screen.buffer.getvalue().decode(encoding)
    assert "linear, ?" in shown
    assert ("+/-" in shown) == (encoding == "ascii")


@pytest.mark.parametrize(
    ("name", "owner", "step"),
    [
        ("run", terminal, "as_text"),
        ("run", reports, "results_page"),
        ("sweep", reports, "results_page"),
        ("fit", commands, "say"),
        ("reproduce", publishing, "say"),
    ],
)
def test_results_are_saved_before_they_are_shown(command, monkeypatch, name, owner, step):
    monkeypatch.setattr(owner, step, fail)
    command(name, "report=true", fails=True)
    assert len(read("o/results.csv"))


def test_a_study_outlives_a_figure(command, small_study, monkeypatch):
    small_study["figures"] = {"odd": {}}
    monkeypatch.setattr(figures, "draw", fail)
    assert "cadini_odd could not be drawn" in command("reproduce")
    assert len(read("o/claims.csv"))


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("run", "config.yaml"),
        ("run", "run.json"),
        ("run", "report_files/mine.png"),
        ("sweep", "results.csv"),
        ("estimate", "estimates.csv"),
        ("fit", "plant.yaml"),
        ("simulate", "log.csv"),
        ("reproduce", "claims.csv"),
        ("report", "report.html"),
    ],
)
def test_a_users_file_in_the_way_is_refused_before_the_work(command, name, file):
    Path("o", file).parent.mkdir(parents=True)
    Path("o", file).write_text("time,y1\n0.0,1\n")
    before = contents("o")
    assert "filterbench did not write" in command(name, "report=true", fails=True)
    assert contents("o") == before


def test_a_users_file_that_is_not_in_the_way_stays(command):
    Path("o").mkdir()
    Path("o/claims.csv").write_text("mine")
    command("run", "report=true")
    command("run", "seed=1")
    assert Path("o/claims.csv").read_text() == "mine"
    moved = "config.yaml report.html report_files results.csv run.json samples.npz".split()
    assert sorted(path.name for path in Path("o/previous/1").iterdir()) == moved


def test_what_the_first_release_wrote_is_ours():
    stored = [path for name in ("log", "fit", "estimate") for path in (SAMPLES / name).iterdir()]
    stored += [SAMPLES / "sweep" / name for name in ("sweep.json", "results.csv")]
    assert [path for path in stored if not is_ours(path)] == []


def test_plants_and_weights_are_not_saved_over_a_users_file(tmp_path):
    (mine := tmp_path / "mine.yaml").write_text("plant: a fern")
    with pytest.raises(InputError, match="did not write"):
        save_plant(Linear(), mine)
    narx = type(catalogue.method("narx"))(**catalogue.QUICK["narx"], save=str(mine))
    with pytest.raises(InputError, match="not filterbench weights"):
        train(Linear(steps=3), narx)
    assert contents(tmp_path) == {mine: b"plant: a fern"}
    for noise in (1, 2):
        save_plant(Linear(R=noise), tmp_path / "rig.yaml")
    assert load_plant(tmp_path / "previous/1/rig.yaml").R.item() == 1


def test_a_file_that_cannot_move_costs_neither_the_old_results_nor_the_new(command, monkeypatch):
    def as_on_windows(path, target):
        if path == Path("o/results.csv"):
            raise PermissionError(13, "It is open in another program", str(path))
        return replace(path, target)

    command("run")
    before, replace = contents("o"), Path.replace
    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert "The new files are in o/new/1" in command("run", "runs=3", fails=True)
    assert contents("o") == before | contents("o/new/1")
    assert not Path("o/previous").exists()
    assert set(read("o/new/1/results.csv").runs) == {3}


def test_a_file_that_appears_during_the_work_stays(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="The new files are in"):
        files.publish(tmp_path, {"results.csv": files.text("ours")})
    assert (tmp_path / "results.csv").read_text() == "mine"
    assert (tmp_path / "new/1/results.csv").read_text() == "ours"
