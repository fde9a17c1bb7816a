"""Chart one case over time: its trajectories, error and NEES, and innovations."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from filterbench.bench.metrics.terms import Z_95
from filterbench.bench.report.charts import style
from filterbench.bench.report.charts.chart import Axis, Chart, Panel, Series, View
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import Curve
from filterbench.bench.store.thinning import rows_with_peaks

_OVERLAID = 6
_ROWS = 8
_DIVERGING = 50  # times the leaders' range, past which a curve may leave its panel
_SHORT = 1500  # rows, which the page draws without thinning
_MOST_POINTS = 240_000  # in all of a case's curves, so that the page stays near 10 MB
_THINNED = " The record is thinned, but keeps the highest and lowest point of every stretch."


class History:
    """A history holds the curves of a case's main filters, from whichever jobs they ran in."""

    def __init__(
        self, case: Case, collection: Collection, looks: style.Looks, tag: str = ""
    ) -> None:
        by_error = sorted(case.filters, key=lambda c: np.nan_to_num(c.excess.value, nan=np.inf))
        leaders = [each for each in (case.best, case.pick) if each is not None]
        # One of each filter comes before a second setting of any.
        firsts = {each.filter: each for each in reversed(by_error)}.values()
        varied = [each for each in by_error if each in firsts]
        order = list({each.label: each for each in [*leaders, *varied, *by_error]}.values())
        seed = next(iter(order[0].jobs))
        chosen = [each for each in order if seed in each.jobs][:_OVERLAID]
        outcomes = [collection.outcomes[each.jobs[seed]] for each in chosen]

        self._curves: dict[tuple[str, str, str], np.ndarray] = {}
        for each, outcome in zip(chosen, outcomes, strict=True):
            self._add(outcome.samples.curves, {"": "", each.filter: each.label})
        self._colours: dict[str, str] = {}
        for each in chosen:
            options = looks[each.filter]["color"], *reversed(style.COLOURS)
            self._colours[each.label] = next(c for c in options if c not in self._colours.values())
        self._units: Mapping[str, str] = outcomes[0].run["units"]
        self._is_log = bool(outcomes[0].run["data"])
        self._smoothed = any(outcome.run["setup"]["smoothed"] for outcome in outcomes)
        self._exact = {each.label for each in chosen if each.exact}
        self._is_long = outcomes[0].run["setup"]["steps"] >= _SHORT
        self._case, self._tag = case.label, tag

    def trajectories(self) -> Iterator[Chart]:
        """Yield charts of the states, and of a log's outputs, which alone are known for sure."""
        names = self._having("state", "output")
        stateless = set(names) - set(self._having("state"))
        outputs = self._variables("output") if self._is_log or stateless else []
        rows = [*self._variables("state")[: _ROWS - len(outputs[:3])], *outputs][:_ROWS]
        if not names or not rows:
            return
        panels = [self._trajectory(kind, variable, names) for kind, variable in rows]
        subject = "estimates" if self._is_log else "estimates in the first run"
        in_black = {kind for kind, variable in rows if (kind, variable, "") in self._curves}
        has_band = any(series.band for panel in panels for series in panel.series)
        caption = f"{self._case}: {subject}."
        caption += " The 95% band is that of the first filter that is shown." * has_band
        caption += " A black line is the truth." * ("state" in in_black)
        caption += " Black dots are measurements." * ("output" in in_black)
        caption += _THINNED * self._is_long
        caption += " Smoothed states rest on the whole log; predictions do not." * self._smoothed
        yield Chart(f"trajectories{self._tag}", caption, [View(panels)], height=200)

    def errors(self) -> Iterator[Chart]:
        if not (rows := [*self._variables("error")[:5], *self._variables("nees")]):
            return
        names = self._having("error", "nees")
        # Round-off would take up most of a log axis.
        names = [name for name in names if name not in self._exact] or names
        panels = []
        for kind, variable in rows:
            lines = [line._replace(band=None) for line in self._lines(kind, variable, names)]
            title = "NEES" if kind == "nees" else f"RMS error {self._titled(variable)}"
            y = Axis.of_positive([value for line in lines for value in line.y])
            panels.append(Panel(title, self._time, y, lines, 1 if kind == "nees" else None))
        caption = (
            f"{self._case}: averages over the first runs, at most 256, at up to 200 evenly spaced "
            "rows, burn-in included. NEES above 1 means that a filter is overconfident."
        )
        columns = 2 if len(rows) == 4 else 3
        yield Chart(f"error_over_time{self._tag}", caption, [View(panels)], columns)

    def innovations(self) -> Iterator[Chart]:
        panels = []
        for _, output, name in [key for key in self._curves if key[0] == "innovation"][:_ROWS]:
            time, z, *_ = self._thinned("innovation", output, name)
            dots = Series(time, z, self._colours[name], name, name, marker="o", size=3)
            title = f"{name}, {output}: innovation"
            panels.append(Panel(title, self._time, Axis(), [dots], stripe=(-Z_95, Z_95)))
            lag, correlation, low, high = self._curves["autocorrelation", output, name]
            bars = np.minimum(correlation, 0), np.maximum(correlation, 0)
            stems = [dots._replace(x=lag, y=correlation, y_bars=bars, size=4)]
            title, lags = f"{name}, {output}: autocorrelation", Axis("lag, in measurements")
            panels.append(Panel(title, lags, Axis(), stems, stripe=(low[0], high[0])))
        caption = f"{self._case}: a right filter keeps 95% of its points inside the grey bands."
        caption += f"{_THINNED} More of it then lies outside." * self._is_long
        if panels:
            yield Chart(f"innovations{self._tag}", caption, [View(panels)], 2, height=170)

    @cached_property
    def _time(self) -> Axis:
        times = [curve[0] for key, curve in self._curves.items() if key[0] != "autocorrelation"]
        start, end = min(time[0] for time in times), max(time[-1] for time in times)
        return Axis(
            self._titled("time"), limits=(start, end) if start < end else None, is_time=True
        )

    def _titled(self, variable: str) -> str:
        return style.with_unit(variable, self._units)

    def _trajectory(self, kind: str, variable: str, names: Sequence[str]) -> Panel:
        series = self._lines(kind, variable, names)
        leaders = series[:1]
        if (kind, variable, "") in self._curves:
            time, y, *_ = self._thinned(kind, variable, "")
            leaders.append(known := Series(time, y, style.INK))
            if kind == "state":
                series.insert(0, known._replace(label="truth", width=1))
            else:
                series.append(known._replace(label="measured", marker="o", size=3, opacity=0.6))
        title = self._titled(variable) + ", predicted" * (kind == "output")
        return Panel(title, self._time, Axis(limits=_frame(leaders, series)), series)

    def _lines(self, kind: str, variable: str, names: Sequence[str]) -> list[Series]:
        """Return a line for each filter, each wider than the last so that ties stay visible."""
        lines = []
        for number, name in enumerate(names):
            if (kind, variable, name) in self._curves:
                time, y, low, high = self._thinned(kind, variable, name)
                band = (low, high) if np.isfinite(low).any() else None
                width = 1.3 + 0.35 * number
                lines.append(Series(time, y, self._colours[name], name, name, width, band=band))
        return lines

    def _thinned(self, kind: str, variable: str, name: str) -> np.ndarray:
        curve = self._curves[kind, variable, name]
        stored = sum(each.shape[1] for each in self._curves.values())
        most = curve.shape[1] * _MOST_POINTS // stored
        return curve[:, rows_with_peaks([curve[1], curve[3] - curve[2]], max(most, _SHORT))]

    def _add(self, curves: Sequence[Curve], labels: Mapping[str, str]) -> None:
        for kind, variable, name, points in curves:
            if name in labels and np.isfinite(points[1]).any():
                # A diverging run may come near the largest float, where plotting overflows.
                self._curves.setdefault((kind, variable, labels[name]), points.clip(-1e100, 1e100))

    def _having(self, *kinds: str) -> list[str]:
        return list(dict.fromkeys(key[2] for key in self._curves if key[0] in kinds and key[2]))

    def _variables(self, kind: str) -> list[tuple[str, str]]:
        return list(dict.fromkeys(key[:2] for key in self._curves if key[0] == kind and key[2]))


def _frame(leaders: Sequence[Series], everyone: Sequence[Series]) -> tuple[float, float] | None:
    """Keep the band of a vague prior, or a diverging filter, from flattening the leaders."""
    settled = [edge[len(edge) // 20 :] for each in leaders for edge in each.band or ()]
    lead = np.concatenate([*(each.y for each in leaders), *settled])
    low, high = np.nanmin(lead), np.nanmax(lead)
    if not high > low:
        return None
    near = [each.y for each in everyone if np.ptp(np.r_[each.y, low]) < _DIVERGING * (high - low)]
    shown = np.concatenate([lead, *near])
    low, high = np.nanmin(shown), np.nanmax(shown)
    span = high - low
    return low - span / 20, high + span / 20
