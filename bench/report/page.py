"""The parts of a page, and the files that a page becomes."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple, Self

import jinja2
from matplotlib.figure import Figure

from filterbench.bench.core import files
from filterbench.bench.report.tables import Table
from filterbench.bench.store.outcome import PAGE, PAGE_FILES

_DPI = 150


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes
    pdf: bytes
    inches: float

    @classmethod
    def of(cls, name: str, figure: Figure, caption: str) -> Self:
        png, pdf = io.BytesIO(), io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(png, format="png", dpi=_DPI)
            figure.set_layout_engine("none")  # laying out takes longer than drawing
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        safe_name = re.sub(r"[^\w.-]+", "_", name)
        return cls(safe_name, caption, png.getvalue(), pdf.getvalue(), figure.get_figwidth())

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


class Card(NamedTuple):
    title: str
    name: str
    detail: str


class Cards(NamedTuple):
    cards: Sequence[Card]


class Code(NamedTuple):
    text: str


class Alert(NamedTuple):
    text: str


Block = str | Picture | Table | Cards | Code | Alert


class Section(NamedTuple):
    """A section with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


def publish(folder: Path, title: str, sections: Sequence[Section]) -> None:
    """Write the page, and beside it every picture and the main tables."""
    blocks = [block for section in sections for block in section.blocks]
    parts = {PAGE_FILES: files.folder_of(dict(_side_files(blocks)))}
    files.publish(folder, parts | {PAGE: files.text(_render(title, sections))})


def _render(title: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["kind"] = lambda block: type(block).__name__
    template = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    shown = [section for section in sections if section.blocks]
    return environment.from_string(template).render(title=title, sections=shown)


def _side_files(blocks: Sequence[Block]) -> Iterator[tuple[str, files.Writer]]:
    for block in blocks:
        if isinstance(block, Picture):
            yield f"{block.name}.png", files.binary(block.png)
            yield f"{block.name}.pdf", files.binary(block.pdf)
    if tables := [block for block in blocks if isinstance(block, Table) and block.exported]:
        yield "table.tex", files.text("\n".join(table.latex() for table in tables))
        yield "table.md", files.text("\n".join(table.markdown() for table in tables))
