"""Declare each metric, in the order of a job's results. A new metric is one more entry."""

import functools

import numpy as np
import torch

from filterbench.bench.metrics import terms
from filterbench.bench.metrics.metric import ALL, FirstTime, Metric, Sum, root_mean
from filterbench.bench.metrics.rows import Rows

# Only names that 0.1.0 already refused for a diagnostic are reserved.
_reserved = functools.partial(Metric, reserved=True)

_DECLARED = (
    _reserved(
        "rmse",
        Sum(lambda quantity: quantity.squared_error, Rows.quantities, root_mean),
        label="RMSE",
        relative="nmse",
    ),
    _reserved(
        "ise",
        Sum(
            lambda quantity: quantity.squared_error * quantity.duration,
            Rows.quantities,
            lambda total: np.where(total.size > 0, total.sum, np.nan),
        ),
    ),
    _reserved(
        "nmse",
        Sum(
            terms.squared_truth,
            Rows.quantities,
            lambda signal, error: 100 * error.sum / signal.sum,
            uses=("rmse",),
        ),
        unit="%",
    ),
    _reserved("bias", Sum(lambda quantity: quantity.error, Rows.quantities), better=0),
    _reserved("convergence_time", FirstTime(terms.has_settled, Rows.quantities, "bias")),
    _reserved("spatial_rmse", Sum(terms.spatial_rmse), label="RMSE over states"),
    _reserved("coverage", Sum(over=lambda rows: terms.coverage(rows, terms.Z_95)), better=0.95),
    _reserved("coverage_1sd", Sum(over=lambda rows: terms.coverage(rows, 1)), better=0.683),
    _reserved(
        "nees",
        Sum(terms.nees),
        label="NEES",
        better=1,
        kind="consistency",
        place=80,
        in_headline=True,
    ),
    _reserved(
        "violations", Sum(terms.is_out_of_bounds), label="out of bounds", place=40, hide_zero=True
    ),
    _reserved(
        "prediction_rmse",
        Sum(torch.square, Rows.innovations, root_mean),
        label="one-step RMSE",
        relative="prior_pse",
    ),
    _reserved(
        "eps_act",
        Sum(lambda of: terms.percent_below(of, of.truth), Rows.of_interest),
        unit="%",
        better=0,
    ),
    _reserved(
        "eps_mod",
        Sum(lambda of: terms.percent_below(of, of.assumed), Rows.of_interest),
        unit="%",
        better=0,
    ),
    _reserved(
        "prior_pse",
        Sum(lambda of: terms.percent_squared_error(of, of.predicted), Rows.of_interest),
        unit="%",
    ),
    _reserved(
        "posterior_pse",
        Sum(lambda of: terms.percent_squared_error(of, of.fitted), Rows.of_interest),
        unit="%",
    ),
    _reserved("loglik", Sum(terms.loglik, reduce=lambda total: total.sum), better="higher"),
    _reserved(
        "nis",
        Sum(terms.nis),
        label="NIS",
        better=1,
        kind="consistency",
        place=90,
        in_headline=True,
        is_chi_square=True,
    ),
    _reserved("mode_error", Sum(terms.is_in_wrong_mode), label="mode error", place=10),
    _reserved(
        "r_armse",
        Sum(torch.square, Rows.teacher_differences, root_mean),
        label="from teacher",
        place=30,
        hide_zero=True,
    ),
    _reserved(
        "parameter_rmse",
        Sum(torch.square, Rows.parameter_errors, root_mean),
        label="RMSE of",
        place=20,
        hide_zero=True,
    ),
    # The distilled networks report this one as a diagnostic.
    Metric("out_of_range", label="outside training", place=50, hide_zero=True),
    # These are filled in from the bound and from tuning.
    Metric("rmse_bound"),
    Metric("mse_over_bound"),
    Metric("tuned", better=None),
    # The costs are measured by the job's loop.
    Metric("operations", kind="count", in_headline=True),
    Metric("state_bytes", label="state", unit="bytes", kind="count", in_headline=True),
    _reserved("ns_per_step", label="time per run-step", unit="ns", kind="timing", in_headline=True),
    _reserved("latency_us", label="latency, one run", unit="µs", kind="timing", in_headline=True),
    _reserved("compile_s", label="compiling", unit="s", kind="timing"),
    _reserved("train_s", label="training", unit="s", kind="timing"),
    Metric("tune_s", label="tuning", unit="s", kind="timing"),
)
METRICS = {metric.name: metric for metric in _DECLARED}

COUNTS = tuple(metric.name for metric in _DECLARED if metric.kind == "count")
TIMINGS = tuple(metric.name for metric in _DECLARED if metric.kind == "timing")
SECONDS = {name: {"ns": 1e-9, "µs": 1e-6, "s": 1.0}[METRICS[name].unit] for name in TIMINGS}
"""The unit of each timing, in seconds."""

BASES = {metric.name: metric.relative for metric in _DECLARED if metric.relative}
"""The metrics to rank by, in order of preference, each with its `relative` metric."""
PAIRED = tuple(f"{basis}_{kind}" for basis in BASES for kind in ("difference", "excess"))
"""The metrics that compare a filter with the best one, run by run."""

RESERVED = {metric.name for metric in _DECLARED if metric.reserved} | {*PAIRED}
"""The names that a filter's diagnostics may not take."""


def declaration(name: str, variable: str = ALL) -> Metric:
    """Return the declaration behind a row of results. A filter's diagnostic gets a plain one."""
    metric = METRICS.get(name)
    if metric is None or (metric.has_variables and variable == ALL and not metric.reserved):
        return Metric(name, better=None)
    return metric


def main_scores() -> list[Metric]:
    """Return the metrics that reports show after the errors that they rank by, in order."""
    placed = (metric for metric in METRICS.values() if metric.place is not None)
    return sorted(placed, key=lambda metric: metric.place or 0)
