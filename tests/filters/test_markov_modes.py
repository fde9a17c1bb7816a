import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from filterbench.bench import Record, Scenario, compare, simulate
from filterbench.filters import EKF, IMM, PF, RBPF, HybridPF, Joint
from filterbench.filters.numerics import random, resampling
from filterbench.plants import ContinuousPlant, HeatedTank, InputError, Plant, SurgeTank
from support import NAN, assert_same_estimates, figures, follow, trace

Y = [1.3, 1.1, 0.2, -0.9, -0.4, 0.5]


class Jumpy(Plant):
    """Mode 1 drifts a little. Mode 2 forgets, with much noise."""

    states = outputs = ("x",)
    disturbances, modes, mode0 = ("w",), (1, 2), 1
    transitions = ((0.9, 0.1), (0.25, 0.75))
    x0, P0, Q, R = 1, 0.5, 1, 0.25
    memory, gain = 0.4, 1.0

    def step(self, x, u, w):
        return torch.where(self.mode == 1, x + 0.1 * w[0], self.memory * x + w[0])


class JumpySensor(Jumpy):
    gain = -2.0

    def measure(self, x):
        return torch.where(self.mode == 1, x, self.gain * x)


def over_all_paths(plant, ys):
    """The last row's mean, variance, log-likelihood and chance of mode 1, path by path."""
    ends = []
    for later in itertools.product((0, 1), repeat=len(ys) - 1):
        path, mean, variance, weight = (0, *later), 1, 0.5, 1
        for row, (mode, y) in enumerate(zip(path, ys, strict=True)):
            if row:
                slope, noise = ((1, 0.01), (plant.memory, 1))[path[row - 1]]
                mean, variance = slope * mean, slope**2 * variance + noise
                weight *= plant.transitions[path[row - 1], mode].item()
            if y == y:
                c = (1, plant.gain)[mode]
                spread = c * c * variance + 0.25
                weight *= norm.pdf(y, c * mean, spread**0.5)
                mean += variance * c / spread * (y - c * mean)
                variance *= 0.25 / spread
        ends.append((weight, mean, mean**2 + variance, path[-1] == 0))
    weights, *parts = np.array(ends).T
    mean, square, chance = (np.average(part, weights=weights) for part in parts)
    return mean, square - mean**2, np.log(weights.sum()), chance


def last_row(plant, method, ys, runs=1):
    """`(runs, 4)`, in the order of `over_all_paths`."""
    found = trace(plant, method, Record(y=np.tile(np.array(ys)[:, None], (runs, 1, 1))))
    chance = found.extras["mode_1_probability"][:, -1]
    parts = found.mean[:, -1, 0], found.std[:, -1, 0] ** 2, found.loglik.nansum(1), chance
    return torch.stack(parts, 1).numpy()


def test_imm_gives_what_filterpy_gave():
    expected = 0.185892, 0.189095, -8.039358, 0.570195
    assert last_row(Jumpy(), IMM(), Y)[0] == pytest.approx(expected, abs=1e-6)


def test_rbpf_scatters_narrowly_about_the_sum_over_paths():
    exact = over_all_paths(Jumpy(), Y)
    assert exact == pytest.approx((0.182335, 0.193051, -8.010603, 0.573816), abs=1e-6)
    found = last_row(Jumpy(), RBPF(particles=1000), Y, runs=64)
    assert (abs(found.mean(0) - exact) < 4 * found.std(0) / 8).all()
    assert found.std(0)[:3] == pytest.approx([0.0004, 0.0002, 0.0012], rel=0.4)


@settings(max_examples=10)
@given(st.floats(0, 1), st.floats(0, 1), st.lists(st.floats(-3, 3), min_size=3, max_size=3))
def test_imm_is_exact_until_it_has_merged_anything(stay, leave, ys):
    plant = JumpySensor(transitions=[[stay, 1 - stay], [leave, 1 - leave]])
    assert last_row(plant, IMM(), ys)[0] == pytest.approx(over_all_paths(plant, ys), abs=1e-9)


@pytest.mark.parametrize("method", [RBPF(particles=300), PF(particles=4000)], ids=["rbpf", "pf"])
def test_particles_draw_their_modes_with_the_right_timing(method):
    plant, ys = JumpySensor(), [1.3, -1.6, NAN, 0.4, -0.5]
    found = last_row(plant, method, ys, runs=16)
    assert (abs(found.mean(0) - over_all_paths(plant, ys)) < 4 * found.std(0) / 4).all()
    assert found.std(0).max() < 0.15


def test_the_prediction_is_that_of_the_mixture_before_the_reading():
    last = trace(JumpySensor(), IMM(), Record(y=[[NAN], [5.0]]))
    mean = 0.9 * 1 + 0.1 * -2
    variance = 0.9 * (0.51 + 1) + 0.1 * (4 * 0.51 + 4) - mean**2 + 0.25
    assert last.predicted[0, 1].item() == pytest.approx(mean)
    assert last.predicted_std[0, 1].item() ** 2 == pytest.approx(variance)


class Alike(ContinuousPlant):
    """Its modes differ in nothing, and it has all that a plant may declare of its signals."""

    states, inputs, outputs = ("heading", "rate"), ("push",), ("heading", "meter")
    modes, mode0, transitions = (0, 5, 7), 5, ((0.5, 0.5, 0), (0.2, 0.3, 0.5), (0, 0, 1))
    angles, saturation, delays = ("heading",), {"meter": (None, 1)}, {"push": 0.4}
    x0, P0, Q, R, substeps = (3, 0.2), 0.1, 0.01, 0.1, 2

    def derivative(self, x, u, w):
        return x[1], u[0] - x[0].sin()

    def measure(self, x, u):
        return x[0], x[1] ** 3 + u[0]


@pytest.mark.parametrize("method", [IMM(q_scale=2), RBPF(particles=3, q_scale=2)], ids=str)
def test_with_no_jumps_or_with_modes_all_alike_it_is_the_ekf(method):
    plant = SurgeTank(transitions=np.eye(3), mode0=2)
    record = simulate(plant, runs=2, steps=4, scenario=Scenario(dropout=0.2), compile=False)
    assert_same_estimates(trace(plant, method, record), trace(plant, EKF(q_scale=2), record))
    record = Record(
        y=[[3.1, 0.2], [-3.0, 1], [NAN, 0.5], [-2.7, 1]],
        u=[[0.1], [0.9], [0], [1.2]],
        y_std=[[0.1, NAN], [0.5, 0.2], [NAN, 1], [0.2, NAN]],
    )
    assert_same_estimates(trace(Alike(), method, record), trace(Alike(), EKF(q_scale=2), record))


def test_a_mode_whose_chance_underflows_can_come_back():
    plant = JumpySensor(transitions=[[0.5, 0.5], [0, 1]], memory=1, Q=0, P0=0, R=1e-3)
    found = trace(plant, IMM(), Record(y=[[1.0], [-2], [1], [1]]))
    # Each mode has missed once by row 2, where the chain favours the second.
    assert found.mode[0].tolist() == [1, 2, 2, 1]


@pytest.mark.parametrize(
    "method", [IMM(), RBPF(particles=5), PF(particles=5), Joint(IMM(), ["memory"])], ids=str
)
def test_rows_of_the_same_time_have_no_transition_between_them(method):
    plant, record = Jumpy(transitions=[[0, 1], [1, 0]]), Record(y=[[1.0]] * 4, time=[0, 1, 1, 2])
    assert trace(plant, method, record).mode[0].tolist() == [1, 2, 2, 1]


def test_groups_are_resampled_as_if_laid_end_to_end():
    weights = torch.rand(3, 7, 50, generator=torch.Generator().manual_seed(0)).double() ** 4
    weights[1, :, :25] = 0
    key = random.keys(0, torch.arange(50))
    _, group, place = resampling.resample_groups(key, list(weights))
    sums, offset = weights.flatten(0, 1).cumsum(0), random.uniform(key)[1]
    pointers = (torch.arange(7)[:, None] + offset.double()) / 7 * sums[-1]
    assert torch.equal(7 * group + place, (sums[:, None] <= pointers).sum(0))


@pytest.mark.parametrize("noise", ["host", "device"])
def test_the_simulated_modes_follow_the_chain(noise):
    plant = SurgeTank()
    mode = simulate(plant, runs=512, steps=100, noise=noise).mode.long() - 1
    assert (mode[:, 0] == 0).all()
    counts = np.bincount((3 * mode[:, :-1] + mode[:, 1:]).ravel(), minlength=9).reshape(3, 3)
    totals, chances = counts.sum(1, keepdims=True), plant.transitions.numpy()
    assert (abs(counts - totals * chances) <= 4 * np.sqrt(totals * chances * (1 - chances))).all()


def test_a_step_runs_in_the_mode_of_the_row_that_it_leaves():
    plant = JumpySensor(transitions=[[0, 1], [1, 0]], P0=0, Q=0, R=0)
    record = simulate(plant, steps=3, compile=False)
    assert record.mode[0].tolist() == [1, 2, 1, 2]
    assert record.x.ravel().tolist() == pytest.approx([1, 1, 0.4, 0.4])
    assert record.y.ravel().tolist() == pytest.approx([1, -2, 0.4, -0.8])


def test_modes_have_a_stream_of_their_own():
    few, many = (simulate(SurgeTank(), runs=runs, steps=40, compile=False) for runs in (3, 70))
    assert torch.equal(few.mode, many.mode[:3])
    still = simulate(SurgeTank(transitions=np.eye(3)), runs=3, steps=40, compile=False)
    assert not torch.equal(few.x, still.x)
    torch.testing.assert_close(few.y - few.x[..., :1], still.y - still.x[..., :1])


def test_the_report_names_the_filters_that_stay_in_the_first_mode(cli, tmp_path, no_plots):
    printed = cli(
        *"run plant=surge_tank filter=[ekf,imm] runs=2 steps=3 compile=false out=a".split()
    )
    note = "stays in mode0: ekf."
    assert note in " ".join(printed.split())
    assert note in (tmp_path / "a" / "report.html").read_text()


@pytest.mark.slow
def test_tracking_the_modes_pays_on_the_surge_tank():
    methods = [EKF(), IMM(), RBPF(), HybridPF()]
    results = compare(SurgeTank(), methods, runs=128, latency=False)
    assert not results.setup.obstacles
    for name in ("imm", "rbpf", "hybrid_pf"):
        assert figures(results, name, "rmse")[1] < figures(results, "ekf", "rmse")[1]
        assert figures(results, name, "mode_error") < figures(results, "ekf", "mode_error")
    assert figures(results, "imm", "nees") == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ([[1]], "shape"),
        ([[1, 0], [1]], "equal length"),
        ([[1.5, -0.5], [0, 1]], "negative"),
        ([[1, 0], [0.5, 0.4]], "row 2 gives 0.9"),
        ([[1, 0], [NAN, 1]], "finite"),
        (0.5, "shape"),
    ],
)
def test_a_wrong_table_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        Jumpy(transitions=table)


def test_a_plant_has_a_chain_or_a_rule_and_not_both():
    with pytest.raises(InputError, match="both"):
        type("Both", (HeatedTank,), {"transitions": np.eye(4)})()
    for method in (IMM(), RBPF()):
        with pytest.raises(InputError, match="transitions"):
            follow(HeatedTank(), method, [[1, 1]])


def test_a_plant_may_use_the_name_for_something_of_its_own():
    class Reader(HeatedTank):
        transitions = np.eye(4)

        def switch(self, x):
            return super().switch(x * self.transitions[0, 0])

    listed = type("Listed", (HeatedTank,), {"transitions": [(1, 2), (2, 4), (4, 3), (3, 1)]})
    expected = simulate(HeatedTank(), steps=9, compile=False)
    for plant in (Reader(), listed()):
        assert torch.equal(simulate(plant, steps=9, compile=False).x, expected.x)
