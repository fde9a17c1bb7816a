"""Format scores, alike for the terminal and the page."""

import math
from collections.abc import Iterable

from filterbench.bench.metrics.metric import ALL
from filterbench.bench.metrics.table import SECONDS, declaration
from filterbench.bench.report.text import consistency
from filterbench.bench.report.text.tables import Cell
from filterbench.bench.scoring.ranking import Case, RankedFilter
from filterbench.bench.scoring.statistics import Interval
from filterbench.bench.scoring.verdicts import is_tie, is_undecided

MOST_PERCENT = 1000
"""A greater excess reads better as a multiple."""

_MOST_TIMES = 1e6


def title(metric: str, variable: str = ALL) -> str:
    name = declaration(metric, variable).label or metric
    return name if variable == ALL else f"{name} {variable}"


def title_with_goal(metric: str, variable: str) -> str:
    """Return a metric's title, which also says what is better unless that is a lower value."""
    better = declaration(metric, variable).better
    if better in ("lower", None):
        return title(metric, variable)
    goal = "higher is better" if better == "higher" else f"ideal {better:g}"
    return f"{title(metric, variable)} ({goal})"


def with_error(figure: Interval) -> str:
    """Write a figure with no more digits than its interval bears."""
    value, half = figure.value, (figure.high - figure.low) / 2
    if math.isnan(value):
        return "-"
    if not 0 < half < math.inf or half < 1e-7 * abs(value):
        return f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(half))
    if decimals > 8 or abs(value) >= 1e6:
        return f"{value:.3e} ± {half:.0e}"
    return " ± ".join(f"{round(part, decimals):.{max(decimals, 0)}f}" for part in (value, half))


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "-"
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.{3 if seconds < 999 else 6}g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def cost(metric: str, value: float) -> str:
    return duration(value * SECONDS[metric]) if metric in SECONDS else f"{value:,.10g}"


def score(ranked: RankedFilter, metric: str, variable: str = ALL) -> Cell:
    return _score(ranked, metric, variable)._replace(value=ranked.figure(metric, variable).value)


def standing(case: Case, ranked: RankedFilter) -> Cell:
    return _standing(case, ranked)._replace(value=ranked.excess.value)


def _score(ranked: RankedFilter, metric: str, variable: str) -> Cell:
    figure, declared = ranked.figure(metric, variable), declaration(metric, variable)
    unit = declared.unit if declared.unit in ("", "%") else f" {declared.unit}"
    if math.isnan(figure.value):
        return Cell("-")
    if declared.kind == "timing":
        text = cost(metric, figure.value) + "†" * ranked.busy
        return Cell(text if figure.value else "-")
    if declared.kind == "count":
        if math.isnan(figure.low):
            is_rough = metric == "operations" and ranked.has_rough_count
            return Cell(f"{'about ' * is_rough}{figure.value:,.0f}{unit}")
        unit = ""  # a figure with an interval is a diagnostic of that name
    mark = "*" * (ranked.failed > 0 and metric != "tuned")
    if declared.kind == "consistency":
        verdict = consistency.label(ranked, metric)
        text = f"{figure.value:#.3g}{mark} {verdict}".strip()
        return Cell(text, "" if verdict in ("ok", "") else "warn")
    return Cell(with_error(figure) + unit + mark)


def _standing(case: Case, ranked: RankedFilter) -> Cell:
    excess = ranked.excess
    if ranked.exact:
        return Cell("exact", "good")
    if ranked is case.best:
        return Cell("tie" if case.ties[1:] else "best", "good")
    if ranked is case.reference:
        return Cell("best of the rest")
    if math.isnan(excess.value):
        return Cell("-")
    if is_tie(excess):
        return Cell(f"tie ({excess.value:+.2f}%)", "good" * (case.reference is case.best))
    if is_undecided(excess):
        size = f" ({excess.value:+.0f}%)" if excess.value <= MOST_PERCENT else ""
        return Cell(f"undecided{size}", "warn")
    if excess.value <= MOST_PERCENT:
        return Cell(f"{'+' * bool(excess.value > 0)}{with_error(excess)}%")
    if missed := _exact_only_in_reference(case, ranked):  # the ratio then has no meaning
        return Cell(f"not exact in {', '.join(missed[:3])}{', …' * (len(missed) > 3)}")
    ratio = 1 + excess.value / 100
    if ratio > _MOST_TIMES:
        return Cell("over a million times")
    return Cell(times(ratio, digits=3))


def _exact_only_in_reference(case: Case, ranked: RankedFilter) -> list[str]:
    known = case.reference.exact_in if case.reference else {}
    return [name for name, exact in ranked.exact_in.items() if known.get(name) and not exact]


def times(ratio: float, digits: int) -> str:
    rounded = float(f"{ratio:.{digits}g}")
    return f"{rounded:,.10g} times"


def undecided_note(case: Case) -> list[str]:
    names = ", ".join(each.label for each in case.undecided)
    return [f"Too few runs to tell whether these tie with the best: {names}."] if names else []


def first_mode_note(names: Iterable[str]) -> list[str]:
    if not (listed := ", ".join(dict.fromkeys(names))):
        return []
    return [f"The plant changes mode at random, but these assume that it stays in mode0: {listed}."]


def exact_note(case: Case) -> list[str]:
    """Return a note on the exact filters, if they change what the others are held against."""
    if case.reference is None or case.reference is case.best or case.reference.exact:
        return []
    exact = ", ".join(each.label for each in case.filters if each.exact)
    return [
        f"No error beyond round-off: {exact}. The others are held against the best of the "
        f"rest, {case.reference.label}."
    ]
