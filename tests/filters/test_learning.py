import math

import pytest
import torch
from scipy.linalg import solve_discrete_are

from filterbench.bench import Scenario, Stepper, compare, train
from filterbench.filters import CUKF, EKF, KF, NARX, PF, UKF, Distilled, Filter
from filterbench.filters.neural.distilled import default_training
from filterbench.filters.neural.distilled.covariance_codes import WholeCovariance
from filterbench.filters.neural.distilled.default_examples import Examples
from filterbench.filters.neural.learning import levenberg_marquardt, network
from filterbench.filters.neural.learning.selection import best_weights
from filterbench.filters.neural.learning.soap import Soap
from filterbench.filters.numerics.perceptron import TANH
from filterbench.plants import BatchReactor2, Cstr, InputError, Linear, ThreeTank
from support import catalogue, figures, follow
from support.kernels import normal


def problem(sizes, samples):
    generator = torch.Generator().manual_seed(0)
    inputs = torch.randn(sizes[0], samples, generator=generator, dtype=torch.float64)
    return [network.random_layers(sizes, generator) for _ in range(2)], inputs


@pytest.mark.parametrize("sizes", [(3, 4, 2), (3, 4, 2, 7), (20, 15, 1)])
def test_the_normal_equations_against_autograd(sizes):
    (layers, other), inputs = problem(sizes, 600)
    targets = TANH.forward(other, inputs)[0]

    def residual(layers):
        return (TANH.forward(layers, inputs)[0] - targets).flatten()

    jacobian = torch.cat([part.flatten(1) for part in torch.func.jacfwd(residual)(layers)], dim=1)
    found = levenberg_marquardt.normal_equations(layers, inputs, targets)
    torch.testing.assert_close(found, (jacobian.T @ jacobian, jacobian.T @ residual(layers)))


def test_bayesian_regularisation_does_not_fit_the_noise():
    (first, _), inputs = problem((1, 25, 1), 40)
    noisy = inputs.sin() + 0.2 * torch.randn(1, 40, generator=torch.Generator().manual_seed(1))
    between = torch.linspace(-1.5, 1.5, 200).double()[None]
    errors = []
    for regularise in (False, True):
        *_, (layers, _) = levenberg_marquardt.descend(first, inputs, noisy, 200, regularise)
        errors.append((TANH.forward(layers, between)[0] - between.sin()).square().mean().sqrt())
    assert errors[1] < min(0.1, errors[0] / 2)


def test_a_nan_loss_never_replaces_the_best_weights():
    validated = [
        (loss, {"w": torch.tensor(i)}) for i, loss in enumerate([math.nan, 3, 1, math.nan, 2])
    ]
    with pytest.raises(InputError, match="no weights that stay finite"):
        best_weights("net", validated[:1])
    assert best_weights("net", validated)["w"] == 2


def test_the_covariance_code_round_trips():
    cov = torch.stack([Cstr().P0, torch.tensor([[4.0, 2], [2, 1]]).double()], dim=-1)
    coding = WholeCovariance()
    found = coding.decode(coding.encode(cov), torch.zeros(2, 1), cov.dtype)
    torch.testing.assert_close(found, cov, rtol=2e-4, atol=0)


@pytest.mark.parametrize("widths", [(4, 2), (5, 3, 4, 2)])
def test_the_default_networks_gradients_against_autograd(widths):
    generator = torch.Generator().manual_seed(0)
    batch = Examples(*(normal(size, 9, seed=seed) for seed, size in enumerate((5, 2, 2, 3, 5))))
    batch.jump[0, :3] = math.nan
    batch.weight.abs_()
    shapes = default_training._first_layers(batch, widths, generator)
    layers = [normal(*each.shape, seed=seed).requires_grad_() for seed, each in enumerate(shapes)]
    loss, found = default_training.loss_and_gradients(layers, batch, normal(2, 1))
    torch.testing.assert_close(found, list(torch.autograd.grad(loss, layers)))


def test_soap_treats_each_matrix_as_if_it_were_alone():
    def descended(*seeds):
        targets = [normal(2 + seed, 5 - seed, seed=seed) for seed in seeds]
        optimiser = Soap([torch.zeros_like(target) for target in targets])
        for count in range(100):
            errors = [m - t for m, t in zip(optimiser.matrices, targets, strict=True)]
            optimiser.step([e + 0.01 * normal(*e.shape, seed=count) for e in errors], 0.1)
        assert all(error.abs().max() < 0.3 for error in errors)
        return optimiser.matrices

    torch.testing.assert_close(descended(1, 2), descended(1) + descended(2), rtol=0, atol=0.02)


@pytest.mark.slow
def test_it_follows_its_teacher_where_the_bounds_bind():
    results = compare(BatchReactor2(), [CUKF(), Distilled(teacher=CUKF())], latency=False)
    rmse = figures(results, "cukf", "rmse")
    assert (figures(results, "nn_cukf", "r_armse") < 0.04 * rmse).all()
    assert figures(results, "nn_cukf", "rmse") == pytest.approx(rmse, rel=0.01)


@pytest.mark.slow
def test_a_second_attempt_learns_a_plant_that_forgets_slowly():
    results = compare(ThreeTank(), [UKF(), Distilled()], runs=64, steps=300, latency=False)
    assert (figures(results, "nn_ukf", "rmse") < 1.02 * figures(results, "ukf", "rmse")).all()


def test_the_default_network_on_the_cstr_is_ten_times_closer_than_the_papers():
    results = compare(Cstr(), [CUKF(), Distilled(teacher=CUKF())], runs=32, latency=False)
    assert (figures(results, "nn_cukf", "r_armse") <= [0.00082, 0.00309]).all()
    assert figures(results, "nn_cukf", "rmse") == pytest.approx(
        figures(results, "cukf", "rmse"), rel=0.02
    )
    assert figures(results, "nn_cukf", "nees") == pytest.approx(1, abs=0.05)
    assert figures(results, "nn_cukf", "out_of_range") < 0.001
    assert "The network of nn_cukf ran in float32" in repr(results)


SMALL = {"epochs": 45, "samples": 10_000, "layers": [8, 8], "training_runs": 300}


@pytest.mark.parametrize("dropout", [0, 0.3])
def test_it_learns_the_kalman_filter_gaps_and_all(dropout):
    plant, scenario = Linear(B=[[0], [0.2]], steps=40), Scenario(dropout=dropout)
    student = Distilled(teacher=KF(), **SMALL)
    results = compare(plant, [KF(), student], scenario=scenario, runs=3, latency=False)
    gap = results.traces["nn_kf"].mean - results.traces["kf"].mean
    r_armse = gap.square().mean(1).sqrt().mean(0).numpy()
    assert figures(results, "nn_kf", "r_armse") == pytest.approx(r_armse)
    assert (r_armse < 0.25 * figures(results, "kf", "rmse")).all()
    alone = compare(plant, student, scenario=scenario, runs=3, latency=False)
    assert figures(alone, "nn_kf", "r_armse") == pytest.approx(r_armse)


def test_it_learns_from_particles():
    plant = Linear(steps=40)
    results = compare(plant, [KF(), Distilled(teacher=PF(200), **SMALL)], runs=64, latency=False)
    assert figures(results, "nn_pf", "rmse") == pytest.approx(
        figures(results, "kf", "rmse"), rel=0.1
    )


def test_it_reports_leaving_the_range_of_its_training():
    plant = Linear(B=[[0], [0.2]], steps=40)
    scenario = Scenario(truth={"x0": [50, 0]})
    results = compare(plant, Distilled(teacher=KF(), **SMALL), scenario=scenario, runs=3)
    assert figures(results, "nn_kf", "out_of_range") > 0.2
    assert "outside training" in repr(results)


def test_only_the_default_form_keeps_to_the_bounds():
    quick = {"teacher": UKF(), "epochs": 40, "samples": 300, "layers": [6, 6], "training_runs": 16}
    filters = {"default": Distilled(**quick), "paper": Distilled(form="paper", **quick)}
    results = compare(BatchReactor2(steps=20), filters, runs=32, latency=False)
    assert figures(results, "default", "violations") == 0
    assert figures(results, "paper", "violations") > 0.1


@pytest.mark.parametrize(
    ("name", "sizes"), [("cstr", [13, 18, 18, 18, 18, 10]), ("williams_otto", [84, 10, 20, 10, 78])]
)
def test_the_paper_form_has_the_papers_layers(name, sizes):
    student = Distilled(form="paper", epochs=1, samples=8, training_runs=4, training_steps=2)
    layers = network.load_layers(train(catalogue.plant(name), student).learned, "layers")
    assert [layers[0].shape[1] - 1, *map(len, layers)] == sizes


def test_the_paper_form_learns_the_kalman_filter():
    student = Distilled(teacher=KF(), form="paper", layers=[8], epochs=30, samples=600)
    results = compare(Linear(steps=30), [KF(), student], runs=32, latency=False)
    assert (figures(results, "nn_kf", "r_armse") < 0.1 * figures(results, "kf", "rmse")).all()


@pytest.mark.parametrize("form", ["residual", "paper"])
@pytest.mark.parametrize(("input_delays", "output_delays"), [(0, 2), (2, 0)])
def test_narx_learns_a_steady_kalman_gain(form, input_delays, output_delays):
    plant = Linear(B=[[0], [0.2]], steps=40)
    plant = plant.replace(P0=solve_discrete_are(plant.A.T, plant.C.T, plant.Q, plant.R))
    narx = NARX(form=form, input_delays=input_delays, output_delays=output_delays, epochs=40)
    results = compare(plant.replace(measured_at_start=False), [KF(), narx], runs=64, latency=False)
    assert figures(results, "narx", "rmse") == pytest.approx(
        figures(results, "kf", "rmse"), rel=0.02
    )


def test_narx_has_the_papers_ten_inputs():
    quick = NARX(teacher=EKF(), epochs=1, training_steps=3)
    layers = network.load_layers(train(catalogue.plant("three_tank"), quick).learned, "layers")
    assert [tuple(layer.shape) for layer in layers] == [(5, 11), (3, 6)]


def test_stepping_by_hand_needs_training_first():
    plant, student = Linear(), catalogue.method("nn_ukf")
    with pytest.raises(InputError, match="has not been trained"):
        Stepper(plant, student)
    assert follow(plant, train(plant, student), [0.1, 0.2])[-1].cov.shape == (2, 2)


def test_a_teacher_must_give_a_covariance():
    class Mute(Filter):
        def start(self, model, y):
            return (), KF().start(model, y)[1]._replace(cov=None)

        def step(self, model, state, u, y):
            return self.start(model, y)

    with pytest.raises(InputError, match="mute gives no mean and covariance"):
        train(Linear(steps=2), Distilled(teacher=Mute(), training_runs=2))
