"""A write that finds no room names its path, says what was saved, and loses nothing."""

import errno
import re
import signal
import tempfile
from pathlib import Path

import pytest

from filterbench.bench import Results
from filterbench.bench.cli import commands
from filterbench.bench.core.disk import files
from filterbench.bench.report.page import reports
from filterbench.bench.store.outcome import Samples

JOB = "run plant=linear filter=kf runs=2 steps=3 compile=false latency=false out=o".split()


@pytest.fixture(autouse=True)
def spare(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path_factory.mktemp("spare")))
    return folder


def no_room(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_results_go_whole_to_another_disk_and_the_earlier_ones_stay(cli, monkeypatch):
    cli(*JOB, "report=false")
    earlier, write = {path: path.read_bytes() for path in Path("o").iterdir()}, Samples.write
    monkeypatch.setattr(
        Samples, "write", lambda s, path: no_room() if path.parts[-3] == "o" else write(s, path)
    )
    said = cli(*JOB, "seed=1", fails=True)
    assert "o/samples.npz could not be written: No space left on device. Nothing in o" in said
    assert {path: path.read_bytes() for path in Path("o").iterdir()} == earlier
    assert Results.load(re.search(r"Saved in (\S+) instead", said)[1]).best == "kf"


def test_with_no_room_anywhere_the_answer_is_still_printed(cli, monkeypatch, spare):
    monkeypatch.setattr(commands, "say", (shown := []).append)
    monkeypatch.setattr(Samples, "write", no_room)
    said = cli(*JOB, fails=True)
    assert "RMSE" in str(shown)
    assert re.search("Not saved.*: results.csv", said)
    assert not [*spare.glob("filterbench-saved-*"), *Path("o").iterdir()]


def test_a_page_that_does_not_fit_says_that_the_results_did(cli, monkeypatch):
    monkeypatch.setattr(reports, "results_page", no_room)
    assert "The results themselves are saved in o." in cli(*JOB, fails=True)
    assert Results.load("o").best == "kf"


def test_a_real_limit_on_the_size_of_files(tmp_path):
    resource = pytest.importorskip("resource")
    path, limits = tmp_path / "a", resource.getrlimit(resource.RLIMIT_FSIZE)
    path.write_text("old")
    large, handler = files.text("x" * 2**21), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        with pytest.raises(OSError, match=re.escape(f"{path} could not be written")):
            files.publish(tmp_path, {"a": large})
        with pytest.raises(OSError, match=re.escape(f"{path}'")):
            files.overwrite(path, large)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
