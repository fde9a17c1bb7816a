"""Refuse what the machine's memory cannot hold, before the system kills the process for it."""

import contextlib
import math
import re
from pathlib import Path

from filterbench.plants.errors import InputError

SURELY_FITS = 2**28
"""Fewer bytes than torch itself takes."""

_PROC, _GROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def check_fits(what: str, least_bytes: float, advice: str) -> None:
    if least_bytes > SURELY_FITS and least_bytes > (limit := memory_limit()):
        raise InputError(
            f"{what} needs at least {gigabytes(least_bytes)} of memory, past the limit of "
            f"{gigabytes(limit)} that this process can have. {advice}"
        )


def memory_limit() -> float:
    """Return the most bytes that this process could ever hold, swap included. Only Linux tells.

    What other programs hold just now does not count, since they may give it back.
    """
    machine, own = _read(_PROC / "meminfo"), _read(_PROC / "self/limits")
    sizes = {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", machine)}
    resident = min([sizes.get("MemTotal", math.inf), *_group_limits()])
    mapped = re.findall(r"Max (?:address space|data size)\s+(\d+)", own)
    return min([resident + sizes.get("SwapTotal", 0), *map(int, mapped)])


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"


def _group_limits() -> list[int]:
    """Return the limits that a container or scheduler sets on this process's control groups."""
    found = []
    for version, name in re.findall(r"^\d+:(memory|):/(.*)", _read(_PROC / "self/cgroup"), re.M):
        file = "memory.limit_in_bytes" if version else "memory.max"
        groups = Path(name), *Path(name).parents
        found += [_read(_GROUPS / version / group / file).strip() for group in groups]
    return [int(limit) for limit in found if limit.isdigit()]


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace")
    return ""
