"""What happened over time in one case: trajectories, error and NEES, and innovations."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from filterbench.bench.report import style
from filterbench.bench.report.page import Picture
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import Curve

_SIDE_BY_SIDE = 3
_OVERLAID = 6
_ROWS = 8


class History:
    """The curves of a case's most telling filters, from whichever jobs they ran in."""

    def __init__(self, case: Case, collection: Collection, looks: style.Looks, tag: str) -> None:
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
        self._case, self._tag = case.label, tag

    def trajectories(self) -> Iterator[Picture]:
        """A log's outputs are drawn too, since they are all that is known for sure."""
        names = self._having("state", "output")[:_SIDE_BY_SIDE]
        stateless = set(names) - set(self._having("state"))
        outputs = self._variables("output") if self._is_log or stateless else []
        rows = [*self._variables("state")[: _ROWS - len(outputs[:3])], *outputs][:_ROWS]
        if not names or not rows:
            return
        count = len(names)
        figure, grid = style.panels(len(rows) * count, count, 1.55, sharex=True, sharey="row")
        for line, (kind, variable) in enumerate(rows):
            row = grid[line * count :][:count]
            for axes, name in zip(row, names, strict=True):
                if (known := self._curves.get((kind, variable, ""))) is not None:
                    style.truth(axes, known[0], known[1], "-" if kind == "state" else ".")
                if (curve := self._curves.get((kind, variable, name))) is not None:
                    style.estimate(axes, *curve, color=self._colours[name])
            suffix = "\npredicted" * (kind == "output")
            row[0].set_ylabel(style.with_unit(variable, self._units) + suffix)
            self._frame(row[0], kind, variable, ["", *names])
        for axes, name in zip(grid, names, strict=False):
            axes.set_title(style.short(name))
        figure.supxlabel(style.with_unit("time", self._units), size="medium")
        subject = "estimates" if self._is_log else "estimates in the first run"
        in_black = {kind for kind, variable in rows if (kind, variable, "") in self._curves}
        caption = f"{self._case}: {subject}, with their 95% bands."
        caption += " A black line is the truth." * ("state" in in_black)
        caption += " Black dots are measurements." * ("output" in in_black)
        caption += " Long records are thinned."
        caption += " Smoothed states rest on the whole log; predictions do not." * self._smoothed
        yield Picture.of(f"trajectories{self._tag}", figure, caption)

    def errors(self) -> Iterator[Picture]:
        if not (rows := [*self._variables("error")[:5], *self._variables("nees")]):
            return
        figure, grid = style.panels(len(rows), 2 if len(rows) == 4 else 3, 2.3)
        names = self._having("error", "nees")
        # Round-off would take up most of a log axis.
        names = [name for name in names if name not in self._exact] or names
        for axes, (kind, variable) in zip(grid, rows, strict=True):
            # Ever thinner, so that filters that tie do not hide each other.
            for name, width in zip(names, np.linspace(2.6, 0.7, len(names)), strict=True):
                if (curve := self._curves.get((kind, variable, name))) is not None:
                    axes.plot(*curve[:2], color=self._colours[name], linewidth=width)
            axes.set_title(
                "NEES" if kind == "nees" else f"RMS error {style.with_unit(variable, self._units)}"
            )
            if kind == "nees":
                axes.axhline(1, color=style.INK, linewidth=0.8)
            style.log_axis(axes, "y")
        figure.supxlabel(style.with_unit("time", self._units), size="medium")
        style.legend(figure, {name: {"color": self._colours[name]} for name in names})
        caption = (
            f"{self._case}: averages over the first runs, at most 256, burn-in included. "
            "NEES above 1 means that a filter is overconfident."
        )
        yield Picture.of(f"error_over_time{self._tag}", figure, caption)

    def innovations(self) -> Iterator[Picture]:
        keys = [key for key in self._curves if key[0] == "innovation"][:_ROWS]
        if not keys:
            return
        figure, grid = style.panels(2 * len(keys), 2, 1.45, sharex="col", width_ratios=(5, 2))
        for (_, output, name), left, right in zip(keys, grid[::2], grid[1::2], strict=True):
            colour = self._colours[name]
            left.axhspan(-1.96, 1.96, color=style.GREY, alpha=0.2, linewidth=0)
            left.plot(*self._curves["innovation", output, name][:2], ".", color=colour, ms=2.5)
            left.set_ylabel(f"{style.short(name, 18)}\n{style.short(output, 18)}")
            lag, correlation, low, high = self._curves["autocorrelation", output, name]
            right.axhspan(low[0], high[0], color=style.GREY, alpha=0.2, linewidth=0)
            right.vlines(lag, 0, correlation, color=colour)
        grid[0].set_title("innovation over its predicted standard deviation")
        grid[1].set_title("autocorrelation")
        grid[-2].set_xlabel(style.with_unit("time", self._units))
        grid[-1].set_xlabel("lag, in measurements")
        caption = f"{self._case}: a right filter keeps 95% of each plot inside the grey band."
        yield Picture.of(f"innovations{self._tag}", figure, caption)

    def _add(self, curves: Sequence[Curve], labels: Mapping[str, str]) -> None:
        for kind, variable, name, points in curves:
            if name in labels and np.isfinite(points[1]).any():
                # A diverging run may come near the largest float, where plotting overflows.
                self._curves.setdefault((kind, variable, labels[name]), points.clip(-1e100, 1e100))

    def _having(self, *kinds: str) -> list[str]:
        return list(dict.fromkeys(key[2] for key in self._curves if key[0] in kinds and key[2]))

    def _variables(self, kind: str) -> list[tuple[str, str]]:
        return list(dict.fromkeys(key[:2] for key in self._curves if key[0] == kind and key[2]))

    def _frame(self, axes: Axes, kind: str, variable: str, names: Sequence[str]) -> None:
        """Keep a vague prior or a diverging filter from flattening everything else."""
        curves = [self._curves[k] for n in names if (k := (kind, variable, n)) in self._curves]
        if not curves:
            return
        lead = np.concatenate([c[1:, c.shape[1] // 20 :].ravel() for c in curves[:2]])
        low, high = np.nanmin(lead), np.nanmax(lead)
        if high > low:
            bottom, top = axes.get_ylim()
            axes.set_ylim(max(bottom, low - (high - low) / 2), min(top, high + (high - low) / 2))
