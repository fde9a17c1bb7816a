import importlib
import inspect
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ("plants", "filters", "bench")


def test_the_package_list_covers_every_folder():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [
        path.parent for name in (*LAYERS, "conf") for path in (ROOT / name).rglob("__init__.py")
    ]
    assert set(listed) == {".".join(("filterbench", *p.relative_to(ROOT).parts)) for p in found}


@pytest.mark.parametrize("folder", LAYERS)
def test_every_public_name_exists_and_is_documented(folder):
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    package = importlib.import_module(f"filterbench.{folder}")
    assert all(getattr(package, name) for name in package.__all__)
    assert [name for name in package.__all__ if not re.search(rf"`{name}\b", manual)] == []


@pytest.mark.parametrize("folder", LAYERS)
def test_every_option_and_argument_is_documented(folder):
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    package = importlib.import_module(f"filterbench.{folder}")
    signatures = {name: _arguments(getattr(package, name)) for name in package.__all__}
    assert {name: own - words for name, own in signatures.items() if own - words} == {}


def _arguments(function):
    if isinstance(function, type) and issubclass(function, Exception):
        return set()
    parameters = inspect.signature(function).parameters.values()
    return {p.name for p in parameters if p.kind is not p.VAR_KEYWORD and p.name[0] != "_"}
