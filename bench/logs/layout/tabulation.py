"""This module turns the rows of a text file or a sheet into named columns."""

import itertools
import logging
import re
from collections.abc import Iterable, Iterator

import numpy as np

from filterbench.bench.logs.cells import is_value, is_words
from filterbench.bench.logs.layout.body import Body
from filterbench.bench.logs.layout.header import Header, find_header, given_header
from filterbench.bench.logs.layout.rows import Row, trimmed
from filterbench.bench.logs.layout.time_base import add_oscilloscope_times, stated_interval
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, LogTable, NoDataError, check_extent
from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

HEAD_ROWS = 2000
"""The data must start within so many rows, unless `first_row` says where."""
_BATCH_ROWS = 200  # more would outlive the young garbage collections, which triples the time
_MAX_FOOTER_ROWS = 20


def tabulate(rows: Iterator[Row], options: LogOptions, separator: str | None = None) -> LogTable:
    """Find the header and the data in `rows`, and make a table. A sheet has no `separator`."""
    if last := options.last_row:
        rows = itertools.takewhile(lambda row: row.number <= last, rows)
    if tags := set(options.wanted):
        rows = (r._replace(is_wanted=True) if r.cells and r.cells[0] in tags else r for r in rows)
    head = list(itertools.islice(rows, HEAD_ROWS + (options.first_row or 0)))
    check_extent(columns=max((len(row.cells) for row in head), default=0))
    below = [row for row in head if row.number > (options.header or 0)]
    body = Body.of([row for row in below if row.number >= (options.first_row or 0)])
    start = head.index(below[body.start(below)])
    if options.first_row:
        start = min(start, next(i for i, r in enumerate(head) if r.number >= options.first_row))
    header = None
    if options.header:
        header = given_header(options.header, head[:start], body, separator)
    elif options.header is None:
        header = find_header(head[:start], body, separator)
    if separator == "," and not header and not options.separator:
        _check_commas_separate(body, head[:start])
    # pandas writes a gap in a lone column as an empty quote.
    while start and head[start - 1].text.strip() == '""':
        start -= 1

    table = LogTable([], [f"header in row {header.number}" if header else "no header"])
    table.separator = separator
    if not header:
        table.advice = "No row above the data names each column: give positions, or log.header."
    width = len(header.names) if header else max(len(row.cells) for row in body.sample)
    data = (r for r in itertools.chain(head[start:], rows) if r.number >= (options.first_row or 0))
    samples = _without_footer(_samples(data, table, body, options), body)
    numbers, contents = _as_columns(_aligned(samples, body, width, separator))
    table.columns = [_column(i, text, numbers, header) for i, text in enumerate(contents)]
    settings = (row for row in head[:start] if not header or row.number != header.number)
    table.time_hint = stated_interval(row.text or " ".join(row.cells) for row in settings)
    add_oscilloscope_times(head[:start], table, options)
    return table


def _check_commas_separate(body: Body, above: list[Row]) -> None:
    """Refuse rows such as 20,5 that have no header, and could be two numbers or one."""
    rows = [trimmed(row.cells) for row in reversed(body.sample)]
    if not all(re.fullmatch(r"-?\d+(,-?\d+)*", row.text.strip()) for row in body.sample):
        return
    is_counted = all(int(a[0]) < int(b[0]) for a, b in itertools.pairwise(rows))
    is_one_column = body.width == 2 and not is_counted and all("-" not in r[-1] for r in rows)
    if is_one_column or (above and len(trimmed(above[-1].cells)) > 1):
        row = body.sample[-1]
        raise InputError(
            f"row {row.number}: the commas in '{row.text.strip()}' may part columns or mark "
            "decimals. Set log.separator=comma or log.decimal=comma."
        )


def _samples(
    rows: Iterable[Row], table: LogTable, body: Body, options: LogOptions
) -> Iterator[Row]:
    """Yield the rows that are not comments or empty, and note empty ones that may be samples."""
    empty: list[Row] = []
    for row in rows:
        if row.is_empty and row.text.strip() != '""':
            if len(row.cells) >= body.width or options.empty_rows == "missing":
                empty.append(row)
        elif not row.is_comment:
            if empty and options.empty_rows == "missing":
                yield from (Row(gap.number, [""] * body.width) for gap in empty)
            elif empty and options.empty_rows is None:
                table.empty_rows += [gap.number for gap in empty]
            empty.clear()
            yield row


def _without_footer(rows: Iterator[Row], body: Body) -> Iterator[Row]:
    held: list[Row] = []
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        held += batch
        yield from held[:-_MAX_FOOTER_ROWS]
        held = held[-_MAX_FOOTER_ROWS:]
    footer = list(itertools.takewhile(body.is_footer, reversed(held[1:])))
    if footer:
        first = footer[-1]
        log.warning("Rows from %d ('%s') on are not data.", first.number, first.cells[0][:40])
    yield from held[: len(held) - len(footer)]


def _aligned(rows: Iterable[Row], body: Body, width: int, separator: str | None) -> Iterator[Row]:
    """Give every row `width` cells, unless that could put a value in the wrong column."""
    short = []
    for row in rows:
        if (count := len(row.cells)) == width:
            yield row
            continue
        is_long = separator is not None and count > width and is_value(row.cells[width])
        is_short = count <= body.numeric[-1]
        if is_short and is_words(row.cells[0]):
            raise InputError(
                f"row {row.number}: '{(row.text or row.cells[0])[:60]}' is not a row of numbers. "
                "Start it with #, or set log.first_row or log.last_row."
            )
        if is_long or (is_short and separator == " "):
            raise InputError(
                f"row {row.number} has {count} cells where the table has {width}, so its columns "
                "are in doubt. Mend the row, or see log.separator, log.decimal and log.last_row."
            )
        if is_short and separator:
            short.append(row.number)
        yield Row(row.number, row.cells[:width] + [""] * (width - count))
    if short:
        log.warning(
            "%d rows stop short, first row %d. Their last cells are taken as missing.",
            *(len(short), short[0]),
        )


def _as_columns(rows: Iterator[Row]) -> tuple[np.ndarray, list[str]]:
    numbers, parts = [], []
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        numbers.append(np.array([row.number for row in batch]))
        parts.append(["\n".join(cells) for cells in zip(*(r.cells for r in batch), strict=True)])
    if not parts:
        raise NoDataError
    # Column by column, freeing the parts, so that the text is never held twice.
    return np.concatenate(numbers), [
        "\n".join([part.pop(0) for part in parts]) for _ in range(len(parts[0]))
    ]


def _column(index: int, content: str, rows: np.ndarray, header: Header | None) -> Column:
    def cell(row: list[str]) -> str:
        return row[index] if index < len(row) else ""

    if header is None:
        return Column(str(index + 1), content, rows)
    name, others = cell(header.names), [cell(row) for row in header.others]
    aliases = [
        label
        for other in others
        if other
        for label in (other, f"{other} {name}", f"{name} {other}")
    ]
    return Column(name or str(index + 1), content, rows, aliases, cell(header.units))
