"""This module recognises units as headers write them."""

import re

from filterbench.bench.logs.cells import LONGEST_VALUE

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nanosecond nanoseconds",
        1e-6: "us µs μs usec micros microsecond microseconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
    }.items()
    for spelling in spellings.split()
}
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]]*)[)\]}][*:~]?")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|[\s_/,]+|(?<=[Tt]ime)(?:-|(?=[A-Z])))([^\W_]+)")
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_OF_A_TIME = re.compile(r"time|elapsed|\s/", re.IGNORECASE)
_OTHER_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%/³²].*|-+|deg ?[cf]?|[mkµ]?(?:v|a|w|pa|g|l|m|n|hz|bar|mol)|[ckf]|cm|psi"
    r"|rpm|ppm|volts?|units?|percent|kelvin|celsius",
    re.IGNORECASE,
)


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time, or None if `unit` is not one."""
    return _SECONDS.get(unit.strip("()[] .").lower())


def split_unit(name: str) -> tuple[str, str]:
    """Split a header into its name and unit, as `time_ms` into `time` and `ms`."""
    if len(name) > LONGEST_VALUE:
        return name, ""
    if match := _BRACKETED.fullmatch(name.translate(_FULL_WIDTH)):
        return match[1], match[2]
    if (match := _SUFFIXED.fullmatch(name)) and seconds_in(match[2]):
        # In T_h the letter is a subscript, and the time of day is not counted in days.
        is_subscript = match[2].lower() in ("d", "h") and not _OF_A_TIME.search(name)
        if not (is_subscript or re.search(r"(?i)[\s_]of$", match[1])):
            return match[1], match[2]
    return name, ""


def is_unit(cell: str) -> bool:
    """Say whether a cell looks more like a unit than like a name."""
    if len(cell) > LONGEST_VALUE:
        return False
    return bool(seconds_in(cell) or (_OTHER_UNIT.fullmatch(cell) and not _has_name(cell)))


def _has_name(cell: str) -> bool:
    name, unit = split_unit(cell)
    return bool(name and unit)
