"""Thin a job's results down to what its report needs, however long the job was."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.jobs.results import RawResults
from filterbench.bench.metrics.table import BASES
from filterbench.bench.metrics.terms import Z_95
from filterbench.bench.scoring.whiteness import Whiteness, whiteness
from filterbench.bench.store.checks import prediction_errors
from filterbench.bench.store.outcome import Curve, Samples
from filterbench.bench.store.thinning import rows_with_peaks

_POINTS, _POINTS_OF_A_LOG = 2000, 40_000  # in a curve. A reader zooms in on a log
_VARIABLES = 6


def sample(results: RawResults, innovations: bool) -> Samples:
    curves = [*_trajectories(results), *_profiles(results)]
    for name, output, _, _, z in prediction_errors(results) if innovations else ():
        if (found := whiteness(z.ravel())) is not None:
            curves += [_curve("innovation", output, name, results, z[0])]
            curves += [Curve("autocorrelation", output, name, _correlogram(found))]
    errors = {
        (name, *key): values
        for name, scores in results.samples.items()
        for key, values in scores.items()
        if key[0] in BASES
    }
    return Samples(curves, errors)


def _trajectories(results: RawResults) -> Iterator[Curve]:
    record, plant, model = results.record, results.plant, results.model

    def first_run(signal: Tensor | None, channel: int) -> Any:
        return None if signal is None else signal[0, :, channel].numpy()

    for index, state in enumerate(model.states[:_VARIABLES]):
        if record.x is not None and state in plant.states:
            truth = first_run(record.x, plant.states.index(state))
            yield _curve("state", state, "", results, truth)
        for name, trace in results.traces.items():
            if trace.mean is not None:
                band = first_run(trace.mean, index), first_run(trace.std, index)
                yield _curve("state", state, name, results, *band)
    for index, output in enumerate(model.outputs[:_VARIABLES]):
        measured = first_run(record.y, plant.outputs.index(output))
        yield _curve("output", output, "", results, measured)
        for name, trace in results.traces.items():
            if trace.predicted is not None:
                band = first_run(trace.predicted, index), first_run(trace.predicted_std, index)
                yield _curve("output", output, name, results, *band)


def _profiles(results: RawResults) -> Iterator[Curve]:
    for name, (time, figures) in results.profiles.items():
        # A log may have truth for only some states and rows.
        known = {key: np.isfinite(figure.value) for key, figure in figures.items()}
        variables = [key[1] for key in figures if key[0] == "rmse" and known[key].any()]
        for (metric, variable), figure in figures.items():
            if metric == "nees" or variable in variables[:_VARIABLES]:
                kind = "nees" if metric == "nees" else "error"
                points = np.stack([time, *figure])[:, known[metric, variable]]
                yield Curve(kind, variable, name, points)


def _time(results: RawResults) -> Tensor:
    """Return the times of the first run, which is the one that is drawn."""
    return torch.atleast_2d(results.record.time)[0]


def _curve(
    kind: str,
    variable: str,
    name: str,
    results: RawResults,
    y: np.ndarray,
    std: np.ndarray | None = None,
) -> Curve:
    """Thin only the rows that have a value, so that a slow sensor is not missed."""
    known = np.flatnonzero(np.isfinite(y))
    signals = [signal[known] for signal in (y, std) if signal is not None]
    rows = known[rows_with_peaks(signals, _POINTS_OF_A_LOG if results._from_log else _POINTS)]
    half = np.nan if std is None else Z_95 * std[rows]
    points = np.stack([_time(results).numpy()[rows], y[rows], y[rows] - half, y[rows] + half])
    return Curve(kind, variable, name, points)


def _correlogram(found: Whiteness) -> np.ndarray:
    lags = np.arange(1, len(found.autocorrelation) + 1)
    chance = np.full(len(lags), Z_95 / math.sqrt(found.samples))
    return np.stack([lags, found.autocorrelation, -chance, chance])
