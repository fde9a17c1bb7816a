"""Helpers that several test files share."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from filterbench.bench import Stepper, estimate
from filterbench.plants import Linear, Plant

NAN = float("nan")
EAGER = {"compile": False, "latency": False}
"""For a job so small that building a kernel would take most of its time."""


def column(*values):
    return torch.tensor(values, dtype=torch.float64)[:, None]


def scalar_plant(**settings):
    """One state with identity dynamics and sensor."""
    return Linear(**{"A": 1, "C": 1, "x0": 0, "P0": 1, "Q": 1, "R": 1} | settings)


def custom_plant(step, measure=None, disturbances=(), **settings):
    members = {"states": ("x",), "outputs": ("x",), "disturbances": disturbances}
    members["step"] = lambda self, x, u, w: step(x, w)
    if measure:
        members["measure"] = lambda self, x: measure(x)
    return type("Custom", (Plant,), members)(**{"x0": 0, "P0": 1, "Q": 1, "R": 1} | settings)


def follow(model, method, ys, us=None, **options):
    """Step a filter by hand over rows of measurements, and return every belief."""
    stepper = Stepper(model, method, **options)
    us = [None] * len(ys) if us is None else us
    return [stepper.start(ys[0]), *map(stepper.step, us, ys[1:])]


def trace(plant, method, record, **options):
    """Return a filter's estimates over a record, from torch unless a kernel is asked for."""
    results = estimate(plant, method, record, **{"compile": False, "latency": False} | options)
    assert not results.setup.obstacles
    return results.traces[method.name]


def assert_same_estimates(ours, theirs):
    """Means, deviations, predictions and log-likelihoods."""
    torch.testing.assert_close(ours[:4], theirs[:4], rtol=1e-9, atol=1e-9, equal_nan=True)


def read(path):
    return pd.read_csv(path)


def text_of(page):
    body = Path(page).read_text().partition("<body>")[2]
    body = re.sub(r"<script.*?</script>", "", body, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def figures(results, name, metric, part="value"):
    table = getattr(results, "table", results)
    rows = table[(table["filter"] == name) & (table["metric"] == metric)]
    assert len(rows), f"{name} has no {metric}"
    return rows[part].to_numpy()


def scores(table):
    """A results table without its costs, or what they were measured on."""
    table = table.drop(columns=["shared_device", "engine", "processor"], errors="ignore")
    costs = ["ns_per_step", "latency_us", "compile_s", "train_s", "operations", "state_bytes"]
    return table[~table["metric"].isin(costs)].reset_index(drop=True)


def random_covariance(rng, size, rank=None):
    factor = rng.normal(size=(size, size if rank is None else rank))
    return factor @ factor.T


def random_linear_plant(rng, states=3, inputs=2, outputs=2):
    return Linear(
        A=0.9 * np.linalg.qr(rng.normal(size=(states, states)))[0],
        B=rng.normal(size=(states, inputs)),
        C=rng.normal(size=(outputs, states)),
        x0=rng.normal(size=states),
        P0=random_covariance(rng, states) + 0.1 * np.eye(states),
        Q=random_covariance(rng, states),
        R=random_covariance(rng, outputs) + 0.1 * np.eye(outputs),
    )
