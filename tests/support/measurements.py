"""The stored measurement, from which every table of timings in the manual is made.

A table follows a line `<!-- measured: NAME -->`, and keeps the first cell of its own header.
"""

import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[2] / "docs"
STORED = DOCS / "measurements.csv"
KEY = ["table", "row", "column"]
_TABLE = re.compile(r"(<!-- measured: (\w+) -->\n\n\|([^|]*)\|).*(?:\n\|.*)*")


def stored():
    return pd.read_csv(STORED, dtype=dict.fromkeys(KEY, str))


def store(figures):
    """Renew those figures that the manual shows, and its tables."""
    pages = {page: page.read_text(encoding="utf-8") for page in DOCS.glob("*.md")}
    shown = {found[2] for text in pages.values() for found in _TABLE.finditer(text)}
    figures = pd.concat([stored(), figures]) if STORED.exists() else figures
    figures = figures[figures.table.isin(shown)].groupby(KEY, sort=False).last(skipna=False)
    figures.to_csv(STORED, float_format="%.4g")
    for page, text in pages.items():
        page.write_text(renewed(text), encoding="utf-8")


def renewed(text):
    figures = stored()

    def table(found):
        own = figures[figures.table == found[2]]
        return found[1] + markdown(own) if len(own) else found[0]

    return _TABLE.sub(table, text)


def markdown(figures):
    """Return one table, less the first cell of its header."""
    cells = {(each.row, each.column): _cell(each) for each in figures.itertuples()}
    columns = figures.column.unique()
    lines = [" " + " | ".join(columns) + " |", "|---" + "|--:" * len(columns) + "|"]
    for row in figures.row.unique():
        lines.append(f"| {row} | " + " | ".join(cells.get((row, c), "") for c in columns) + " |")
    return "\n".join(lines)


def _cell(figure):
    text = f"{float(f'{figure.value:.3g}'):,.10g}"
    return text if pd.isna(figure.spread) else f"{text} (+{figure.spread:.0%})"
