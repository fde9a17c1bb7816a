"""What a filter expects to change by chance goes by time, however many rows a log has in it."""

import numpy as np
import pytest

from filterbench.bench import Record, estimate
from filterbench.filters import EKF, IMM, UKF, Joint
from filterbench.plants import ContinuousPlant, Plant

TIMES = [np.arange(5.0), np.linspace(0, 4, 41), np.array([0, 0.1, 0.1, 1.5, 1.7, 4])]


class Still:
    states = outputs = ("x",)
    x0, P0, Q, R = 0.0, 1.0, 0.1, 1.0


class Lag(Still, ContinuousPlant):
    rate, uncertain, substeps = 2.0, ("rate",), 1

    def derivative(self, x, u, w):
        return -0.1 * self.rate * x


class Gusty(Lag):
    disturbances = ("gust",)

    def derivative(self, x, u, w):
        return w - 0.1 * self.rate * x


class Stepping(Still, Plant):
    rate, uncertain = 2.0, ("rate",)

    def step(self, x, u, w):
        return x / self.rate


class Failing(Lag):
    modes, transitions = (0, 1, 2), ((0.7, 0.2, 0.1), (0, 1, 0), (0, 0, 1))


def unmeasured(plant, method, time, **options):
    y = np.full((len(time), 1), np.nan)
    y[0] = 0
    results = estimate(plant, method, Record(y=y, time=time), latency=False, **options)
    return results.estimates().iloc[-1]


@pytest.mark.parametrize("time", TIMES, ids=["a row a sample", "ten", "uneven"])
@pytest.mark.parametrize(("plant", "inner"), [(Lag(), EKF()), (Gusty(), UKF())])
def test_a_parameter_drifts_with_time(plant, inner, time):
    last = unmeasured(plant, Joint(inner, spread=1e-9, drift=0.05), time)
    assert last["rate_std"] == pytest.approx(0.2)


def test_a_repeated_time_adds_no_drift_to_a_discrete_plant():
    last = unmeasured(Stepping(), Joint(spread=1e-9, drift=0.05), [0, 1, 1, 1, 2, 4])
    assert last["rate_std"] == pytest.approx(0.2)


@pytest.mark.parametrize("time", TIMES, ids=["a row a sample", "ten", "uneven"])
def test_modes_change_with_time(time):
    chances = unmeasured(Failing(), IMM(), time).filter(like="mode_").tolist()
    assert chances == pytest.approx(np.linalg.matrix_power(Failing.transitions, 4)[0])


@pytest.mark.kernels
def test_kernels_go_by_time_too():
    last = unmeasured(Lag(), Joint(spread=1e-9, drift=0.05), TIMES[1], compile=True)
    assert last["rate_std"] == pytest.approx(0.2)
    chances = unmeasured(Failing(), IMM(), TIMES[1], compile=True).filter(like="mode_")
    assert chances.iloc[0] == pytest.approx(0.7**4)
