import itertools
import re
import shutil
import sys

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from filterbench import plants
from filterbench.bench import Record, estimate, fit, load_plant, read_log, save_plant, simulate
from filterbench.bench.core.builders import builtin, builtin_names, instantiate
from filterbench.filters import EKF, KF, UKF, OpenLoop
from filterbench.plants import CascadedTanks, ContinuousPlant, InputError, Linear, Plant, Tclab
from filterbench.plants.signals import RandomSteps
from support import NAN, dense, figures, random_linear_plant, scalar_plant


class Lag(ContinuousPlant):
    states = outputs = ("level",)
    inputs = ("flow",)
    tau, gain, valve, unused = 4, 2.0, 1.0, 3.0
    x0, P0, Q, R, substeps = 1.0, 0.01, 0.02, 0.05, 1
    uncertain = ("tau", "gain")
    excitation = RandomSteps((-1.0,), (1.0,), 8)

    def derivative(self, x, u, w):
        return ((self.gain * self.valve * u[0] - x[0]) / self.tau,)


def test_a_constant_has_the_textbook_estimates_and_errors():
    y = np.random.default_rng(0).normal(5, 2, size=(50, 1))
    found = fit(scalar_plant(Q=0, P0=0), Record(y=y), starts=2).parameters
    assert list(found.index) == ["R.y1", "x0.x1"]
    np.testing.assert_allclose(found.value, [y.var(), y.mean()], rtol=1e-4)
    errors = [y.var() * (2 / 50) ** 0.5, y.std() / 50**0.5]
    np.testing.assert_allclose(found.standard_error, errors, rtol=1e-4)
    assert found.ci_high["x0.x1"] == pytest.approx(y.mean() + 1.96 * errors[1], rel=1e-4)


def test_the_optimum_is_that_of_the_dense_likelihood():
    plant = random_linear_plant(np.random.default_rng(1), states=2)
    record = simulate(plant, steps=24)
    u, y = record.u[0].numpy(), record.y[0].numpy()
    y[3, 0] = y[7] = NAN

    def cost(values):
        a, b = plant.A.clone(), plant.B.clone()
        a[0, 1], b[1, 0], stretch = values[0], values[1], torch.tensor([np.exp(values[2]), 1])
        changed = plant.replace(A=a, B=b, R=plant.R * stretch * stretch[:, None])
        return -dense.posterior(changed, u, y)[2]

    best = minimize(cost, [float(plant.A[0, 1]), float(plant.B[1, 0]), 0])
    found = fit(plant, Record(y=y, u=u), free=["A.1.2", "B.2.1", "R.y1"], starts=2)
    np.testing.assert_allclose(found.parameters.value[:2], best.x[:2], atol=1e-3)
    assert figures(found, "kf", "loglik") == pytest.approx(-best.fun, abs=1e-4)


def test_known_parameters_are_recovered_within_their_standard_errors():
    truth, start = Lag(), Lag(tau=9, gain=-0.5, Q=1, R=1e-3, x0=0)
    found = fit(start, simulate(truth, steps=260), starts=1).parameters
    true_values = [4, 2, 0.02, 0.05, 1]
    assert (abs(found.value - true_values) < 3 * found.standard_error).all()
    assert (found.standard_error[:4] < 0.4 * found.value[:4]).all()


@pytest.mark.parametrize("method", [EKF(), UKF()], ids=repr)
def test_scores_are_those_of_estimate_on_an_uneven_log(method):
    plant, rows = Lag(burn_in=3), [0, 1, 2, 5, 6, 6, *range(7, 25)]
    whole = simulate(plant, runs=2, steps=25)
    record = Record(y=whole.y[:, rows], u=whole.u[:, rows], time=1.1 * whole.time[rows])
    found = fit(plant, record, filter=method, free=["tau", "R"], starts=1)
    again = estimate(found.plant, method, record, latency=False)
    assert figures(found, method.name, "loglik") == pytest.approx(
        figures(again, method.name, "loglik")
    )
    assert figures(found, method.name, "nis") == pytest.approx(figures(again, method.name, "nis"))


def test_what_the_log_cannot_tell_is_said():
    record = simulate(Lag(), steps=60)
    free = ["tau", "gain", "valve", "unused", "R"]
    found = fit(Lag(), record, free=free, bounds={"R": {"level": [0.5, None]}}, starts=2)
    assert found.warnings[0].startswith("gain, valve cannot be told apart")
    assert "next to nothing about unused" in found.warnings[1]
    assert "bound" in found.warnings[2]
    assert (found.plant.unused, found.plant.R.item()) == (3, pytest.approx(0.5))
    assert np.isfinite(found.parameters.standard_error).tolist() == [True] + [False] * 4


def test_many_starts_find_what_one_misses():
    class Tone(Plant):
        states, outputs, omega = ("clock",), ("y",), 0.4
        x0, P0, Q, R = 0, 0, 0, 0.04

        def step(self, x, u, w):
            return x + 1

        def measure(self, x):
            return torch.sin(self.omega * x)

    record = simulate(Tone(omega=1.7), steps=20)
    options = {"free": ["omega"], "bounds": {"omega": (0.1, 2)}}
    assert fit(Tone(), record, starts=1, **options).plant.omega < 1
    assert fit(Tone(), record, starts=64, **options).plant.omega == pytest.approx(1.7, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["gian"]}, "Did you mean 'gain'"),
        ({"free": ["steps"]}, "Unknown parameter"),
        ({"free": []}, "nothing to fit"),
        ({"bounds": {"valve": [0, 1]}}, "fit.bounds: 'valve'"),
        ({"bounds": {"tau": [2, 1]}}, "low < high"),
        ({"bounds": {"R": [-2, 0]}}, "cannot be fitted from 0"),
        ({"starts": 0}, "fit.starts"),
        ({"filter": KF()}, "linear plant"),
        ({}, "3 measurements cannot fix 5 unknowns"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(Lag(), simulate(Lag(), steps=2), **options)


def test_a_slow_fit_says_what_makes_it_so(monkeypatch, caplog):
    ticks = itertools.count()
    monkeypatch.setattr("filterbench.bench.compiler.runtime.scan.clock", lambda device: next(ticks))
    # The trial's 3 steps of 22 points take a second, and a round has 50 points for each row.
    fit(Linear(), simulate(Linear(), steps=8), starts=2, iterations=1, compile=False)
    assert "slow" not in caplog.text
    fit(Linear(), simulate(Linear(), steps=39), starts=2, iterations=1, compile=False)
    assert "about 0.5 min" in caplog.text
    assert "2 starts (fit.starts), the 5 unknowns (fit.free: 2 in Q, 1 in R, 2 in" in caplog.text


def test_a_log_that_no_start_can_follow_is_refused():
    with pytest.raises(InputError, match="diverged"):
        fit(Lag(tau=1e-9), simulate(Lag(), steps=40), filter=OpenLoop(), starts=2)


def test_the_nile(data):
    plant = scalar_plant(P0=1e7)
    found = fit(plant, read_log(data / "nile/nile.csv", plant, y="volume"), starts=1)
    assert found.plant.Q.item() == pytest.approx(1469.1, rel=2e-3)
    assert found.plant.R.item() == pytest.approx(15099, rel=2e-3)


class TwoHumps(Plant):
    """The level is 1 at `place` 1, and nearer the data, at 1.1, at `place` -1."""

    states = outputs = ("level",)
    place = 0.8
    x0, P0, Q, R = 0.0, 0.0, 0.0, 1.0

    def step(self, x, u, w):
        place = self.place + 0 * x
        return (-4 * (place - 1) ** 2).exp() + 1.1 * (-4 * (place + 1) ** 2).exp()


@pytest.mark.parametrize(
    ("noise", "strict", "warns"), [(1, False, True), (1, True, False), (0.05, False, False)]
)
def test_the_highest_optimum_is_returned_and_a_close_rival_is_named(noise, strict, warns):
    y = 1.5 + noise * (-1.0) ** np.arange(21)[:, None]
    y[0] = NAN
    options = {"free": ["place"], "bounds": {"place": (-2, 2)}, "strict": strict}
    plant, record = TwoHumps(R=noise**2), Record(y=y)
    found = fit(plant, record, starts=8, **options)
    assert found.plant.place == pytest.approx(-1, abs=0.02)
    # The lead is 20 (0.5² - 0.4²) / 2.
    assert any("lower by 0.9 ±" in warning for warning in found.warnings) == warns
    assert sum("rival" in warning for warning in found.warnings) == warns
    if warns:
        assert fit(plant, record, starts=1, **options).plant.place == pytest.approx(1, abs=0.02)


def test_cascaded_tanks_predict_the_validation_record(data):
    plant, path = CascadedTanks(), data / "cascaded_tanks/dataBenchmark.csv"
    found = fit(plant, read_log(path, plant, u="uEst", y="yEst"))
    results = estimate(found.plant, UKF(), read_log(path, plant, u="uVal", y="yVal"), latency=False)
    assert found.table.set_index("metric").value["loglik"] > 2080  # the rival has 2058
    assert 0.049 < figures(results, "ukf", "prediction_rmse") < 0.0523  # the unfitted plant's
    assert any("rival optimum" in warning for warning in found.warnings)


def test_a_fitted_tclab_is_calibrated(data):
    record = read_log(data / "tclab/apm_mimo_1s.txt", Tclab(), u=[2, 3], y=[4, 5])
    found = fit(Tclab(), record, starts=1)
    results = estimate(found.plant, UKF(), record, latency=False)
    assert figures(results, "ukf", "nis") == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", builtin_names("plant"))
def test_every_plant_survives_its_file(name, tmp_path):
    config = builtin("plant", name)
    plant = instantiate("plant", {key: config[key] for key in config if key != "filters"})
    plant = plant.replace(R=plant.R / 3)
    save_plant(plant, tmp_path / "plant.yaml")
    before, after = (simulate(p, steps=3) for p in (plant, load_plant(tmp_path / "plant.yaml")))
    np.testing.assert_array_equal(after.y, before.y)
    targets = re.findall(r"_target_: ([\w.]+)", (tmp_path / "plant.yaml").read_text())
    assert {target.removeprefix("filterbench.plants.") for target in targets} <= {*plants.__all__}


def test_a_signal_is_stored_by_its_public_name_or_not_at_all(tmp_path):
    signal = plants.Sum([RandomSteps([0.0, 0.0], [1.0, 1.0])])
    save_plant(Tclab(excitation=signal), path := tmp_path / "plant.yaml")
    assert "filterbench.plants.RandomSteps" in path.read_text()
    assert load_plant(path).excitation == signal
    with pytest.raises(InputError, match="LevelControl is not in filterbench"):
        save_plant(Tclab(excitation=plants.SteamGenerator().excitation), path)


def test_a_plant_that_could_not_be_loaded_is_not_saved(tmp_path):
    with pytest.raises(InputError, match="nothing to store"):
        save_plant(plants.Logged(outputs=["y"]), tmp_path / "plant.yaml")


class Pair(Linear):
    gains = torch.ones(2, dtype=torch.float64)

    def measure(self, x):
        return (self.gains[0] * x[0] + self.gains[1] * x[1],)


def test_a_vector_can_be_fitted_again_from_its_file(tmp_path):
    save_plant(Pair(gains=torch.tensor([2.0, 3.0])), tmp_path / "plant.yaml")
    plant = load_plant(tmp_path / "plant.yaml")
    found = fit(plant, simulate(plant, steps=5), filter=UKF(), free="gains", starts=1, iterations=1)
    assert found.parameters.initial.to_dict() == {"gains.1": 2, "gains.2": 3}


def test_a_users_plant_is_found_from_its_file_even_if_both_move(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    (home / "my_rig.py").write_text(
        "from filterbench.plants import Tclab\nclass Rig(Tclab):\n    fan = 2\n"
    )
    with monkeypatch.context() as patch:
        patch.syspath_prepend(home)
        save_plant(__import__("my_rig").Rig(fan=1e-5), home / "plant.yaml")
    del sys.modules["my_rig"]
    plant = load_plant(home.rename(tmp_path / "away") / "plant.yaml")
    del sys.modules["my_rig"]
    assert (plant.name, plant.fan) == ("rig", 1e-5)


def test_a_copied_project_says_whose_code_it_runs(tmp_path, monkeypatch, caplog):
    (home := tmp_path / "home").mkdir()
    (home / "own_rig.py").write_text(
        "from filterbench.plants import Tclab\nclass Rig(Tclab): ...\n"
    )
    with monkeypatch.context() as patch:
        patch.syspath_prepend(home)
        save_plant(__import__("own_rig").Rig(), home / "fit" / "plant.yaml")
    copy = shutil.copytree(home, tmp_path / "copy")
    load_plant(copy / "fit" / "plant.yaml")
    assert not caplog.text
    (copy / "own_rig.py").write_text("# changed")
    load_plant(copy / "fit" / "plant.yaml")
    del sys.modules["own_rig"]
    assert f"runs {home / 'own_rig.py'}, and not {copy / 'own_rig.py'}" in caplog.text


def test_a_plant_file_may_be_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    save_plant(Pair(), "~/plant.yaml")
    assert (tmp_path / "plant.yaml").is_file()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plant_file_may_be_saved_again_by_an_editor(tmp_path, encoding):
    save_plant(Linear(R=0.25), path := tmp_path / "plant.yaml")
    path.write_text("# At 20 °C\n" + path.read_text(), encoding, newline="\r\n")
    assert load_plant(path).R.item() == 0.25


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("format: 1", "format: 2"), "format 2"),
        (("filterbench.plants.Linear", "builtins.dict"), "not a Plant"),
        (("filterbench.plants", "gone"), "needs gone.Linear"),
        (("plant:", "other:"), "not a plant.yaml"),
        (("plant:", "plant: ["), "cannot be read"),
        (("  x0:", "x0:"), "x0 outside `plant`"),
        (("x0:", "x\u00e9:"), "not UTF-8"),
    ],
)
def test_bad_plant_files_are_refused(tmp_path, change, message):
    save_plant(Linear(), path := tmp_path / "plant.yaml")
    path.write_text(path.read_text().replace(*change), "cp1252")
    with pytest.raises(InputError, match=message):
        load_plant(path)
