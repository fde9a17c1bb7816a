"""A thousand motor-pump runs, each with networks of its own that learn as it goes."""

from filterbench.bench import compare, train
from filterbench.filters import AdaptiveNNOnline
from filterbench.plants import MotorPump


def test_a_thousand_runs_that_learn(benchmark):
    """The whole job after training, as a user gets it: simulation, filtering and scoring."""
    plant = MotorPump()
    method = train(plant, AdaptiveNNOnline())
    results = benchmark.pedantic(compare, (plant, method), {"runs": 1000}, rounds=1)
    assert results.failures.empty
