"""Define the parts of a page, and write the files that a page becomes."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from filterbench.bench.core.disk import files
from filterbench.bench.report.charts import style
from filterbench.bench.report.charts.chart import Chart
from filterbench.bench.report.page import markup
from filterbench.bench.report.text.tables import TextTable
from filterbench.bench.store.outcome import PAGE, PAGE_FILES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 150


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes
    pdf: bytes
    inches: float

    @classmethod
    def of(cls, name: str, figure: "Figure", caption: str) -> Self:
        png, pdf = io.BytesIO(), io.BytesIO()
        with style.styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(png, format="png", dpi=_DPI)
            figure.set_layout_engine("none")  # laying out takes longer than drawing
            figure.savefig(pdf, format="pdf", dpi=_DPI, metadata={"CreationDate": None})
        safe_name = re.sub(r"[^\w.-]+", "_", name)
        return cls(safe_name, caption, png.getvalue(), pdf.getvalue(), figure.get_figwidth())

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


class Answer(NamedTuple):
    text: str
    detail: str = ""


class NextStep(NamedTuple):
    texts: Sequence[str]  # with code between backticks
    command: str = ""


class Card(NamedTuple):
    title: str
    name: str
    detail: str
    tone: str = ""  # good, warn or bad


class Cards(NamedTuple):
    cards: Sequence[Card]


class Code(NamedTuple):
    text: str


class Alert(NamedTuple):
    text: str


Element = str | Answer | NextStep | Chart | Picture | TextTable | Cards | Code | Alert


class Section(NamedTuple):
    """A section is a titled part of a page, and is left out if it has no elements."""

    title: str
    elements: Sequence[Element]


def publish(folder: Path, title: str, sections: Sequence[Section]) -> None:
    """Write the page, and beside it the main tables and a picture of every chart."""
    elements = [element for section in sections for element in section.elements]
    charts = [element for element in elements if isinstance(element, Chart)]
    pictures = _pictures(charts) if charts else []
    parts = {PAGE_FILES: files.folder_of(dict(_side_files([*elements, *pictures])))}
    shown = [section for section in sections if section.elements]
    files.publish(folder, parts | {PAGE: files.text(markup.render(title, shown, bool(charts)))})


def _pictures(charts: Sequence[Chart]) -> list[Picture]:
    from filterbench.bench.report.charts import drawing  # matplotlib is slow to load

    return [Picture.of(chart.name, drawing.figure(chart), chart.caption) for chart in charts]


def _side_files(elements: Sequence[Element]) -> Iterator[tuple[str, files.Writer]]:
    for element in elements:
        if isinstance(element, Picture):
            yield f"{element.name}.png", files.binary(element.png)
            yield f"{element.name}.pdf", files.binary(element.pdf)
    if tables := [
        element for element in elements if isinstance(element, TextTable) and element.exported
    ]:
        yield "table.tex", files.text("\n".join(table.latex() for table in tables))
        yield "table.md", files.text("\n".join(table.markdown() for table in tables))
