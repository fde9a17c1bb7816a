"""Some instruments state the interval between rows once, in place of a column of times."""

import itertools
import re
from collections.abc import Iterable

from filterbench.bench.logs.cells import LONGEST_VALUE, as_number
from filterbench.bench.logs.layout.rows import Row
from filterbench.bench.logs.numbers import numbers
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, LogTable, normalised
from filterbench.plants.errors import InputError

_STATES_INTERVAL = re.compile(
    r"(?<![a-z])((sampl(e|ing)|scan|log(ging)?|time|[tx])[ _]?(interval|rate|period|freq|step|inc)"
    r"|(increment|interval|delta[ _]?t|dt|fs)\b)",
    re.IGNORECASE,
)


def add_oscilloscope_times(above: list[Row], table: LogTable, options: LogOptions) -> None:
    """Add a column of times for samples numbered under `Sequence`, as Rigol's scopes save them.

    One of the rows `above` the data has the names `Start` and `Increment`, and the next has their
    values in seconds.
    """
    for names, values in itertools.pairwise(row for row in above if not row.is_empty):
        settings = dict(zip(map(normalised, names.cells), values.cells, strict=False))
        if not {"start", "increment"} <= settings.keys():
            continue
        labels = list(map(normalised, values.cells[: len(table.columns)]))
        if "sequence" not in labels:
            table.time_hint = f"The file states 'Increment {settings['increment'][:40]}'."
            continue
        start, increment = (
            as_number(settings[name].replace(",", "."), ".") for name in ("start", "increment")
        )
        if start is None or increment is None or increment <= 0:
            raise InputError(f"row {values.number}: Start and Increment are not a time base.")
        sequence = table.columns[labels.index("sequence")]
        seconds = start + increment * numbers(sequence, table, options)
        table.columns.append(Column("Time", seconds, sequence.rows, unit="s"))
        return


def stated_interval(settings: Iterable[str]) -> str:
    """Return a remark on the first setting that seems to give the rows' interval, if any does."""
    for setting in settings:
        text = setting[:LONGEST_VALUE]
        if _STATES_INTERVAL.search(text) and re.search(r"\d", text):
            return f"The file states '{text.strip()[:80]}'."
    return ""
