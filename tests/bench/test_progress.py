import io
import logging
import re
import sys
import threading
from types import SimpleNamespace

import pytest

from filterbench.bench.cli.messages import show_messages
from filterbench.bench.core import progress
from filterbench.bench.core.progress import activity, progress_bar, status_line


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self._written = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self._written:
            super().write(text)
            self._written.notify_all()

    def screen(self):
        """Return the lines as they look once every carriage return has had its effect."""
        lines = []
        for written in self.getvalue().split("\n"):
            lines.append("")
            for part in written.split("\r"):
                lines[-1] = part + lines[-1][len(part) :]
        return [line.rstrip() for line in lines]

    def shows(self, start):
        with self._written:
            return self._written.wait_for(lambda: self.screen()[-1].startswith(start), 30)


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(progress, "_TICK", 0.002)
    monkeypatch.setattr(status_line, "silent", False)


def test_a_wait_shows_its_newest_task_and_leaves_only_the_messages(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    show_messages()
    with progress_bar("filtering a long name", 4) as advance:
        with activity("building \x1b[2J"):
            assert terminal.shows("building [2J ... ")
        advance(1)
        assert terminal.shows("filtering a long name [#####---------------] 25%")
        logging.getLogger("filterbench").warning("Note.")
        assert terminal.shows("filtering")
    assert terminal.screen() == ["Note.", ""]


def test_a_pipe_gets_nothing_of_a_short_wait(capsys):
    with activity("building"):
        pass
    assert capsys.readouterr() == ("", "")


def test_a_pipe_gets_whole_lines_during_a_long_wait(monkeypatch):
    class Pipe(Terminal):
        def isatty(self):
            return False

        def screen(self):
            return ["", *self.getvalue().splitlines()]

    monkeypatch.setattr(progress, "_PIPE_TICK", 0.002)
    monkeypatch.setattr(sys, "stderr", pipe := Pipe())
    with progress_bar("filtering", 4) as advance:
        with activity("Filter mhe on tank: tracing its step"):
            assert pipe.shows("Filter mhe on tank: tracing its step ... ")
        advance(2)
        assert pipe.shows("filtering [##########----------] 50%")
    assert "\r" not in pipe.getvalue()
    assert pipe.getvalue().endswith(" s\n")


@pytest.mark.parametrize(("total", "hours"), [(100, []), (723, ["2.0"])])
def test_a_pace_that_means_hours_is_warned_of_once(total, hours, monkeypatch, caplog):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(status_line, "silent", True)
    monkeypatch.setattr(progress, "time", clock)
    with progress_bar("filtering", total) as advance:
        for now in (500, 510, 520, 530):  # noqa: B007
            advance(1)
    assert re.findall(r"filtering may take another (\S+) hours", caplog.text) == hours


@pytest.mark.kernels
def test_a_command_names_each_thing_that_may_take_long(cli, monkeypatch):
    named, showing = [], status_line.showing
    monkeypatch.setattr(status_line, "showing", lambda t: named.append(t.description) or showing(t))
    cli(*"simulate plant=linear steps=9 compile=false out=rig".split())
    cli(
        *"estimate plant=linear filter=kf data=rig/log.csv latency=false report=false out=o".split()
    )
    kernel = "Filter kf on linear: tracing its step", "Filter kf on linear: building its kernel"
    steps = "loading torch", "simulating", "reading log.csv", "filtering linear", "writing o"
    assert {*steps, *kernel} <= set(named)
