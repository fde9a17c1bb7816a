"""Recognise a log with one row for each reading, and say how to make it wide."""

import itertools

from filterbench.bench.logs.cells import is_value, is_words
from filterbench.bench.logs.table import Column, LogTable
from filterbench.bench.logs.times import guess_time_column, holds_stamps
from filterbench.plants.errors import InputError

_MAX_TAGS = 10_000


def refuse_long_form(table: LogTable, name: str) -> None:
    """Raise if `name`, which heads no column, is a value in one."""
    for column in table.columns:
        if is_words(column.first()) and _lists(column, name):
            raise InputError(
                f"the log is in long form: '{name}' is a value in column '{column.name}', and "
                "each signal needs a column of its own. Read it with pandas as df, and run: "
                f"df.{_pivot(table, column)}.to_csv('wide.csv')"
            )


def _lists(column: Column, name: str) -> bool:
    """Tags are matched as headers are, since that is what they will be."""
    tags = itertools.islice(dict.fromkeys(column.cells()), _MAX_TAGS)
    return bool(LogTable([Column(tag, "", column.rows) for tag in tags], []).matches(name))


def _pivot(table: LogTable, tags: Column) -> str:
    # The date and the clock may be a column each.
    stamps = [column for column in table.columns if holds_stamps(column)]
    times = stamps or [column for column in [guess_time_column(table, [tags])] if column]
    others = [column for column in table.columns if column not in (tags, *times)]
    numeric = [c for c in others if not isinstance(c.content, str) or is_value(c.first())]
    values = table.matches("value") or numeric
    index = [column.name for column in times] or ["TIME"]
    # Stamps sort wrongly as text, so the file's order stands unless it goes tag by tag.
    is_by_tag = len(list(itertools.groupby(tags.cells()))) == len(set(tags.cells()))
    order = ".sort_index(key=pd.to_datetime)" if is_by_tag and len(stamps) == 1 else ""
    return (
        f"pivot_table(index={index!r}, columns={tags.name!r}, "
        f"values={values[0].name if values else 'VALUE'!r}, aggfunc='last', sort={not stamps})"
        f"{order}"
    )
