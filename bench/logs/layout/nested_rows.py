"""This module reads a battery cycler's export, with rows for cycles, steps and records.

Each level starts one column further right, and has its own header.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from filterbench.bench.logs.cells import is_value
from filterbench.bench.logs.layout.rows import Row, trimmed
from filterbench.bench.logs.layout.tabulation import tabulate
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, LogTable
from filterbench.bench.logs.units import is_unit

_ROWS_JUDGED = 50


def tabulate_level(
    rows: Iterator[Row], options: LogOptions, separator: str | None = None
) -> LogTable:
    """Tabulate the level whose header has the wanted names, or all rows if they are not nested."""
    head = list(itertools.islice(rows, _ROWS_JUDGED))
    rows = itertools.chain(head, rows)
    if not (headers := _headers([row for row in head if not row.is_empty])):
        return tabulate(rows, options, separator)
    names = [LogTable([Column(c, "", np.empty(0)) for c in row.cells], []) for row in headers]
    fits = [{name for name in options.wanted if level.matches(name)} for level in names]
    ranks = [(row.number == options.header, len(fits[i]), i) for i, row in enumerate(headers)]
    chosen = max(ranks)[-1]
    outer: list[list[Row]] = [[] for _ in range(chosen)]

    def own_rows() -> Iterator[Row]:
        yield headers[chosen]
        indents = [_indent(header) for header in headers]
        for row in rows:
            if row.number > headers[-1].number and not row.is_empty:
                level = int(np.searchsorted(indents, _indent(row), "right")) - 1
                if level < chosen:
                    outer[level].append(row)
                elif level == chosen and row.cells != headers[chosen].cells:
                    yield row

    table = tabulate(own_rows(), replace(options, header=headers[chosen].number), separator)
    table.form.append(f"level {chosen + 1} of {len(headers)} of nested rows")
    # A wanted column of an outer level, such as the cycle's number, holds for the rows below it.
    numbers = table.columns[0].rows
    for level in reversed(range(chosen)):
        above = np.searchsorted([row.number for row in outer[level]], numbers)
        for name in sorted(fits[level]):
            if not table.matches(name):
                header = names[level].matches(name)[0]
                place = names[level].columns.index(header)
                cells = ["", *("".join(row.cells[place : place + 1]) for row in outer[level])]
                table.columns.append(
                    Column(header.name, "\n".join(cells[i] for i in above), numbers)
                )
    return table


def _headers(rows: list[Row]) -> list[Row]:
    """Return rows of names that step to the right, if the rows of values below do the same."""
    indents = [_indent(row) for row in rows]
    for first in (place for place, indent in enumerate(indents) if indent == 0):
        end = first + 1
        while end < len(rows) and indents[end] > indents[end - 1]:
            end += 1
        headers, below = rows[first:end], rows[end : 2 * end - first]
        if (
            len(headers) > 1
            and indents[first:end] == indents[end : 2 * end - first]
            and not any(is_value(cell) for row in headers for cell in row.cells)
            and all(any(map(is_value, row.cells)) for row in below)
            and not any(map(_are_units, headers[1:]))
        ):
            return headers
    return []


def _are_units(row: Row) -> bool:
    """Say whether a row holds only units. It too is indented if the first column has none."""
    return all(is_unit(cell) for cell in trimmed(row.cells) if cell)


def _indent(row: Row) -> int:
    return next(place for place, cell in enumerate(row.cells) if cell.strip())
