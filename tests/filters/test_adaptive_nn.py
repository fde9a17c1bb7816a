import dataclasses

import numpy as np
import pytest
import torch

from filterbench.bench import Scenario, compare, simulate, train
from filterbench.filters import EKF, KF, AdaptiveNN, AdaptiveNNOnline
from filterbench.filters.neural.adaptive.online import output_error_gradients
from filterbench.filters.numerics.perceptron import TANH
from filterbench.plants import InputError, MotorPump, SteamGenerator
from filterbench.plants.numerics import pytrees
from support import custom_plant, figures, follow, random_linear_plant, scalar_plant

TINY = {"records": 2, "record_steps": 24, "forced_batches": 3, "feedback_batches": 2, "window": 3}
PUMP = MotorPump(burn_in=0)
MODEL = PUMP.assumed_model()


def roughened(**options):
    """An on-line filter whose networks all matter, as barely trained ones do not."""
    method = train(PUMP, AdaptiveNNOnline(**TINY, **options))
    generator = torch.Generator().manual_seed(0)
    outer = {k: v for k, v in method.learned.items() if k.endswith(".1")}
    noisy = {k: 0.1 * torch.randn(v.shape, generator=generator).double() for k, v in outer.items()}
    return method.with_weights(method.learned | noisy)


def means(method, y):
    """`y` is `(rows, runs, outputs)`."""
    return torch.stack([belief.mean for belief in follow(MODEL, method, y, y[..., 1:])])


@pytest.fixture(scope="module")
def y():
    return simulate(PUMP, runs=5, steps=40).y.transpose(0, 1)


@pytest.mark.parametrize(
    ("plant", "options", "sizes"),
    [
        (PUMP, {}, [(8, 10, 2), (10, 5, 3), (8, 9, 2)]),
        (
            SteamGenerator(),
            {"state_hidden": 5, "output_hidden": 4, "update_hidden": 4},
            [(7, 5, 1), (7, 4, 1), (3, 4, 1)],
        ),
        (PUMP, {"y_delays": 2, "innovation_delays": 3}, [(11, 10, 2), (13, 5, 3), (17, 9, 2)]),
    ],
)
def test_the_networks_have_the_papers_sizes(plant, options, sizes):
    networks = train(plant, AdaptiveNN(**TINY, **options)).networks()
    assert [(a.shape[1] - 1, len(a), len(b)) for a, b in networks] == sizes


@pytest.mark.parametrize("options", [{}, {"y_delays": 2, "u_delays": 3, "output_error_delays": 2}])
def test_equations_14_to_16_agree_with_autograd(y, options):
    method, rows = roughened(rate=0.01, **options), y.permute(0, 2, 1)
    online, _ = method.start(MODEL, rows[0])
    for k in (1, 2, 3):
        online, _ = method.step(MODEL, online, rows[k - 1, 1:], rows[k])
    wiring, u, target = method.wiring(MODEL), rows[3, 1:], rows[4].clone()
    target[0, 0] = torch.nan
    prediction, by_hand = output_error_gradients(MODEL, wiring, online, u, target)

    def corrected(layers, first, seen):
        return first + TANH.forward(layers, torch.cat([first, seen[0][len(first) :]]))[0]

    networks = pytrees.map_tensors(lambda layer: layer.clone().requires_grad_(), online.networks)
    state = corrected(networks.state, online.state_signals[0][:2], online.state_signals)
    state = corrected(networks.update, state, online.update_signals)
    x = wiring.place(online.memory.x, state)
    torch.testing.assert_close(x, online.memory.x)
    output = wiring.y.apply(MODEL.observe(MODEL.advance(x, u)))
    error = corrected(networks.output, output, prediction.output_signals) - wiring.y.apply(target)
    exact = torch.autograd.grad(error[error.isfinite()].square().sum(), pytrees.tensors(networks))
    assert all(gradient.abs().max() > 1e-4 for gradient in exact)
    torch.testing.assert_close(pytrees.tensors(by_hand), list(exact), rtol=1e-9, atol=1e-12)


def test_a_run_learns_the_same_alone_and_beside_one_that_diverges(y):
    method, spoiled = roughened(rate=0.01), y.clone()
    spoiled[5, 0] = 1e200
    batch = means(method, spoiled)
    assert not batch[:, 0].isfinite().all()
    torch.testing.assert_close(batch[:, 3:4], means(method, y[:, 3:4]), rtol=1e-12, atol=0)


def test_at_rate_zero_it_is_the_off_line_filter(y):
    learned = roughened().learned
    off_line = means(AdaptiveNN().with_weights(learned), y)
    torch.testing.assert_close(means(AdaptiveNNOnline(rate=0).with_weights(learned), y), off_line)
    assert not torch.allclose(means(AdaptiveNNOnline().with_weights(learned), y), off_line)


def test_the_output_network_can_have_a_rate_of_its_own(y):
    rows, learned = y.permute(0, 2, 1), {}
    for output_rate in None, 0:
        method = roughened(rate=0.01, output_rate=output_rate)
        first, _ = online, _ = method.start(MODEL, rows[0])
        for k in 1, 2:
            online, _ = method.step(MODEL, online, rows[k - 1, 1:], rows[k])
        pairs = zip(first.networks, online.networks, strict=True)
        learned[output_rate] = [not torch.equal(old[0], new[0]) for old, new in pairs]
    assert learned == {None: [True, True, True], 0: [True, False, True]}


def test_both_filters_share_one_training_and_bear_lost_measurements():
    methods, lossy = [AdaptiveNN(**TINY), AdaptiveNNOnline(**TINY)], Scenario(dropout=0.5)
    results = compare(PUMP, methods, scenario=lossy, runs=8, steps=20, latency=False)
    assert len({training.weights for training in results.training.values()}) == 1
    assert results.failures.empty


def test_training_comes_near_the_kalman_filter_and_learning_on_line_mends_predictions():
    plant = scalar_plant(A=0.9, Q=0.19, burn_in=50)
    options = {"records": 32, "forced_batches": 20, "feedback_batches": 100, "window": 8}
    methods = [KF(), AdaptiveNN(**options), AdaptiveNNOnline(**options, rate=0.01)]
    results = compare(plant, methods, runs=64, latency=False)
    assert figures(results, "adaptive_nn", "rmse") < 1.1 * figures(results, "kf", "rmse")

    swinging = Scenario(truth={"A": -0.95})
    results = compare(plant, methods[1:], scenario=swinging, runs=16, steps=300, latency=False)
    off_line, on_line = (figures(results, m.name, "prediction_rmse") for m in methods[1:])
    assert on_line < 0.8 * off_line


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": ["flx"]}, "Did you mean 'flux'"),
        ({"states": "flux"}, "must be a list of names"),
        ({"y_delays": 0}, "y_delays must be a whole number of at least 1"),
        ({"rate": -1}, "rate must not be negative"),
        ({"output_rate": -1}, "output_rate must not be negative"),
    ],
)
def test_bad_options_are_named(change, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(AdaptiveNNOnline(), **change).check(MODEL)


def test_linearising_once_is_exact_on_a_linear_plant():
    plant = random_linear_plant(np.random.default_rng(0))
    results = compare(plant, [KF(), EKF(linearise_once=True)], runs=3, steps=12, latency=False)
    torch.testing.assert_close(results.traces["ekf"][:4], results.traces["kf"][:4])


def test_linearising_once_keeps_the_first_tangents():
    curved = custom_plant(lambda x, w: x**2 / 4, measure=lambda x: x**3, x0=2)
    tangent = custom_plant(lambda x, w: x - 1, measure=lambda x: 12 * x - 16, x0=2)
    ys = [7.0, 3.0, -1.0, 5.0]
    once, plain = follow(curved, EKF(linearise_once=True), ys), follow(tangent, EKF(), ys)
    torch.testing.assert_close(once[-1][:4], plain[-1][:4])
