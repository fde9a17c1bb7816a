"""List the choices, built in and the user's own, without loading torch."""

import functools
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from filterbench import conf
from filterbench.bench.cli.messages import say
from filterbench.bench.cli.table import CommandLine

CONF = Path(conf.__file__).parent
GROUPS = ("plant", "scenario", "filter")


@functools.cache
def default_config() -> dict[str, Any]:
    """Return our keys in conf/config.yaml, with their defaults."""
    config = yaml.safe_load((CONF / "config.yaml").read_text(encoding="utf-8"))
    return {key: value for key, value in config.items() if key not in ("defaults", "hydra")}


def own_folders(given: Sequence[str]) -> list[Path]:
    """Return the user's config folders, the strongest first."""
    folders = [*map(Path, given), Path("conf")]
    return [path for path in folders if path.is_dir() and not path.samefile(CONF)]


def choices(group: str, own: Sequence[Path] = ()) -> dict[str, Path]:
    """Return a group's files by name. A user's file displaces a built-in one of its name."""
    folders = [folder / group for folder in (CONF, *reversed(own))]
    paths = [path for folder in folders for path in sorted(folder.glob("*.y*ml"))]
    return {path.stem: path for path in paths}


def show(command_line: CommandLine) -> None:
    """Print a line for each choice, from the comment that opens its file."""
    lines = []
    for group in (*GROUPS, "study"):
        lines.append(f"\n{group}=")
        for name, path in choices(group, command_line.own if group in GROUPS else ()).items():
            content = path.read_text(encoding="utf-8", errors="replace")
            comment = content.partition("\n")[0].lstrip("# ") if content.startswith("#") else ""
            is_own = not path.is_relative_to(CONF)
            if group == "scenario" and not is_own:
                plants = yaml.safe_load(content).get("plants")
                comment += f" [{', '.join(plants)}]" if plants else ""
            line = textwrap.fill(f"  {name:<19} {comment.strip()}", 80, subsequent_indent=" " * 22)
            lines.append(f"{line} ({path})" if is_own else line)
    say("\n".join(lines).lstrip())
