import numpy as np
import pytest

from filterbench.bench import compare, simulate
from filterbench.filters import KF
from support import follow, scalar_plant


def test_profiles_average_each_row_over_runs():
    plant, runs = scalar_plant(A=0.9), 5
    results = compare(plant, KF(), runs=runs, steps=450, latency=False)
    record = simulate(plant, runs=runs, steps=450)
    beliefs = follow(plant, KF(), record.y.unbind(1))
    squares = np.array(
        [(b.mean - x)[:, 0] ** 2 for b, x in zip(beliefs, record.x.unbind(1), strict=True)]
    )
    variance = np.array([belief.cov[:, 0, 0] for belief in beliefs])

    time, figures = results.profiles["kf"]
    rows = time.astype(int)
    assert rows.tolist() == list(range(0, 451, 3))
    assert figures["rmse", "x1"].value == pytest.approx(np.sqrt(squares.mean(1))[rows])
    assert figures["nees", "all"].value == pytest.approx((squares / variance).mean(1)[rows])
