"""A command is one entry of the table, and its help, keys and dispatch follow from it."""

import pkgutil

import pytest

from filterbench.bench.cli.table import COMMANDS, Command


def greet(invocation):
    config = invocation.job.config
    print(f"Greetings to {', '.join(config['filter'])}, ranked by {config['rank']}.")


GREET = Command(
    "greet",
    "greet a plant's filters",
    f"{__name__}:greet",
    keys=("rank",),
    unused=("runs",),
    refused={("scenario*",): "A greeting has no {group}, so not {key}."},
    defaults=("filter=kf",),
)


@pytest.fixture
def with_greet(cli, monkeypatch):
    monkeypatch.setitem(COMMANDS, GREET.name, GREET)
    return cli


def test_a_new_command_is_listed_and_runs(with_greet):
    lines = [line.split(maxsplit=1) for line in with_greet("--help").splitlines()]
    assert ["greet", "greet a plant's filters"] in lines
    assert ["greet", "rank"] in lines
    assert "workspace, greet." in with_greet("great", fails=True)
    printed = with_greet("greet", "plant=linear", "rank=x1", "runs=3")
    assert "Greetings to kf, ranked by x1." in printed
    assert "`greet` does not use runs." in printed


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("greet tune=true", "tune is a key of `run`, not of `greet`."),
        ("fit rank=x1", "rank is a key of `run` and `estimate` and `greet`, not of `fit`."),
        ("greet scenario.dropout=0.1", "A greeting has no scenario, so not scenario.dropout."),
        ("greet -m seed=1,2", "Only `run` and `estimate` can sweep"),
    ],
)
def test_a_new_command_takes_only_its_own_keys(with_greet, typed, message):
    assert message in with_greet(*typed.split(), fails=True)


def test_every_handler_can_be_imported():
    assert all(callable(pkgutil.resolve_name(each.handler)) for each in COMMANDS.values())
