"""Render the terminal's text as HTML that takes its notebook's font and colours."""

from collections.abc import Sequence
from html import escape

from filterbench.bench.report.text.console import Line, Part
from filterbench.bench.report.text.tables import TextTable

# Readable on a light theme and on a dark one.
_TONES = {"good": "color:#1a8a4a", "warn": "color:#b26a00", "bad": "color:#d13b3b"}
_TONES |= {"": "", "faint": "opacity:.7"}
_NAME, _FIGURE = "text-align:left", "text-align:right;white-space:nowrap"


def as_html(parts: Sequence[Part]) -> str:
    shown = (_line(part) if isinstance(part, Line) else _table(part) for part in parts)
    # These classes keep MathJax from reading a dollar sign in a name.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(shown)}</div>'


def _line(line: Line) -> str:
    style = ["margin:.3em 0", _TONES[line.tone], "font-weight:bold" * line.bold]
    return _tag("p", escape(line.lead + line.text), *style, "padding-left:1em" * bool(line.lead))


def _table(table: TextTable) -> str:
    def cell(name: str, column: int, text: str, tone: str = "") -> str:
        place = _NAME if column < table.labels else _FIGURE
        return _tag(name, escape(text), place, _TONES[tone], "padding:.2em .6em")

    head = "".join(cell("th", column, title) for column, title in enumerate(table.header))
    body = "".join(
        _tag("tr", "".join(cell("td", column, c.text, c.tone) for column, c in enumerate(row)))
        for row in table.rows
    )
    grid = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return _line(Line(table.caption, bold=True)) + _tag("div", grid, "overflow-x:auto")


def _tag(name: str, content: str, *styles: str) -> str:
    style = ";".join(filter(None, styles))
    return f'<{name} style="{style}">{content}</{name}>' if style else f"<{name}>{content}</{name}>"
