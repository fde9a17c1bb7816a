"""Our MHE beside IPOPT through CasADi, on the same windows, in float64, on one core.

Both are timed in this thread's CPU time, which other work on the machine disturbs least. IPOPT is
given each window's arrival cost and is timed on its solve alone, while ours is a whole step.
"""

import time

import numpy as np
import pytest
import torch

from filterbench.bench import simulate
from filterbench.bench.compiler.runtime.signals import row_at, rows_of
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed
from filterbench.filters import MHE
from filterbench.plants import BatchReactor3

casadi = pytest.importorskip("casadi")
pytestmark = pytest.mark.usefixtures("one_core")
PLANT, HORIZON, STEPS = BatchReactor3(), 10, 120
X0, P0, Q, R = (getattr(PLANT, name).numpy() for name in ("x0", "P0", "Q", "R"))


def reactor():
    """One step and its Jacobian, written afresh in CasADi."""

    def rate(x):
        split = PLANT.k1 * x[0] - PLANT.k1_reverse * x[1] * x[2]
        join = PLANT.k2 * x[1] ** 2 - PLANT.k2_reverse * x[2]
        return casadi.vertcat(-split, split - 2 * join, split + join)

    x = end = casadi.SX.sym("x", 3)
    h = PLANT.dt / PLANT.substeps
    for _ in range(PLANT.substeps):
        k1 = rate(end)
        k2 = rate(end + h / 2 * k1)
        k3 = rate(end + h / 2 * k2)
        end = end + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(end + h * k3))
    return casadi.Function("step", [x], [end, casadi.jacobian(end, x)])


def solver(step, tolerance):
    """A full window. The dynamics are substituted into the cost, leaving IPOPT only bounds."""
    x, y = casadi.SX.sym("x", 3, HORIZON + 1), casadi.SX.sym("y", HORIZON + 1)
    mean, precision = casadi.SX.sym("mean", 3), casadi.SX.sym("precision", 3, 3)
    cost = casadi.bilin(precision, x[:, 0] - mean)
    cost += casadi.sumsqr(y - PLANT.RT * casadi.sum1(x).T) / R.item()
    for j in range(HORIZON):
        cost += casadi.bilin(np.linalg.inv(Q), x[:, j + 1] - step(x[:, j])[0])
    given = casadi.vertcat(y, mean, casadi.vec(precision))
    options = {"tol": tolerance, "print_level": 0, "sb": "yes", "warm_start_init_point": "yes"}
    problem = {"x": casadi.vec(x), "p": given, "f": cost}
    return casadi.nlpsol("mhe", "ipopt", problem, {"print_time": False, "ipopt": options})


def ipopt(y, means, covs, tolerance=1e-8):
    """Solve each full window of one run. Return its last row, the seconds and the iterations."""
    step = reactor()
    solve, found, seconds, iterations = solver(step, tolerance), [], [], []
    path, multipliers = means[1 : HORIZON + 1], np.zeros((HORIZON, 3))
    for first in range(1, len(y) - HORIZON):
        mean, jacobian = (part.full() for part in step(means[first - 1]))
        precision = np.linalg.inv(jacobian @ covs[first - 1] @ jacobian.T + Q)
        given = np.concatenate([y[first : first + HORIZON + 1], mean.ravel(), precision.ravel()])
        guess = np.append(path, step(path[-1])[0].full().clip(0))
        duals = np.append(multipliers, multipliers[-1])
        began = time.thread_time()
        answer = solve(x0=guess, lam_x0=duals, p=given, lbx=0)
        seconds.append(time.thread_time() - began)
        assert solve.stats()["success"]
        iterations.append(solve.stats()["iter_count"])
        path, multipliers = (answer[part].full().reshape(-1, 3)[1:] for part in ("x", "lam_x"))
        found.append(path[-1])
    return np.array(found), np.mean(seconds), np.mean(iterations)


def ours(record, runs):
    """Return the estimates from row 1, and each round's time for one step of one run."""
    y = record.y[:runs].permute(2, 1, 0).contiguous()
    feed, driver = Feed.lagged(Feed(record.time, None, y[:0], y)), Driver(MHE(), PLANT, True)
    state, _ = driver.start(driver.begin(Block(0, runs, runs)), row_at(feed, 0))
    later, rounds = rows_of(feed, slice(1, None)), []
    for _ in range(9):
        began = time.thread_time()
        estimates = driver.follow(state, later).outputs
        rounds.append(time.thread_time() - began)
    assert driver.scan.compiled
    return estimates, np.array(rounds) / (runs * STEPS)


@torch.inference_mode()
def test_against_ipopt(note):
    record = simulate(PLANT, runs=64, steps=STEPS)
    (estimates, batch), (_, one) = ours(record, 64), ours(record, 1)
    means, covs = (part.movedim((-1, -2), (0, 1)).numpy() for part in estimates[:2])
    solved = [ipopt(record.y[run, 1:, 0].numpy(), means[run], covs[run]) for run in range(4)]
    found, seconds, iterations = map(np.array, zip(*solved, strict=True))
    gap = np.abs(found - means[:4, HORIZON + 1 :]).max()
    assert gap < 2e-5
    print(f"IPOPT took {iterations.mean():.1f} iterations, and we are within {gap:.0e} of it.")

    note("mhe", "IPOPT", "µs for a step", seconds * 1e6)
    for row, own in {"filterbench, one run": one, "filterbench, each of 64 runs": batch}.items():
        note("mhe", row, "µs for a step", own * 1e6)
        note("mhe", row, "Times faster", seconds.min() / own.min())
