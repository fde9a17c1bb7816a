"""This module holds the rows of a text file or a sheet, and splits a line into cells."""

import csv
import re
from typing import NamedTuple

_TOKEN = re.compile(r'"([^"]*)"|((?:\d+ ?d(?:ays?)?,? (?=\d+:))?\S+(?: [AP]M\b)?)')
_SEPARATORS = ",;|\t "
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
_COMMENT = re.compile(r"\s*(?:#(?!N/?[AV]\b|[A-Z/0]+[!?])+|%+|//|!|```)\s*", re.IGNORECASE)


class Row(NamedTuple):
    number: int  # the file's own, from 1
    cells: list[str]
    text: str = ""  # the line, where the file is text
    is_wanted: bool = False  # it starts with a tag that was asked for, however that looks

    @property
    def is_empty(self) -> bool:
        return not "".join(self.cells).strip()

    @property
    def is_comment(self) -> bool:
        return not self.is_wanted and bool(_COMMENT.match(self.text or "".join(self.cells[:1])))


def uncomment(text: str) -> str:
    marker = _COMMENT.match(text)
    return text[marker.end() :].lstrip("# ") if marker else text


def split(line: str, separator: str) -> list[str]:
    """Split a line into cells. A space as the separator stands for any run of blanks."""
    if tail := line[len(line.rstrip(_SEPARATORS)) :]:  # where the other separators mean nothing
        line = line[: -len(tail)] + separator * tail.count(separator)
    if separator == " ":
        if '"' in line or "M" in line or "d" in line:
            return [quoted or bare for quoted, bare in _TOKEN.findall(line)]
        return line.split() if line.isascii() else re.findall(r"[^ \t]+", line)
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without stray spaces, and without the empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
