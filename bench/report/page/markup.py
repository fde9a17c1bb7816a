"""Write a page's sections as one HTML file, with all that it needs inside it."""

import base64
import functools
import hashlib
import html
import math
import re
from collections.abc import Sequence
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from filterbench.bench.report.text.tables import Cell

_LONG_CELL = 28  # characters, beyond which a cell may wrap


def render(title: str, sections: Sequence[Any], has_charts: bool) -> str:
    scripts = [_asset("page.js")]
    if has_charts:
        scripts += [_plotly(), _asset("panels.js"), _asset("charts.js")]
    # The browser runs no script but these, whatever a name may hold.
    digests = (hashlib.sha256(script.encode()).digest() for script in scripts)
    hashes = " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
    parts = {"css": _asset("page.css"), "scripts": scripts, "hashes": hashes}
    return _template().render(title=title, sections=sections, **parts)


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {"cells": _cells, "plain": _plain, "with_code": _with_code}
    environment.filters["kind"] = lambda element: type(element).__name__
    return environment.from_string(_asset("page.html"))


def _asset(name: str) -> str:
    return (resources.files(__package__) / "web" / name).read_text(encoding="utf-8")


def _plotly() -> str:
    """Read plotly.js out of the Python package, which is slow to import and not needed."""
    if not ((spec := find_spec("plotly")) and spec.origin):
        raise ModuleNotFoundError("A report needs the package plotly.", name="plotly")
    library = Path(spec.origin).with_name("package_data") / "plotly.min.js"
    return library.read_text(encoding="utf-8")


def _cells(row: Sequence[Cell], labels: int) -> Markup:
    """Return a row's HTML. The template would take several times as long on a large sweep."""
    parts = []
    for column, cell in enumerate(row):
        kinds = ["name" * (column < labels), cell.tone, "long" * (len(cell.text) > _LONG_CELL)]
        look = f' class="{" ".join(filter(None, kinds))}"' if any(kinds) else ""
        value = f' data-value="{cell.value:.8g}"' if math.isfinite(cell.value) else ""
        parts.append(f"<td{look}{value}>{html.escape(cell.text)}</td>")
    return Markup("".join(parts))


def _with_code(text: str) -> Markup:
    return Markup(re.sub(r"`(filterbench [^`]+|export)`", r"<code>\1</code>", html.escape(text)))


def _plain(node: Any) -> Any:
    """Turn a chart into JSON's types. A field that is None or an empty sequence is left out."""
    if isinstance(node, str):
        return node
    if isinstance(node, np.ndarray):
        return {"float64": base64.b64encode(node.astype("<f8").tobytes()).decode()}
    if hasattr(node, "_asdict"):
        fields = {name: _plain(value) for name, value in node._asdict().items()}
        return {name: value for name, value in fields.items() if value not in (None, [])}
    if isinstance(node, Sequence):
        return [_plain(item) for item in node]
    if isinstance(node, float | np.number):
        return float(node) if math.isfinite(node) else None
    return node
