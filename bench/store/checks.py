"""What a log says of each filter and sensor, as `run.json` keeps it under `innovations`."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from filterbench.bench.jobs.results import RawResults
from filterbench.bench.scoring.adequacy import (
    Innovations,
    Persistence,
    against_persistence,
    anomalous_segments,
    changes,
    drawn_beyond,
)
from filterbench.plants.numerics.space import wrap_angle
from filterbench.plants.structure import sensors_of

_LARGEST = 1e50  # in deviations, so that squares stay finite where a filter claims no error


class FaultyPeriod(NamedTuple):
    start: float  # the time of its first reading
    end: float
    readings: int
    size: float  # the innovations' root mean square, in predicted deviations
    run: str | None  # of its first reading, where there are several


class Check(NamedTuple):
    """A check tests one filter on one sensor. Release 0.1.0 stored only three fields."""

    filter: str
    output: str
    innovations: Innovations | None  # None if the filter predicts no deviation
    persistence: Persistence | None = None
    segments: tuple[FaultyPeriod, ...] = ()
    elsewhere: Innovations | None = None  # outside the segments
    has_states: bool = True

    def stored(self) -> dict[str, Any]:
        def named(part: Any) -> Any:
            return part and part._asdict()

        flat = {"filter": self.filter, "output": self.output, **(named(self.innovations) or {})}
        return flat | {
            "white": self.innovations and "coloured" not in self.innovations.faults(1),
            "persistence": named(self.persistence),
            "stretches": list(map(named, self.segments)),
            "elsewhere": named(self.elsewhere),
            "has_states": self.has_states,
        }

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> Self:
        def part(kind: Any, source: Mapping[str, Any] | None) -> Any:
            is_there = source and kind._fields[0] in source
            return kind(*(source[name] for name in kind._fields)) if source and is_there else None

        return cls(
            stored["filter"],
            stored["output"],
            part(Innovations, stored),
            part(Persistence, stored.get("persistence")),
            tuple(part(FaultyPeriod, each) for each in stored.get("stretches", ())),
            part(Innovations, stored.get("elsewhere")),
            stored.get("has_states", True),
        )


def by_merit(checks: Sequence[Check], diverged: Collection[str] = ()) -> dict[str, list[Check]]:
    """Return each filter's checks, beginning with the filter that predicts best with a model."""
    by_filter: dict[str, list[Check]] = {}
    for check in checks:
        by_filter.setdefault(check.filter, []).append(check)

    def merit(name: str) -> tuple[bool, bool, bool, float]:
        own = by_filter[name]
        has_bands = any(check.innovations for check in own)
        return name in diverged, not has_bands, not own[0].has_states, log_error(own)

    return {name: by_filter[name] for name in sorted(by_filter, key=merit)}


def log_error(checks: Sequence[Check]) -> float:
    """Return the logarithm of one filter's one-step error, as a mean over its sensors."""
    errors = [c.persistence.rmse for c in checks if c.persistence]
    errors = errors or [c.innovations.mean_square[0] for c in checks if c.innovations]
    return sum(math.log(max(error, 1e-300)) for error in errors) / max(len(errors), 1)


def faults_of(checks: Sequence[Check]) -> dict[str, list[str]]:
    """Return the tests that one filter fails, for each sensor that fails any."""
    banded = [(check, check.innovations) for check in checks if check.innovations]
    found = {
        check.output: [*own.faults(len(banded)), *["stretch"] * bool(check.segments)]
        for check, own in banded
    }
    return {output: kinds for output, kinds in found.items() if kinds}


class PredictionErrors(NamedTuple):
    """These are one filter's errors in predicting one sensor, each `(runs, rows)`."""

    filter: str
    output: str
    change: np.ndarray  # the error of persistence
    error: np.ndarray  # NaN during the burn-in
    standardised: np.ndarray


def prediction_errors(results: RawResults) -> Iterator[PredictionErrors]:
    for name, trace in results.traces.items():
        if trace.predicted is not None:
            yield from (
                _prediction_errors(results, name, i) for i in range(len(results.model.outputs))
            )


def _prediction_errors(results: RawResults, name: str, index: int) -> PredictionErrors:
    model, trace, output = results.model, results.traces[name], results.model.outputs[index]
    assert trace.predicted is not None
    ends = (each[1:] for each in sensors_of(model).limits if each.output == index)
    low, high = next(ends, (-np.inf, np.inf))
    measured = results.record.y[..., results.plant.outputs.index(output)].clamp(low, high)
    predicted = trace.predicted[..., index].clone()
    predicted[:, : results.plant.burn_in] = np.nan
    errors = torch.stack([measured - predicted, torch.from_numpy(changes(measured.numpy()))])
    error, change = wrap_angle(errors) if index in sensors_of(model).space.angles else errors
    std = np.nan if trace.predicted_std is None else trace.predicted_std[..., index]
    z = (error / std).clamp(-_LARGEST, _LARGEST).numpy()
    for side, is_clipped in ((1, (measured == high).numpy()), (-1, (measured == low).numpy())):
        z[is_clipped] = side * drawn_beyond(side * z[is_clipped])
    error = error + (predicted - predicted.clamp(low, high))
    return PredictionErrors(name, output, change.numpy(), error.numpy(), z)


def check_log(results: RawResults) -> list[Check]:
    record = results.record
    sensors = max(1, int(record.y.isfinite().flatten(0, 1).any(0).sum()))
    time = np.broadcast_to(record.time.numpy(), record.y.shape[:2])
    labels = record.labels or [str(run) if len(time) > 1 else None for run in range(len(time))]

    def check(each: PredictionErrors) -> Check:
        has_states = results.traces[each.filter].mean is not None
        persistence = against_persistence(each.change, each.error)
        runs, rows = np.nonzero(np.isfinite(each.standardised))
        z, when = each.standardised[runs, rows], time[runs, rows].tolist()
        if not len(z):
            return Check(each.filter, each.output, None, persistence, has_states=has_states)
        segments, outside = [], np.ones(len(z), bool)
        for part in anomalous_segments(z, sensors):
            size, run = float(np.sqrt(np.mean(z[part] ** 2))), runs[part.start]
            last = min(part.stop, np.searchsorted(runs, run, "right")) - 1
            segments += [
                FaultyPeriod(when[part.start], when[last], len(z[part]), size, labels[run])
            ]
            outside[part] = False
        elsewhere = Innovations.of(z[outside]) if segments and outside.any() else None
        found = Innovations.of(z), persistence, tuple(segments), elsewhere
        return Check(each.filter, each.output, *found, has_states)

    checks = map(check, prediction_errors(results))
    return [each for each in checks if each.innovations or each.persistence]
