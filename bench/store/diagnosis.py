"""Search a log that fails its tests for the cause. One that passes costs nothing here."""

import logging
from collections.abc import Sequence

import numpy as np
import torch

from filterbench.bench.core.progress import activity
from filterbench.bench.core.runtime import Runtime, repays_a_kernel
from filterbench.bench.engine.checks import can_smooth
from filterbench.bench.jobs.results import RawResults
from filterbench.bench.scoring.fault_trials import FaultTrials
from filterbench.bench.scoring.isolation import MOST_DIRECTIONS, Isolation, isolate
from filterbench.bench.store.checks import Check, by_merit, faults_of, prediction_errors
from filterbench.filters import KF, UKF
from filterbench.filters.kalman.gaussian_filter import GaussianFilter

log = logging.getLogger(__name__)


def diagnose(results: RawResults, checks: Sequence[Check]) -> Isolation | None:
    """Return what accounts for the faults of the filter that predicts best, if anything does."""
    model, ranked = results.model, by_merit(checks, set(results.failures["filter"]))
    name, own = next(iter(ranked.items()), ("", []))
    kinds = {kind for found in faults_of(own).values() for kind in found}
    if kinds <= {"small"} or len(own) < 2 or not own[0].has_states:
        return None
    if 2 * len(model.states) + len(model.outputs) > MOST_DIRECTIONS:
        return None
    try:
        with activity("looking for the fault"):
            return _in_worst_run(results, name, _linearising(results, list(ranked)))
    except Exception as error:  # the job's own results must not be lost to this
        log.warning("The search for a faulty sensor failed, so none is singled out: %s", error)
        return None


def _linearising(results: RawResults, names: Sequence[str]) -> GaussianFilter:
    """Return the job's best plain Kalman filter, or else the one that `fit` would take."""
    for method in map(results._filters.get, names):
        if method is not None and can_smooth(method, results.model):
            return method
    return UKF() if results.model.linear_form() is None else KF()


def _in_worst_run(results: RawResults, name: str, method: GaussianFilter) -> Isolation | None:
    own = (each.standardised for each in prediction_errors(results) if each.filter == name)
    run = int(np.argmax(sum(np.nansum(z**2 - 1, 1) for z in own)))
    assert results._batches is not None
    timeline, record = results._batches.timeline(run), results.record
    time = timeline.record.time.numpy()
    compile = bool(results.setup.compiled) and repays_a_kernel(steps=len(time))
    runtime = Runtime.choose("cpu")
    plant, model = (p.to(runtime.device, torch.float64) for p in (results.plant, results.model))
    with runtime.active():
        found = isolate(FaultTrials(method, plant, model, timeline, run, compile), model, time)
    label = (record.labels[run] if record.labels else str(run)) if len(record.y) > 1 else None
    return found and found._replace(run=label)
