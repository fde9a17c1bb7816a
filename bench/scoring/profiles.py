"""Follow error and NEES over time, averaged over the first runs, at rows enough for a plot."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.core.record import Chunk
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.metrics.metric import ScoreKey
from filterbench.bench.metrics.rows import Rows, ScoreInputs
from filterbench.bench.scoring.scores import accumulations, totals
from filterbench.bench.scoring.statistics import Interval, Moments
from filterbench.filters.filter import Estimate
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant

PROFILED_RUNS = 256
_PROFILED_ROWS = 200
_PROFILED = ("rmse", "nees")


class Profile(NamedTuple):
    time: np.ndarray  # (rows,)
    figures: dict[ScoreKey, Interval]  # of `rmse` and `nees`, each part (rows,)


class Profiler:
    """A profiler follows one filter through a job's first block."""

    def __init__(self, model: Plant, epsilon: float, plan: Plan) -> None:
        self._model, self._epsilon, block = model, epsilon, next(plan.blocks())
        self._first_run, self._stride = block.first, math.ceil(plan.rows / _PROFILED_ROWS)
        self._varied = {name: block.take(getattr(model, name)) for name in model.varied}
        self._times: list[Tensor] = []
        self._moments: dict[ScoreKey, list[Moments]] = defaultdict(list)

    def add(self, block: Block, chunk: Chunk, y: Tensor, estimate: Estimate) -> None:
        if block.first != self._first_run:
            return
        rows = slice(-chunk.first_row % self._stride, None, self._stride)
        time, runs = chunk.time[rows], min(block.wanted, PROFILED_RUNS)
        if not chunk.truth or not len(time):
            return

        # Each row of each run is scored as if it were a run of one row.
        def fold(signal: Tensor) -> Tensor:
            return signal[..., rows, :runs].flatten(-2).unsqueeze(-2)

        estimate, y, truth = pytrees.map_tensors(fold, (estimate, y, chunk.truth))
        varied = {name: value[..., :runs].tile(len(time)) for name, value in self._varied.items()}
        one, times = y.new_ones(1, 1), time.repeat_interleave(runs)
        inputs = ScoreInputs(estimate, y, truth, varied, times, duration=one, row=one, scored=one)
        metrics = {name: how for name, how in accumulations(estimate).items() if name in _PROFILED}
        sums = dict(totals(Rows(self._model, self._epsilon, inputs), metrics))
        self._times.append(time)
        if sums:
            means = torch.stack([torch.div(*pair).view(-1, runs) for pair in sums.values()])
            moments = Moments.of(means.cpu().numpy())  # one wait for a GPU
            for key, *own in zip(sums, *moments, strict=True):
                self._moments[key].append(Moments(*own))

    def finish(self) -> Profile:
        figures = {}
        for key, parts in self._moments.items():
            figure = Moments(*map(np.concatenate, zip(*parts, strict=True))).interval()
            power = 0.5 if key[0] == "rmse" else 1
            figures[key] = Interval(*(np.maximum(part, 0) ** power for part in figure))
        time = torch.cat(self._times).cpu().numpy() if self._times else np.empty(0)
        return Profile(time, figures)
