import ast
import importlib
import inspect
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ("plants", "filters", "bench")


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.relative_to(ROOT), prefix + alias.name) for alias in node.names)


@pytest.mark.parametrize("folder", LAYERS[:-1])
def test_imports_run_one_way(folder):
    above = tuple(f"filterbench.{name}" for name in (*LAYERS[LAYERS.index(folder) + 1 :], "conf"))
    assert [pair for pair in imports(folder) if pair[1].startswith(above)] == []


def test_only_the_command_line_knows_of_hydra():
    users = {
        path.parent.as_posix()
        for folder in LAYERS
        for path, name in imports(folder)
        if name.startswith(("hydra", "filterbench.bench.cli"))
    }
    assert users == {"bench/cli"}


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
