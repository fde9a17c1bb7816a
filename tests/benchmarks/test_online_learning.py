"""A thousand motor-pump runs, each with networks of its own that learn as it goes."""

import numpy as np

from filterbench.bench import compare, train
from filterbench.filters import AdaptiveNNOnline
from filterbench.plants import MotorPump


def test_a_thousand_runs_that_learn(benchmark, note):
    """The whole job after training, as a user gets it: simulation, filtering and scoring."""
    plant = MotorPump()
    method = train(plant, AdaptiveNNOnline())
    results = benchmark.pedantic(compare, (plant, method), {"runs": 1000}, rounds=1)
    row = "1000 runs of `adaptive_nn_online` on `motor_pump`"
    note("size", row, "Seconds", benchmark.stats["min"])
    assert results.failures.empty
    eager = compare(plant, method, runs=3, steps=200, compile=False, latency=False)
    found, expected = (each.traces[method.name].mean[:, :200] for each in (results, eager))
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)
