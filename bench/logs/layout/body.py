"""This module finds where a table's data start, among titles, settings and comments."""

import itertools
import re
import statistics
from dataclasses import dataclass
from typing import Self

from filterbench.bench.logs.cells import is_blank, is_value, is_words
from filterbench.bench.logs.layout.rows import Row, trimmed
from filterbench.bench.logs.table import NoDataError

_ROWS_JUDGED = 50
_LONGEST_SETTINGS_TABLE = 3
# What instruments write in place of a reading. It is never a name or a unit.
_FAULT = re.compile(
    r"[-+]?inf(inity)?|err(or)?|over(flow|load|range)?|ovf|fault|bad|#.*[!?]|\?+|\*+", re.IGNORECASE
)
_SUMMARY = re.compile(
    r"(total|sum|mean|average|avg|min(imum)?|max(imum)?|std|stdev|count|end)\b", re.IGNORECASE
)
_SUM = re.compile(r"(total|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Body:
    """This describes a table's rows of data: their width, and the columns that hold values."""

    numeric: list[int]  # the columns that are full of values
    width: int
    sample: list[Row]

    @classmethod
    def of(cls, rows: list[Row]) -> Self:
        """Describe the data from the last of `rows`, which are the likeliest to be data."""

        def has_values(row: Row) -> bool:
            return any(map(is_value, row.cells))

        filled = (r for r in reversed(rows) if not (r.is_comment or all(map(is_blank, r.cells))))
        from_data = itertools.dropwhile(lambda r: not has_values(r) or _is_summary(r), filled)
        sample = list(itertools.islice(itertools.takewhile(has_values, from_data), _ROWS_JUDGED))
        if not sample:
            raise NoDataError
        columns = list(itertools.zip_longest(*(row.cells for row in sample), fillvalue=""))
        counts = [sum(map(is_value, column)) for column in columns]
        used = [bool("".join(column).strip()) for column in columns]
        # Settings beside the data are set off by an empty column, and have fewer values.
        groups = [list(g) for _, g in itertools.groupby(range(len(used)), used.__getitem__)]
        main = max(groups, key=lambda group: sum(counts[index] for index in group))
        most = max(counts[index] for index in main)
        width = statistics.mode(len(row.cells) for row in sample)
        while width > 1 and not used[width - 1]:
            width -= 1
        return cls([index for index in main if 2 * counts[index] > most], width, sample)

    def start(self, rows: list[Row]) -> int:
        """Return the index of the first row of data. A row that is in doubt counts as data."""
        live = [i for i, row in enumerate(rows) if not (row.is_empty or row.is_comment)]
        clean = [place for place, index in enumerate(live) if self._is_clean(rows[index])]
        first = clean[0] if clean else live.index(rows.index(self.sample[-1]))
        # Settings may be a short table of their own, with an empty row below it.
        for place in range(first + 1, min(first + _LONGEST_SETTINGS_TABLE + 1, len(live) - 1)):
            row, above = rows[live[place]], rows[live[place] - 1]
            is_new = all(row.cells != earlier.cells for earlier in rows[: live[first]])
            if above.is_empty and is_new and self._names_every_column(row) and clean[-1] > place:
                first = next(later for later in clean if later > place)
                break
        while first and self._is_flawed_data(rows, live[:first]):
            first -= 1
        return live[first]

    def is_heading(self, row: Row) -> bool:
        cells = self._cells(row)
        words = [cell for cell in cells if is_words(cell) and not _FAULT.fullmatch(cell)]
        return len(words) > sum(map(is_value, cells)) and not is_value(cells[0])

    def is_footer(self, row: Row) -> bool:
        """Say whether a row at the very end is a remark or a summary."""
        is_remark = self.width > 1 and len(trimmed(row.cells)) == 1 and self.is_heading(row)
        # In a column of labels, `End of feed` may be one.
        first = row.cells[0].strip()
        is_sum = _SUM.fullmatch(first) and all(first != r.cells[0].strip() for r in self.sample)
        is_label = self.numeric[0] > 0 and not is_sum
        return is_remark or (_is_summary(row) and not is_label)

    def _cells(self, row: Row) -> list[str]:
        return [row.cells[i].strip() if i < len(row.cells) else "" for i in self.numeric]

    def _is_clean(self, row: Row) -> bool:
        cells = self._cells(row)
        is_whole = len(row.cells) > self.numeric[-1]
        return is_whole and any(map(is_value, cells)) and not any(map(is_words, cells))

    def _names_every_column(self, row: Row) -> bool:
        cells = self._cells(row)
        return len(set(cells)) == len(cells) > 1 and all(map(is_words, cells))

    def _is_flawed_data(self, rows: list[Row], above: list[int]) -> bool:
        """Say whether the last of the rows `above` the clean data is data too."""
        row = rows[above[-1]]
        cells = self._cells(row)
        if not any(map(is_value, cells)):
            marks = [cell for cell in cells if cell.strip("-")]
            return bool(marks) and all(is_blank(m) or _FAULT.fullmatch(m) for m in marks)
        if self.is_heading(row):
            return False
        is_under_header = any(self._names_every_column(rows[index]) for index in above[:-1])
        if len(row.cells) <= self.numeric[-1]:
            return is_under_header
        is_label = is_words(cells[0]) and not re.search(r"\d", cells[0])
        return is_under_header or not is_label or bool(_FAULT.fullmatch(cells[0]))


def _is_summary(row: Row) -> bool:
    return not row.is_wanted and bool(_SUMMARY.match("".join(row.cells[:1]).strip()))
