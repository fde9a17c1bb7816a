"""Hold a table of text, and write it as LaTeX or Markdown."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # after a line break, this and the star would be read as its option
        "*": "{*}",
        "±": r"$\pm$",
        "µ": r"$\mu$",
        "†": r"\dag{}",
        "\n": " ",
    }
)


class Cell(NamedTuple):
    text: str
    tone: str = ""  # good, warn or bad
    value: float = math.nan  # to sort by, where the text's first number would mislead


class TextTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    labels: int = 1  # how many leading columns hold names rather than numbers
    folded: bool = False
    exported: bool = False
    grouped: bool = False  # on the page, the first column becomes headings

    def latex(self) -> str:
        def line(cells: Sequence[str]) -> str:
            return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

        lines = [
            f"% {self.caption.translate(_LATEX)} (needs booktabs)",
            rf"\begin{{tabular}}{{{''.join(self._aligned('l', 'r'))}}}",
            *(r"\toprule", line(self.header), r"\midrule"),
            *(line([cell.text for cell in row]) for row in self.rows),
            *(r"\bottomrule", r"\end{tabular}"),
        ]
        return "\n".join(lines) + "\n"

    def markdown(self) -> str:
        rows = [[cell.text for cell in row] for row in self.rows]
        header, *body = ([_markdown(text) for text in row] for row in (self.header, *rows))
        lines = [f"| {' | '.join(row)} |" for row in (header, self._aligned(":--", "--:"), *body)]
        return "\n".join([f"**{_markdown(self.caption)}**", "", *lines]) + "\n"

    def _aligned(self, left: str, right: str) -> list[str]:
        return [left if column < self.labels else right for column in range(len(self.header))]


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", text).replace("\n", " ")
