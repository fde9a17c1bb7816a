"""Pages of sizes that would take too long to reach through real jobs."""

import itertools
from dataclasses import replace

import numpy as np
import torch

from filterbench.bench import Record, compare, estimate
from filterbench.bench.report.cases import rank
from filterbench.bench.report.page.reports import results_page
from filterbench.bench.store import collection
from filterbench.filters import EKF, KF, OpenLoop
from filterbench.plants import Linear

SPIKE = 40.0


def write_sweep(folder, values):
    """One real job's figures, jittered, stand for each combination of the keys' `values`."""
    filters = [KF(), EKF(q_scale=3), OpenLoop()]
    (real,) = compare(Linear(), filters, runs=64, steps=20, compile=True)._collection.outcomes
    details = real.details._replace(samples=lambda: real.samples)  # thinned only once
    rng, jobs = np.random.default_rng(0), []
    for point in itertools.product(*values.values()):
        table = real.table.copy()
        table[["value", "ci_low", "ci_high"]] *= rng.uniform(0.9, 1.1)
        job = replace(real, table=table, details=details)
        jobs.append((job, dict(zip(values, point, strict=True))))
    rows, keys = collection._merge(jobs, list(values))
    merged = collection.Collection(rows, keys, [job for job, _ in jobs])
    results_page(folder, merged, rank(merged))


def write_log(folder, rows, spike_at):
    """White noise, and one reading of `SPIKE`. Return the readings."""
    y = torch.as_tensor(np.random.default_rng(0).normal(scale=0.3, size=(1, rows, 1)))
    y[0, spike_at] = SPIKE
    results = estimate(Linear(), [KF(), OpenLoop()], Record(y=y), latency=False)
    results_page(folder, results._collection, results._cases)
    return y.ravel().numpy()
