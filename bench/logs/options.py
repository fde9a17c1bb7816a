"""This module holds the options that settle what a log file leaves in doubt."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any, Self
from zoneinfo import available_timezones

from filterbench.bench.logs.units import seconds_in
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError, unknown_name

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
PACKED_CLOCK = re.compile(r"hhmmss(f{0,6})", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """An option that is left out is found from the file. Rows are the file's own, from 1."""

    encoding: str | None = None
    separator: str | None = None
    """The separator is `comma`, `semicolon`, `tab`, `bar`, `space` (any blanks) or a character."""
    decimal: str | None = None
    """The decimal mark is `point` or `comma`. The other may then group thousands."""
    header: int | None = None
    """This row names the columns. It is 0 if none does."""
    first_row: int | None = None
    last_row: int | None = None
    missing: Any = None
    """This number or text, or each in a list of them, stands for a missing value."""
    empty_rows: str | None = None
    """With `skip`, empty rows are passed over. With `missing`, each is a sample with no reading."""
    sheet: str | int | None = None
    time_unit: str | None = None
    """This is the unit of a time column of numbers, or of the last field of a clock such as 12:30.

    `hhmmss` is a clock with no colons, and each `f` after it is a digit of a second's fraction.
    """
    date_order: str | None = None
    """The order of a date's fields is `dmy`, `mdy` or `ymd`."""
    timezone: str | None = None
    """This names the zone of local stamps, such as `Europe/Berlin`, to undo its clock changes."""
    value_column: str | int | None = None
    """This column holds the readings of a log in long form."""
    wanted: tuple[str, ...] = ()
    """The caller will look for these names. They are not the user's to set."""

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """Return the options with characters in place of their names."""
        valid = [field.name for field in fields(cls) if field.name != "wanted"]
        for name in given:
            if name not in valid:
                raise unknown_name("option of log:", name, valid)
        given = {name: value for name, value in given.items() if value is not None}
        for name, least in (("header", 0), ("first_row", 1), ("last_row", 1)):
            if name in given:
                value = 0 if given[name] is False else given[name]
                given[name] = as_count(f"log.{name}", value, least)
        if len(separator := str(given.get("separator", ""))) == 1:
            given["separator"] = separator
        else:
            _choose(given, "separator", SEPARATORS)
        _choose(given, "decimal", DECIMALS)
        _choose(given, "empty_rows", {name: name for name in ("skip", "missing")})
        _choose(given, "date_order", {name: name for name in ("dmy", "mdy", "ymd")})
        unit = str(given.get("time_unit", "s"))
        if not (seconds_in(unit) or PACKED_CLOCK.fullmatch(unit)):
            units = ("ns", "us", "ms", "s", "min", "h", "day", "hhmmss")
            raise unknown_name("log.time_unit", unit, units)
        if "timezone" in given:
            given["timezone"] = _zone_name(str(given["timezone"]))
        if "encoding" in given:
            try:
                given["encoding"] = codecs.lookup(str(given["encoding"])).name
                "".encode(given["encoding"])
            except LookupError:
                raise InputError(f"log.encoding={given['encoding']} is not an encoding.") from None
        return cls(**given)

    @property
    def codes(self) -> list[str]:
        """Return the codes that stand for a missing value."""
        is_list = isinstance(self.missing, Sequence) and not isinstance(self.missing, str)
        codes = self.missing if is_list else [self.missing]
        return [str(code).strip() for code in codes if code is not None]


def _zone_name(given: str) -> str:
    names = {name.lower(): name for name in available_timezones()}
    if (name := names.get(given.lower())) is None:
        in_city = [each for key, each in names.items() if key.endswith(f"/{given.lower()}")]
        example = next(iter(in_city + get_close_matches(given, names.values())), "Europe/Berlin")
        raise InputError(f"log.timezone={given} is not the name of a time zone, as {example} is.")
    return name


def _choose(given: dict[str, Any], name: str, choices: dict[str, str]) -> None:
    if name in given and given[name] not in choices.values():
        if str(given[name]) not in choices:
            raise unknown_name(f"log.{name}", given[name], choices)
        given[name] = choices[given[name]]
