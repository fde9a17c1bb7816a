"""Tell the files that filterbench wrote from a user's own of the same name, by how they begin.

Content travels with a file when it is copied or renamed, and every release's files have it.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from filterbench.plants.errors import InputError

_JSON = rb'\{\s+"format": \d+,\s+'
_SIGNATURES = {
    "results.csv": rb"plant,scenario,filter,metric,variable,value,",
    "claims.csv": rb"study,claim,paper,ours,",
    "distillation.csv": rb"stage,filter,excess,",
    "check.csv": rb"plant,filter,dtype,runs,engine,",
    "failures.csv": rb"filter,run,step\s",
    "estimates.csv": rb"filter,(run,)?time,[^\n]*_predicted_std",
    "log.csv": rb"time,[^\n]*_true\"?\r?\n0\.0,",
    "config.yaml": rb"(?=.*^seed: )(?=.*^compile: ).*^(plant_file|filter_options):",
    "samples.npz": rb"PK.{28}index\.npy",
    "run.json": _JSON + rb'"command"',
    "sweep.json": _JSON + rb'"command"',
    "summary.json": _JSON + rb'"runs"',
    "status.json": _JSON + rb'"state"',
    "report.html": rb".{,300}default-src 'none'; img-src data:; style-src 'unsafe-inline'",
    "table.tex": rb"% [^\n]*\(needs booktabs\)",
    "table.md": rb"\*\*[^\n]*\*\*\s+\| ",
}
# Exported code and a plant file may have any name.
_ANY_NAME = rb"(/\*|#) Written by filterbench|.*^format: \d+\s+plant:.*\bP0:"
_PICTURES = (".png", ".pdf")
_OF_THE_SYSTEM = (".DS_Store", "Thumbs.db", "desktop.ini")
_BYTES_READ = 2**20


def is_ours(path: Path) -> bool:
    if path.is_symlink():
        return False
    if _is_signed(path.with_name("status.json")) and path.name in _SIGNATURES:
        return True  # a sweep made this folder for a job, whose files may be damaged
    if path.name == "report_files" and path.is_dir():
        return all(map(_belongs_to_a_page, path.iterdir()))
    return _is_signed(path)


def check_ours(folder: Path, names: Iterable[str]) -> None:
    """Refuse to go on if any of these files is there, and is somebody else's."""
    for path in (folder / name for name in names):
        if (path.exists() or path.is_symlink()) and not is_ours(path):
            raise InputError(
                f"{path} is in the way, and it holds what filterbench did not write. "
                "Move it, or choose another place to write to."
            )


def _belongs_to_a_page(path: Path) -> bool:
    if path.suffix in _PICTURES:
        return all(path.with_suffix(suffix).is_file() for suffix in _PICTURES)
    return path.name in _OF_THE_SYSTEM or _is_signed(path)


def _is_signed(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(_BYTES_READ)
    except OSError:
        return False
    return bool(re.match(_SIGNATURES.get(path.name, _ANY_NAME), start, re.M | re.S))
