"""Render text for a terminal or a pipe. A table that is too wide is cut between columns."""

import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from filterbench.bench.report.text.tables import Cell, TextTable

WIDTH = 80
STYLES = {"": "", "good": "green", "warn": "yellow", "bad": "red", "faint": "dim"}

_GAP = 2
_LONGEST_WORD = 24  # of a name. Longer ones are folded


class Line(NamedTuple):
    text: str = ""
    tone: str = ""  # one of `STYLES`
    bold: bool = False
    lead: str = ""  # stands before the text, which wraps beside it


Part = Line | TextTable


def rendered(parts: Sequence[Part], for_terminal: bool = False) -> str:
    """Return parts as text. `for_terminal` takes standard output's width, colours and signs."""
    plain = Console(file=io.StringIO(), width=WIDTH, force_jupyter=False)
    console = Console(highlight=False, force_jupyter=False) if for_terminal else plain
    with console.capture() as captured:
        console.print(Group(*map(_renderable, parts)))
    return "".join(f"{line.rstrip()}\n" for line in captured.get().splitlines())


def _renderable(part: Part) -> RenderableType:
    if isinstance(part, TextTable):
        return Group(*[Text(part.caption, "bold")] * bool(part.caption), Text(), Fitted(part))
    text = Text(part.text, f"{'bold ' * part.bold}{STYLES[part.tone]}")
    if not part.lead:
        return text
    grid = Table.grid(Column(no_wrap=True), Column(overflow="fold"))
    grid.add_row(Text(part.lead), text)
    return grid


class Fitted:
    """A table fitted to the width wraps names but no figure, and repeats its first column."""

    def __init__(self, table: TextTable) -> None:
        self._table = table
        columns = [[row[i].text for row in table.rows] for i in range(len(table.header))]
        self._widest = [_widest([h, *c]) for h, c in zip(table.header, columns, strict=True)]
        unbroken = [*map(_longest_word, columns[: table.labels])]
        unbroken += map(_widest, columns[table.labels :])
        self._narrowest = list(map(max, unbroken, (_longest_word([h]) for h in table.header)))

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Table]:
        room = options.max_width
        label = max(self._narrowest[0], min(self._widest[0], room // 4))
        for part in self._parts(room - label):
            widths = {0: label} | {column: self._narrowest[column] for column in part}
            spare = room - sum(widths.values()) - _GAP * len(part)
            widths[0] = max(label + min(spare, 0), 1)  # on a very narrow terminal, names give way
            for column in sorted(widths, key=lambda c: self._widest[c] - widths[c]):
                more = max(min(spare, self._widest[column] - widths[column]), 0)
                widths[column], spare = widths[column] + more, spare - more
            yield self._grid(widths)

    def _parts(self, room: int) -> list[list[int]]:
        parts: list[list[int]] = [[]]
        for column in range(1, len(self._narrowest)):
            if parts[-1] and sum(self._narrowest[c] + _GAP for c in (*parts[-1], column)) > room:
                parts.append([])
            parts[-1].append(column)
        return parts

    def _grid(self, widths: dict[int, int]) -> Table:
        def text(cell: Cell) -> Text:
            return Text(cell.text, STYLES[cell.tone])

        table = self._table
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for column, width in widths.items():
            title, is_name = Text(table.header[column]), column < table.labels
            grid.add_column(
                title, justify="left" if is_name else "right", overflow="fold", width=width
            )
        for row in table.rows:
            grid.add_row(*(text(row[column]) for column in widths))
        grid.add_row()
        return grid


def _widest(texts: Sequence[str]) -> int:
    return max(map(cell_len, texts), default=0)


def _longest_word(texts: Sequence[str]) -> int:
    return min(_widest([word for text in texts for word in text.split()]), _LONGEST_WORD)
