"""Whether `fit`'s intervals are honest. It takes many fits, so it is run with the benchmarks."""

import numpy as np

from filterbench.bench import fit, simulate
from filterbench.plants import Linear


def test_intervals_hold_the_truth_95_times_in_100(capsys):
    known = {"C": 1, "P0": 0.1}
    truth = Linear(A=0.8, B=[[0.5]], Q=0.02, R=0.05, x0=1, **known)
    start = Linear(A=0.3, B=[[-1]], Q=1, R=1e-3, x0=0, **known)
    values, held = np.array([0.8, 0.5, 0.02, 0.05, 1]), []
    for seed in range(60):
        record = simulate(truth, steps=400, seed=seed)
        found = fit(start, record, free=["A", "B", "Q", "R", "x0"], starts=2).parameters
        held.append((found.ci_low < values) & (values < found.ci_high))
    with capsys.disabled():
        print(f"\n{np.sum(held)} of {np.size(held)} intervals hold the truth")
    assert 0.91 < np.mean(held) < 0.99
