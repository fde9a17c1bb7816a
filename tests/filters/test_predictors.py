import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench.bench import Record, compare, estimate, simulate, warm
from filterbench.filters import (
    EKF,
    RKF,
    RLS,
    AdaptiveNN,
    MlpElm,
    MlpHybrid,
    MlpHybridFd,
    MlpRpe,
    Persistence,
)
from filterbench.filters.numerics.recursive import WeightFit, trace, update
from filterbench.filters.predictors.mlp_listings import ListedHybrid, ListedHybridFd
from filterbench.plants import CustomTank, InputError, Logged
from support import NAN, figures, follow

NEURAL = (MlpRpe, MlpElm, MlpHybrid, MlpHybridFd)
ALL = [Persistence(), RLS(), RKF(), *(kind() for kind in NEURAL)]
LOG = Logged(inputs=["u"], outputs=["y"])
EAGER = {"latency": False, "compile": False}
every_predictor = pytest.mark.parametrize("method", ALL, ids=lambda method: method.name)


@pytest.fixture(scope="module")
def mixed():
    """The start of the record, which is all that most tests read."""
    return simulate(CustomTank(), steps=120, compile=False)


def predictions(plant, method, u, y):
    return torch.stack([belief.predicted for belief in follow(plant, method, y, u)]).numpy()


def test_the_linear_reference_scores():
    mixed = simulate(CustomTank())
    methods = {"last": Persistence(), "rls": RLS(), "rkf": RKF(), "arx22": RLS(na=2, nb=2)}
    results = estimate(CustomTank(), methods, mixed, latency=False)
    prior = [figures(results, name, "prior_pse")[0] for name in methods]
    assert prior == pytest.approx([0.1026152, 0.06752201, 0.06892894, 0.1427554], rel=1e-6)
    posterior = [figures(results, name, "posterior_pse")[0] for name in list(methods)[1:]]
    assert posterior == pytest.approx([0.05057757, 0.05177524, 0.002681304], rel=1e-6)
    ratios = [
        trace.predicted[0, 500:, 0] / mixed.y[0, 500:, 0] for trace in results.traces.values()
    ]
    late = [100 * (1 - ratio).square().mean() for ratio in ratios]
    np.testing.assert_allclose(late, [0.1033732, 0.05086580, 0.05093546, 0.001813878], rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (MlpElm, (3.6874975, 3.9677241, 5.0241458)),
        (MlpHybrid, (3.6874975, 3.9205001, 4.9829891)),
        (MlpHybridFd, (3.6874975, 3.9205001, 4.9829891)),
        (MlpRpe, (3.6874975, 4.0619688, 5.0115203)),
    ],
)
def test_the_neural_reference_predictions(mixed, kind, expected):
    scaling = {"u": (2.0026139, 0.8664493), "y": (4.0226944, 0.9494233)}
    method = kind(initial=(0.5 * np.sin(np.arange(1, 20))).tolist(), scaling=scaling)
    predicted = predictions(LOG, method, mixed.u[0, :101], mixed.y[0, :101, :1])
    np.testing.assert_allclose(predicted[[2, 10, 100], 0], expected, atol=1e-7)


@settings(max_examples=20)
@given(*[st.integers(1, 3)] * 4, st.integers(0, 2), st.booleans(), st.integers(0, 99))
def test_rls_without_forgetting_is_batch_least_squares(
    na, nb, delay, outputs, inputs, coupled, seed
):
    rng = np.random.default_rng(seed)
    u, y = rng.normal(size=(30, inputs)), rng.normal(size=(30, outputs))
    plant = Logged(inputs=list("ab"[:inputs]), outputs=list("xyz"[:outputs]))
    method = RLS(na=na, nb=nb, delay=delay, coupled=coupled, forgetting=1, variance=50)
    last, first = predictions(plant, method, u, y)[-1], max(2, na, nb + delay - 1)
    for output in range(outputs):
        seen = y if coupled else y[:, [output]]
        rows = np.array(
            [
                [*seen[k - na : k].flat, *u[k - delay - nb + 1 : k - delay + 1].flat]
                for k in range(first, 30)
            ]
        )
        prior = np.eye(rows.shape[1]) / 50**0.5  # as so many more rows, which say that w = 1
        targets = [*y[first:-1, output], *prior.sum(1)]
        weights = np.linalg.lstsq(np.vstack([rows[:-1], prior]), targets, rcond=None)[0]
        assert last[output] == pytest.approx(rows[-1] @ weights, abs=1e-9)


def test_drift_and_the_guard_against_wind_up():
    fit = WeightFit.of(torch.zeros(2, 1, 1))
    gradient, error = torch.tensor([1.0, 0])[:, None, None], torch.ones(1, 1)
    assert update(fit, gradient, error, drift=0.25).cov.flatten().tolist() == [0.75, 0, 0, 1.25]
    for _ in range(200):
        fit = update(fit, gradient, error, forgetting=0.5, most_variance=100)
    assert 200 < trace(fit.cov) < 402


def test_gradients_agree_with_autograd():
    generator = torch.Generator().manual_seed(0)
    hidden, linear, features = (
        torch.randn(n, 2, 3, generator=generator).double() for n in (15, 4, 4)
    )
    units = hidden.requires_grad_().view(3, 5, 2, 3)
    output = linear[0] + (
        linear[1:] * (units[:, 0] + (units[:, 1:] * features).sum(1)).sigmoid()
    ).sum(0)
    (exact,) = torch.autograd.grad(output.sum(), hidden)
    scales = {MlpHybrid(): 1, MlpHybridFd(): 1, ListedHybrid(): -100}
    scales |= {ListedHybridFd(): -2, ListedHybridFd(cost_scale=100): -200}
    for method, scale in scales.items():
        found = method.gradient(hidden, linear, features, torch.ones_like(output))
        torch.testing.assert_close(
            found / scale, exact, rtol=1e-2 if scale in (-2, -200) else 1e-4, atol=1e-8
        )


@every_predictor
def test_a_prediction_does_not_see_its_sample(mixed, method):
    u, y = mixed.u[0, :12], mixed.y[0, :12, :1]
    changed = torch.cat([y[:10], y[10:] + 1])
    before, after = (predictions(LOG, method, u, signal) for signal in (y, changed))
    assert (before[:11] == after[:11]).all()
    assert before[11] != after[11]


@every_predictor
def test_gaps_are_bridged_output_by_output(mixed, method):
    u, whole = mixed.u[0, :120], mixed.y[0, :120]
    holed = whole.clone()
    holed[:3, 0] = holed[8:60, 0] = NAN
    full, gappy = (predictions(CustomTank(), method, u, y) for y in (whole, holed))
    assert (full[:, 1] == gappy[:, 1]).all()
    assert np.abs(gappy[:, 0]).max() < 10
    assert np.abs(gappy[-20:, 0] - whole[-20:, 0].numpy()).mean() < whole[:, 0].std()


def test_each_run_draws_its_own_weights_whatever_the_batch():
    few, many = (
        compare(CustomTank(), MlpHybrid(), runs=runs, steps=20, **EAGER).samples["mlp_hybrid"]
        for runs in (2, 5)
    )
    assert len(set(many["prior_pse", "level"])) == 5
    np.testing.assert_allclose(few["prior_pse", "level"], many["prior_pse", "level"][:2], 1e-10)


def test_running_scaling_makes_units_irrelevant(mixed):
    u, y = mixed.u[0, :40], mixed.y[0, :40, :1]
    plain = predictions(LOG, MlpRpe(), u, y)
    other = predictions(LOG, MlpRpe(), 1e-6 * u, 300 + 1e3 * y)
    np.testing.assert_allclose((other[1:] - 300) / 1e3, plain[1:], rtol=1e-8)


@pytest.mark.parametrize("method", [EKF(), AdaptiveNN()])
def test_a_filter_that_needs_a_model_refuses_a_bare_log(method):
    with pytest.raises(InputError, match="needs a plant's equations"):
        estimate(LOG, method, Record(u=np.ones((5, 1)), y=np.ones((5, 1))))


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (RLS(forgetting=1.1), "rls.forgetting must be at most 1"),
        (RLS(delay=0), "rls.delay must be a whole number of at least 1"),
        (RLS(na=0, nb=0), "nothing to go by"),
        (MlpElm(scaling="standard"), "Valid: running, none"),
        (MlpElm(scaling={"y": (0, 1)}), "needs a centre and a spread for u"),
        (MlpRpe(initial=[1, 2]), r"initial must have shape \(19,\)"),
    ],
)
def test_bad_options_are_named(method, message):
    with pytest.raises(InputError, match=message):
        method.check(LOG)


def test_a_warmed_predictor_refuses_other_signals():
    warmed = warm(LOG, RLS(), Record(u=np.ones((5, 1)), y=np.ones((5, 1))))
    with pytest.raises(InputError, match="was warmed on the signals"):
        compare(CustomTank(), warmed)


def test_warmed_rls_on_the_measured_cascaded_tanks(data):
    table = pd.read_csv(data / "cascaded_tanks/dataBenchmark.csv")
    first, second = (Record(u=table[[f"u{n}"]], y=table[[f"y{n}"]]) for n in ("Est", "Val"))
    cold = RLS(na=2, nb=2), Persistence(), RLS(na=2, nb=2, variance=1)
    methods = [warm(LOG, method, first) for method in cold]
    results = estimate(LOG, methods, second, **EAGER)
    assert figures(results, "rls", "prediction_rmse") == pytest.approx(0.0563, abs=5e-5)
    assert figures(results, "rls_2", "prediction_rmse") == pytest.approx(0.0582, abs=5e-5)
    assert figures(results, "persistence", "prediction_rmse") == pytest.approx(0.1022, abs=5e-5)


def test_nothing_overflows_on_the_pilot_plant(data):
    table = pd.read_csv(data / "pilot_level/test_set.csv")
    results = estimate(LOG, ALL, Record(u=table[["input"]], y=table[["output"]]), latency=False)
    assert results.failures.empty
    errors = [figures(results, method.name, "prediction_rmse")[0] for method in ALL]
    assert max(errors) < table["output"].std() / 2
