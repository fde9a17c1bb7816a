import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("bench", "conf", "filters", "plants")


def test_the_package_list_covers_every_folder():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [path.parent for name in FOLDERS for path in (ROOT / name).rglob("__init__.py")]
    assert set(listed) == {".".join(("filterbench", *p.relative_to(ROOT).parts)) for p in found}
