"""This module finds the names and units of a table's columns in the rows above its data."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from filterbench.bench.logs import cells
from filterbench.bench.logs.layout.body import Body
from filterbench.bench.logs.layout.rows import Row, split, trimmed, uncomment
from filterbench.bench.logs.units import is_unit
from filterbench.plants.errors import InputError

_MAX_ROWS = 4
_NAME_WITH_UNIT = re.compile(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]")


class Header(NamedTuple):
    number: int
    names: list[str]
    units: list[str]
    others: list[list[str]]  # the rows next to it, whose cells name the columns too


def find_header(above: list[Row], body: Body, separator: str | None) -> Header | None:
    """Return the row with a cell for each column that has the most distinct names, if any."""
    block: list[tuple[int, list[str]]] = []
    for comments in (False, True):
        for row in reversed([row for row in above if comments or not row.is_comment]):
            if row.is_empty and _has_names(block):
                break
            names = _names_in(row, body, separator)
            if names and body.is_heading(Row(0, names)) and len(block) < _MAX_ROWS:
                if row.number not in dict(block):
                    block.append((row.number, names))
            elif _has_names(block):
                break
        if _has_names(block):
            break
    if not block:
        return None
    number, names = max(block, key=lambda row: (not _are_units(row[1]), len(set(row[1]) - {""})))
    others = [other for n, other in block if n != number]
    return Header(number, names, _units([row for n, row in block if n > number]), others)


def given_header(number: int, above: list[Row], body: Body, separator: str | None) -> Header:
    row = next((row for row in above if row.number == number), None)
    if row is None or not (names := _names_in(row, body, separator)):
        raise InputError(
            f"log.header={number}, but that row does not name the {body.width} columns below it."
        )
    below = [trimmed(row.cells) for row in above if row.number > number]
    return Header(number, names, _units(below), [])


def _names_in(row: Row, body: Body, separator: str | None) -> list[str] | None:
    """Return a row's cells, split so that there is one for each column, if that can be done."""
    for names in _splittings(row, separator):
        if len(names) == body.width:
            return names
        if separator == " " and len(names) == body.width - 1 and (place := _clock_position(body)):
            return [*names[:place], "", *names[place:]]
    # With a real separator, columns line up even if the header or the rows stop short.
    names = trimmed(split(uncomment(row.text), separator) if separator else row.cells)
    return names if separator != " " and len(names) > body.numeric[-1] else None


def _splittings(row: Row, separator: str | None) -> Iterator[list[str]]:
    if separator is None:
        return
    text = uncomment(row.text).rstrip(",;| ") if separator == " " else uncomment(row.text)
    if separator != " ":
        yield (names := trimmed(split(text, separator)))
        if separator == "\t":
            yield [name for name in names if name]
        if len(names) > 1:
            return
    for other in "\t;,|":
        if other in text:
            yield [name for name in trimmed(split(text, other)) if name]
    yield re.split(r"\s{2,}", text.strip())
    yield split(text, " ") if '"' in text else _NAME_WITH_UNIT.findall(text)


def _clock_position(body: Body) -> int | None:
    """Return the position of a clock that a blank has split from its date, if there is one."""
    row = body.sample[0].cells
    clocks = (i for i in range(1, len(row)) if ":" in row[i] or cells.DOTTED_CLOCK.match(row[i]))
    return next((i for i in clocks if cells.is_date(row[i - 1])), None)


def _are_units(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return 2 * sum(map(is_unit, filled)) > len(filled)


def _has_names(block: list[tuple[int, list[str]]]) -> bool:
    return any(not _are_units(names) for _, names in block)


def _units(rows: list[list[str]]) -> list[str]:
    return max(rows, key=lambda row: sum(map(is_unit, row)), default=[])
