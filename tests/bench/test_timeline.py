import numpy as np
import pytest

from filterbench.bench import Record, estimate, simulate
from filterbench.filters import EKF, KF, UKF, OpenLoop
from filterbench.plants import ContinuousPlant, HeatedTank, InputError, Linear
from support import NAN, figures, scalar_plant


class Drift(ContinuousPlant):
    """Brownian motion with a driven drift, for which any interval has a closed form."""

    states = outputs = ("x",)
    inputs = ("rate",)
    x0, P0, Q, R, dt = 0, 1, 0.2, 1, 0.5

    def derivative(self, x, u, w):
        return (u[0] + w.sum(0) + 0 * x[0],)


class DisturbedDrift(Drift):
    disturbances, Q = ("gust",), 0.2 / 0.5**2


@pytest.mark.parametrize("method", [EKF(), UKF()], ids=repr)
@pytest.mark.parametrize("plant", [Drift(), DisturbedDrift()], ids=lambda plant: plant.name)
def test_a_continuous_plant_moves_over_the_real_interval(plant, method):
    time = np.array([3, 3.4, 3.4, 3.55, 9.3, 10])
    u, y = np.random.default_rng(0).normal(size=(2, 6, 1))
    results = estimate(plant, method, Record(y=y, u=u, time=time), latency=False)
    mean, variance, expected = 0.0, 1.0, []
    for row, interval in enumerate(np.diff(time, append=10)):
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (y[row, 0] - mean), (1 - gain) * variance
        expected.append((time[row], mean, variance**0.5))
        mean, variance = mean + u[row, 0] * interval, variance + 0.4 * interval
    np.testing.assert_allclose(results.estimates()[["time", "x", "x_std"]], expected)


@pytest.mark.parametrize("method", [KF(), EKF(), UKF()], ids=repr)
def test_a_discrete_plant_steps_through_gaps_and_rests_at_repeats(method):
    plant = Linear(C=np.eye(2), dt=0.1)
    y = simulate(plant, steps=7).y[0].numpy()
    y[3:5] = NAN
    whole = estimate(plant, method, Record(y=y))
    rows = [0, 1, 1, 2, 5, 6, 7]
    logged = y[rows]
    logged[1, 0] = logged[2, 1] = NAN
    ragged = estimate(plant, method, Record(y=logged, time=0.1 * np.array(rows)))
    np.testing.assert_allclose(ragged.estimates().x2[2:], whole.estimates().x2[rows[2:]])
    name = method.name
    assert figures(ragged, name, "loglik") == pytest.approx(figures(whole, name, "loglik"))


@pytest.mark.parametrize(
    ("time", "message"), [([0, 2, 1], "backwards at row 2"), ([0, 1, 2e9], "past the limit")]
)
def test_impossible_times_are_refused(time, message):
    with pytest.raises(InputError, match=message):
        estimate(scalar_plant(), KF(), Record(y=np.ones((3, 1)), time=time))


def test_burn_in_counts_the_logs_own_rows():
    record = Record(y=np.ones((5, 1)), time=[0, 10, 11, 12, 13])
    results = estimate(scalar_plant(burn_in=2), KF(), record)
    assert figures(results, "kf", "loglik") == pytest.approx(results.estimates().loglik[2:].sum())


@pytest.mark.parametrize(
    ("time", "intervals"),
    [
        ([3, 3.4, 3.4, 3.55, 9.3, 10], [0.4, 0, 0.15, 5.75, 0.7, 0.7]),
        ([0, 2, 4, 6, 8, 10], [2] * 6),
    ],
)
def test_scores_over_time_use_the_logs_own_intervals(time, intervals):
    # With no input the estimate stays at 0, so the truth is the error.
    errors = np.array([6.0, 5, 4, 3, 2, 1])
    record = Record(y=np.zeros((6, 1)), u=np.zeros((6, 1)), x=errors[:, None], time=time)
    for band, reached in ((2.5, time[4] - time[0]), (0.5, sum(intervals))):
        results = estimate(Drift(settling_band=band), OpenLoop(), record, latency=False)
        assert figures(results, "open_loop", "ise") == pytest.approx(errors**2 @ intervals)
        assert figures(results, "open_loop", "convergence_time") == pytest.approx(reached)


def test_a_recorded_mode_is_scored_where_it_is_known():
    plant, rows = HeatedTank(burn_in=1), [0, 1, 2, 5, 6, 7]
    whole = simulate(plant, steps=7)
    signals = {"y": whole.y[:, rows], "u": whole.u[:, rows], "time": whole.time[rows]}
    mode = estimate(plant, EKF(), Record(**signals), latency=False).traces["ekf"].mode.clone()
    mode[0, 2], mode[0, 3] = NAN, mode[0, 3] + 2
    results = estimate(plant, EKF(), Record(mode=mode, **signals), latency=False)
    assert figures(results, "ekf", "mode_error") == pytest.approx(1 / 4)
    np.testing.assert_array_equal(results.record.mode, mode)
