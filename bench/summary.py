"""Pool the scores of all blocks, and turn them into the rows of the results table."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from filterbench.bench.blocks import Block
from filterbench.bench.scores import ALL, BlockScores, Key
from filterbench.bench.statistics import NOTHING, Interval, Moments, chi_square_interval

MAX_LISTED_FAILURES = 1000
_EXTRA_FAILURES_OF_THE_BEST = 0.01


class Summary:
    """Which filter is best is known only at the end, so every pair's difference is pooled."""

    def __init__(self, filters: Sequence[str]) -> None:
        self.filters = list(filters)
        self.runs = 0
        self.failed = dict.fromkeys(filters, 0)
        self.failures: list[tuple[str, int, int]] = []
        self._scores: dict[str, dict[Key, Moments]] = {name: {} for name in filters}
        self._nis_freedom: dict[str, np.ndarray] = {}
        self._paired: dict[Key, Moments] = defaultdict(lambda: NOTHING)

    def add(self, block: Block, scores: Mapping[str, BlockScores]) -> None:
        self.runs += block.wanted
        for name, (values, failed_at, nis_freedom) in scores.items():
            pooled = self._scores[name]
            for key, sample in values.items():
                pooled[key] = pooled.get(key, NOTHING).merge(Moments.of(sample))
            failed = np.flatnonzero(failed_at >= 0)
            listed = failed[: max(MAX_LISTED_FAILURES - self.failed[name], 0)]
            self.failures += [(name, block.first + run, failed_at[run]) for run in listed]
            self.failed[name] += len(failed)
            self._nis_freedom[name] = nis_freedom[0]
        self._add_pairs([scores[name].values for name in self.filters])

    def rows(self, name: str) -> Iterator[tuple[str, str, Interval]]:
        """Yield one filter's metric, variable and figure, with each metric's rows together."""
        scores = self._scores[name]
        for metric in dict.fromkeys(metric for metric, _ in scores):
            for variable in (variable for other, variable in scores if other == metric):
                figure = scores[metric, variable].interval()
                if metric == "nis" and self.runs == 1:
                    # A right filter's innovations are white, so one run is enough for an interval.
                    figure = chi_square_interval(figure.value, self._nis_freedom[name])
                yield metric, variable, figure
        if (best := self._best()) is not None:
            pair = self.filters.index(name), best
            for (metric, variable), moments in self._paired.items():
                figure = Interval(*(part[pair] for part in moments.interval()))
                if variable == ALL:
                    figure = Interval(*(100 * np.expm1(part) for part in figure))
                yield metric, variable, figure

    def _add_pairs(self, values: Sequence[Mapping[Key, np.ndarray]]) -> None:
        for basis in ("rmse", "prediction_rmse"):
            keys = [key for key in values[0] if key[0] == basis and all(key in v for v in values)]
            if keys:
                break
        else:
            return
        errors = np.array([[scores[key] for scores in values] for key in keys])
        for (_, variable), error in zip(keys, errors, strict=True):
            self._pool_pairs((f"{basis}_difference", variable), error[:, None] - error)
        # The mean log ratio has no units. The floor stops a variable that two filters both know
        # to round-off from deciding between them.
        floor = 1e-9 * np.fmax.reduce(np.maximum(errors[:, :, None], errors[:, None])) + 1e-300
        ratios = np.log((errors[:, :, None] + floor) / (errors[:, None] + floor))
        pooled = Moments.of(np.moveaxis(ratios, 0, -1))
        self._pool_pairs((f"{basis}_excess", ALL), np.where(pooled.size, pooled.mean, np.nan))

    def _pool_pairs(self, key: Key, sample: np.ndarray) -> None:
        self._paired[key] = self._paired[key].merge(Moments.of(sample))

    def _best(self) -> int | None:
        """The most accurate filter among those that hardly fail more than any other."""
        excess = next((m for (_, variable), m in self._paired.items() if variable == ALL), None)
        if excess is None:
            return None
        failed = np.array(list(self.failed.values())) / self.runs
        sound = np.flatnonzero(failed <= failed.min() + _EXTRA_FAILURES_OF_THE_BEST)
        return int(sound[excess.mean[np.ix_(sound, sound)].max(1).argmin()])
