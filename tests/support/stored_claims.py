"""The studies' stored claims, and the manual's tables that are made from them."""

import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[2] / "docs"
STUDIES = ("cadini", "dev", "izzeldin", "parlos", "vellayikot")

_SOURCES = {"printed": "", "derived": ", derived", "ours": ", our threshold"}
_VERDICTS = ("reproduced", "not reproduced", "undecided", "calibrated", "not comparable")
_TESTED = "| Tested claim | Where | Against | Ours | Verdict |"
_UNTESTED = "| Figure that is not tested | Where | Against | Ours | Verdict |"
_COUNTS = (
    "| Study | Reproduced | Not reproduced | Undecided | Calibrations that hold | Fixed labels |"
)


def read(study):
    return pd.read_csv(DOCS / "claims" / f"{study}.csv")


def store(study, claims):
    claims.to_csv(DOCS / "claims" / f"{study}.csv", index=False, float_format="%.6g")
    for page, text in pages().items():
        page.write_text(text, "utf-8")


def pages():
    """Return each page as it should read, given the stored claims."""
    stored = {study: read(study) for study in STUDIES}
    tables = {"papers": {_COUNTS: [_counts(*item) for item in stored.items()]}}
    for study, claims in stored.items():
        tested = claims.kind == "test"
        tables[f"paper-{study}"] = {
            _TESTED: _topics(claims[tested]),
            _UNTESTED: _topics(claims[~tested]),
        }
    return dict(_with_tables(DOCS / f"{name}.md", each) for name, each in tables.items())


def _with_tables(page, tables):
    text = page.read_text("utf-8")
    for header, rows in tables.items():
        (old,) = re.findall(rf"^{re.escape(header)}\n(?:\|.*\n)*", text, re.M)
        lines = [header, "|---" * (header.count("|") - 1) + "|"]
        lines += [f"| {' | '.join(map(str, row))} |" for row in rows]
        text = text.replace(old, "\n".join(lines) + "\n")
    return page, text


def _counts(study, claims):
    tested, calibrations, labels = (
        claims.verdict[claims.kind == kind] for kind in ("test", "calibration", "label")
    )
    holding = f"{(calibrations == 'calibrated').sum()} of {len(calibrations)}"
    counts = [(tested == verdict).sum() for verdict in _VERDICTS[:3]]
    return f"`{study}`", *counts, holding if len(calibrations) else "", len(labels)


def _topics(claims):
    return [_topic(*group) for group in claims.groupby("topic", sort=False)]


def _topic(topic, rows):
    places = ", ".join(sorted({place.partition(":")[0] for place in rows.place}))
    (source,) = set(rows.source)
    ours, first = _span(rows.ours), rows.iloc[0]
    if len(rows) == 1 and first.ci_low < first.ci_high:
        ours += f" (interval {_span(pd.Series([first.ci_low, first.ci_high]))})"
    counts = rows.verdict.value_counts()
    verdicts = ", ".join(f"{counts[each]} {each}" for each in _VERDICTS if each in counts)
    places = re.sub(r", (Table|Section)", ",", places)
    against = _span(rows.target) + _SOURCES[source]
    if side := re.search(r"must be (at most|at least)", first.rule):
        against = f"{side[1].capitalize()} {against}" + "*" * ("allowance" in first.rule)
    return topic, places, against.replace("*", r"\*"), ours, verdicts


def _span(values):
    return " to ".join(dict.fromkeys(f"{edge:.3g}" for edge in (values.min(), values.max())))
