"""The built-in choices, read from `conf/` without loading torch."""

from pathlib import Path

import yaml

from filterbench import conf

CONF = Path(conf.__file__).parent
GROUPS = ("plant", "scenario", "filter")


def choices(group: str, folder: Path = CONF) -> dict[str, Path]:
    return {path.stem: path for path in sorted((folder / group).glob("*.yaml"))}


def listing() -> str:
    """A line for each choice, from the comment that opens its file."""
    lines = []
    for group in GROUPS:
        lines.append(f"\n{group}=")
        for name, path in choices(group).items():
            content = path.read_text(encoding="utf-8")
            plants = yaml.safe_load(content).get("plants")
            scope = f" [{', '.join(plants)}]" if plants else ""
            lines.append(f"  {name:<20}{content.splitlines()[0].lstrip('# ')}{scope}")
    return "\n".join(lines).lstrip()
