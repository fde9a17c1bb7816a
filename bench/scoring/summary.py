"""Pool the scores of all blocks, and turn them into the rows of the results table."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from filterbench.bench.engine.blocks import Block
from filterbench.bench.metrics.metric import ALL, ScoreKey
from filterbench.bench.metrics.table import BASES, declaration
from filterbench.bench.scoring.bound import Bound
from filterbench.bench.scoring.ranking import choose_reference, excess
from filterbench.bench.scoring.scorer import BlockScores
from filterbench.bench.scoring.statistics import (
    NOTHING,
    Interval,
    Moments,
    chi_square_interval,
    log_ratio,
)
from filterbench.bench.scoring.verdicts import exactness

MAX_LISTED_FAILURES = 1000
_SQUARES = "rmse²"  # pooled for `mse_over_bound`, and no metric of its own


class Summary:
    """A summary pools each filter's scores, and every pair's, since any may turn out best."""

    def __init__(
        self, filters: Sequence[str], rank: Sequence[str] = (), bound: Bound | None = None
    ) -> None:
        """Start an empty summary. `bound` must be that of the very runs that will be added."""
        self.filters, self._rank, self.bound = list(filters), list(rank), bound
        self.runs = 0
        self.failed = dict.fromkeys(filters, 0)
        self.failures: list[tuple[str, int, int]] = []
        self._scores: dict[str, dict[ScoreKey, Moments]] = {name: {} for name in filters}
        self._counts: dict[str, dict[ScoreKey, np.ndarray]] = {}  # of the latest block
        self._paired: dict[ScoreKey, Moments] = defaultdict(lambda: NOTHING)

    def add(self, block: Block, scores: Mapping[str, BlockScores]) -> None:
        self.runs += block.wanted
        for name, (values, failed_at, counts) in scores.items():
            pooled = self._scores[name]
            errors = {n: e for (m, n), e in values.items() if m == "rmse" and self.bound}
            squares = {(_SQUARES, variable): error**2 for variable, error in errors.items()}
            for key, sample in (values | squares).items():
                pooled[key] = pooled.get(key, NOTHING).merge(Moments.of(sample))
            failed = np.flatnonzero(failed_at >= 0)
            listed = failed[: max(MAX_LISTED_FAILURES - self.failed[name], 0)]
            self.failures += [(name, int(block.first + run), int(failed_at[run])) for run in listed]
            self.failed[name] += len(failed)
            self._counts[name] = counts
        self._add_pairs([scores[name].values for name in self.filters])

    def state(self) -> dict[str, Any]:
        """Return plain data from which `merged` rebuilds the summary."""

        def plain(pooled: Mapping[ScoreKey, Moments]) -> list:
            return [[*key, *(part.tolist() for part in moments)] for key, moments in pooled.items()]

        return {
            "runs": self.runs,
            "failed": self.failed,
            "failures": self.failures,
            "scores": {name: plain(pooled) for name, pooled in self._scores.items()},
            "paired": plain(self._paired),
            "rank": self._rank,
            "bound": self.bound and self.bound.stored(),
        }

    @classmethod
    def merged(cls, states: Sequence[Mapping[str, Any]]) -> Self:
        """Return the summary of a whole job, from the states of its shards in order."""

        def pool(pooled: dict[ScoreKey, Moments], rows: list) -> None:
            for metric, variable, *parts in rows:
                before = pooled.get((metric, variable), NOTHING)
                pooled[metric, variable] = before.merge(Moments(*map(np.asarray, parts)))

        bounds = [Bound.from_stored(state["bound"]) for state in states if state.get("bound")]
        bound = functools.reduce(Bound.merge, bounds) if bounds else None
        whole = cls(list(states[0]["scores"]), states[0].get("rank", ()), bound)
        for state in states:
            whole.runs += state["runs"]
            pool(whole._paired, state["paired"])
            for name in whole.filters:
                pool(whole._scores[name], state["scores"][name])
                failures = [(n, run, step) for n, run, step in state["failures"] if n == name]
                whole.failures += failures[: max(MAX_LISTED_FAILURES - whole.failed[name], 0)]
                whole.failed[name] += state["failed"][name]
        return whole

    def rows(self, name: str) -> Iterator[tuple[str, str, Interval]]:
        """Yield one filter's metric, variable and figure, with each metric's rows together."""
        scores = self._scored(name)
        for metric in dict.fromkeys(metric for metric, _ in scores if metric != _SQUARES):
            for variable in (variable for other, variable in scores if other == metric):
                figure = scores[metric, variable].interval()
                if self.runs == 1 and declaration(metric, variable).is_chi_square:
                    # Independent terms give an interval from a single run.
                    freedom = self._counts[name][metric, variable][0]
                    figure = chi_square_interval(figure.value, freedom)
                yield metric, variable, figure
        yield from self._bound_rows(scores)
        for basis in BASES:
            if (f"{basis}_excess", ALL) in self._paired:
                yield from self._paired_rows(name, basis)

    @functools.cached_property
    def _rmse_bound(self) -> dict[str, float]:
        return self.bound.rmse() if self.bound else {}

    def _bound_rows(
        self, scores: Mapping[ScoreKey, Moments]
    ) -> Iterator[tuple[str, str, Interval]]:
        for state, least in self._rmse_bound.items():
            yield "rmse_bound", state, Interval(least, np.nan, np.nan)
        for state, least in self._rmse_bound.items():
            if least > 0 and (squares := scores.get((_SQUARES, state))):
                yield "mse_over_bound", state, Interval(*(p / least**2 for p in squares.interval()))

    def _scored(self, name: str) -> dict[ScoreKey, Moments]:
        """Leave out the variables that had nothing to be scored against, as in a partial log."""
        survivors = [self._scores[each] for each in self.filters if self.failed[each] < self.runs]

        def is_unknown(key: ScoreKey) -> bool:
            sizes = [scores[key].size for scores in survivors if key in scores]
            return key[1] != ALL and bool(sizes) and not any(sizes)

        return {key: each for key, each in self._scores[name].items() if not is_unknown(key)}

    def _paired_rows(self, name: str, basis: str) -> Iterator[tuple[str, str, Interval]]:
        exact = np.array(
            [all(exactness(self._means(each), basis, self._rank).values()) for each in self.filters]
        )
        failed = np.array(list(self.failed.values())) / self.runs
        ratios = self._paired[f"{basis}_excess", ALL].mean
        pair = self.filters.index(name), choose_reference(lambda i: ratios[:, i], failed, exact)
        scored = self._scored(name)
        for (metric, variable), moments in self._paired.items():
            if variable != ALL and (basis, variable) not in scored:
                continue
            figure = Interval(*(part[pair] for part in moments.interval()))
            yield (
                metric,
                variable,
                excess(figure, *exact[list(pair)]) if variable == ALL else figure,
            )

    def _add_pairs(self, values: Sequence[Mapping[ScoreKey, np.ndarray]]) -> None:
        for basis in BASES:
            keys = [key for key in values[0] if key[0] == basis and all(key in v for v in values)]
            if keys and set(self._rank) <= {variable for _, variable in keys}:
                break
        else:
            return
        errors = np.array([[scores[key] for scores in values] for key in keys])
        for (_, variable), error in zip(keys, errors, strict=True):
            self._pool_pairs((f"{basis}_difference", variable), error[:, None] - error)
        if self._rank:
            errors = errors[[variable in self._rank for _, variable in keys]]
        self._pool_pairs((f"{basis}_excess", ALL), log_ratio(errors[:, :, None], errors[:, None]))

    def _pool_pairs(self, key: ScoreKey, sample: np.ndarray) -> None:
        self._paired[key] = self._paired[key].merge(Moments.of(sample))

    def _means(self, name: str) -> dict[ScoreKey, float]:
        return {k: float(m.mean) if m.size else np.nan for k, m in self._scored(name).items()}
