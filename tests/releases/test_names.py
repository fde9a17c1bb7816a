"""The names and arguments of each release. A later one may add to them, but never change one.

Each JSON file was recorded by running its release, and holds what that added. Never regenerate it.
"""

import dataclasses
import inspect
import json
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

from filterbench import plants

RELEASES = {
    path.name.removesuffix("_names.json"): json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("*_names.json"))
}


def each_of(part):
    cases = [(release, name) for release, recorded in RELEASES.items() for name in recorded[part]]
    return pytest.mark.parametrize(("release", "name"), cases)


def public(name):
    package, rest = name.split(".", 1)
    return attrgetter(rest)(import_module(f"filterbench.{package}"))


def same(value, text, then):
    """Whether a default is the recorded one. One that is an object may have gained fields."""
    if dataclasses.is_dataclass(value):
        kind, fields = then[text]
        return type(value).__name__ == kind and all(
            same(getattr(value, name), inner, then) for name, inner in fields.items()
        )
    return repr(value) == text


def default_of(owner, parameter):
    if dataclasses.is_dataclass(owner):
        for field in dataclasses.fields(owner):
            if field.name == parameter.name and field.default_factory is not dataclasses.MISSING:
                return field.default_factory()
    return parameter.default


@each_of("exports")
def test_every_name_is_still_exported(release, name):
    module, names = import_module(f"filterbench.{name}"), RELEASES[release]["exports"][name].split()
    assert set(names) <= set(module.__all__)
    assert all(callable(getattr(module, each)) for each in names)
    assert issubclass(plants.InputError, ValueError)


@each_of("signatures")
def test_every_call_still_means_the_same(release, name):
    """Arguments are recorded as in a `def`: `name` or `name=default`, then `*`, then keywords."""
    owner, then = public(name), RELEASES[release]
    now = dict(inspect.signature(owner).parameters)
    positional = [key for key, each in now.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    by_position = True
    for index, argument in enumerate(then["signatures"][name]):
        if argument == "*":
            by_position = False
        elif argument.startswith("**"):
            assert any(each.kind is each.VAR_KEYWORD for each in now.values())
        else:
            key, _, default = argument.partition("=")
            parameter = now.pop(key)
            assert parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
            assert not by_position or positional[index : index + 1] == [key], f"{key} has moved"
            value = default_of(owner, parameter)
            assert not default or same(value, default, then["objects"]), f"{key} is {value!r}"
    for new in now.values():
        optional = new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
        assert optional, f"{new.name} is new, and required"


@each_of("settings")
def test_every_setting_of_a_built_in_plant(release, name):
    kind, settings = getattr(plants, name), RELEASES[release]["settings"][name].split()
    plant = kind()
    kind(**{setting: getattr(plant, setting) for setting in settings})
    for group, names in RELEASES[release]["signals"][name].items():
        assert list(getattr(plant, group)) == names.split()
