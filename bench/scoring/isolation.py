"""Which sensor, or which state, accounts for a log that fails its tests.

The sensor whose innovations look worst need not be the faulty one. A filter follows the sensor that
it trusts most, wrong or not, and then finds fault with the others.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from filterbench.bench.scoring.adequacy import FALSE_ALARMS, Innovations, anomalous_segments
from filterbench.bench.scoring.fault_trials import Fault, FaultTrials, Trial
from filterbench.plants.plant import Plant

MOST_DIRECTIONS = 128
"""Twice the states and the sensors. The search costs the cube of this in each row."""

_TIE = math.log(100)  # an explanation stands unless another is a hundred times as likely
_MOST_OF_IT = 0.75  # of the innovations' excess
_MOST_TRIED, _MOST_LEFT_OUT = 4, 15


class Explanation(NamedTuple):
    kind: str  # offset or sensor, of an output; jump or push, of a state
    name: str
    size: float | None = None  # None for `sensor`, which is a fault of no known shape
    onset: float | None = None  # a time, or None if from the start


class Isolation(NamedTuple):
    """An isolation lists the faults that explain a log. `run.json` stores it."""

    explanations: list[Explanation]  # that tie, the likeliest first
    is_whole: bool  # whether every test passes once the first is allowed for
    run: str | None = None  # that was examined, where there are several

    def stored(self) -> dict[str, Any]:
        return self._asdict() | {"explanations": [each._asdict() for each in self.explanations]}

    @classmethod
    def read(cls, stored: Mapping[str, Any] | None) -> Self | None:
        if not stored:
            return None
        explanations = [Explanation(**each) for each in stored["explanations"]]
        return cls(explanations, stored["is_whole"], stored["run"])


def isolate(trials: FaultTrials, model: Plant, time: np.ndarray) -> Isolation | None:
    """Find the fault: a step that explains all, else such a sensor, else the best step."""
    faults = sorted(trials.likeliest(), key=lambda fault: -fault.gain)
    chance = math.log(len(time) * max(len(faults), 1) / FALSE_ALARMS)
    likely = [fault for fault in faults[:_MOST_TRIED] if fault.gain > chance]
    tied = _tied(trials.allowing_for(likely)) if likely else []
    steps = [_explanation(fault, model, time) for fault, _ in tied]
    if tied and _passes(tied[0][1]):
        return Isolation(steps, is_whole=True)

    first = 2 * len(model.states)  # of the offsets, among the directions
    ranked = [fault.direction - first for fault in faults if fault.direction >= first]
    suspects = sorted(ranked[:_MOST_LEFT_OUT])
    plain, *reduced = trials.without([None, *suspects])
    if not math.isfinite(plain.loglik) or _passes(plain):
        return None
    if faulty := [i for i, trial in zip(suspects, reduced, strict=True) if _passes(trial)]:
        return Isolation([Explanation("sensor", model.outputs[i]) for i in faulty], is_whole=True)
    if tied and plain.excess - tied[0][1].excess > _MOST_OF_IT * abs(plain.excess):
        return Isolation(steps, is_whole=False)
    return None


def _tied(tried: Sequence[tuple[Fault, Trial]]) -> list[tuple[Fault, Trial]]:
    ordered = sorted((t for t in tried if math.isfinite(t[1].loglik)), key=lambda t: -t[1].loglik)
    if not ordered:
        return []
    best = ordered[0][1]
    # Innovations that are still too large overstate every difference in likelihood.
    margin = _TIE * max(1, 1 + best.excess / np.isfinite(best.standardised).sum())
    return [each for each in ordered if each[1].loglik >= best.loglik - margin]


def _passes(trial: Trial) -> bool:
    """Return whether a trial passes the tests. Bands that are merely too wide count as a pass."""
    read = [z[np.isfinite(z)] for z in trial.standardised if np.isfinite(z).any()]

    def fails(z: np.ndarray) -> bool:
        return bool(
            {*Innovations.of(z).faults(len(read))} - {"small"} or anomalous_segments(z, len(read))
        )

    return bool(read) and math.isfinite(trial.loglik) and not any(map(fails, read))


def _explanation(fault: Fault, model: Plant, time: np.ndarray) -> Explanation:
    parts = {"jump": model.states, "push": model.states, "offset": model.outputs}
    kind, name = [(kind, name) for kind, names in parts.items() for name in names][fault.direction]
    return Explanation(kind, name, fault.size, None if fault.is_old else float(time[fault.onset]))
