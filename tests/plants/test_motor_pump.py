import numpy as np
import pytest
import torch

from filterbench.bench import Scenario, compare, simulate
from filterbench.filters import EKF
from filterbench.plants import MotorPump
from support import NAN, column


@pytest.mark.parametrize(
    ("valve", "flux", "expected"),
    [
        (0.6, 0.65, (11.79506, 317.7907, 0.05720233, 1.139123)),
        (0.9, 0.65, (15.95297, 307.6724, 0.08307154, 1.254497)),
        (1.2, 0.65, (19.46007, 297.1854, 0.1069867, 1.378694)),
        (0.9, 0.60, (19.00207, 323.5611, 0.08736151, 1.361079)),
        (0.9, 0.70, (13.40388, 291.6970, 0.07875820, 1.179664)),
    ],
)
def test_steady_states(valve, flux, expected):
    plant = MotorPump(psi=flux)
    x = plant.steady_state(column(valve)[0])
    found = [*x[:, 0].tolist(), plant.quantities(x)["resistance"].item()]
    assert found == pytest.approx(expected, rel=5e-7)


def test_the_noise_free_test_and_its_twin_with_another_flux():
    plant = MotorPump(Q=0, R=0)
    scales = torch.tensor([1, 1 / 1.025], dtype=torch.float64)
    twins = {name: getattr(plant, name) * scales for name in ("psi", "theta", "c0", "c1", "h2")}
    y, twin = simulate(plant.vary(**twins, Kv=1 / scales), runs=2).y
    assert y[100].tolist() == pytest.approx((18.329954, 300.825194, 0.09805019), rel=1e-7)
    torch.testing.assert_close(y.var(0, correction=0), 3 * MotorPump().R.diag(), rtol=1e-6, atol=0)
    torch.testing.assert_close(twin, y, rtol=1e-12, atol=0)


def test_a_step_of_the_assumed_model():
    model, x = MotorPump().assumed_model(), column(16, 1.25, 307, 0.08, 0.64)
    moved = model.advance(x, column(300, 9.4 / 0.36 / 300))[:, 0].tolist()
    expected = (15.195752, 0.98 + 0.98e-3 * 16**2, 306.450387, 2.7e-4 * 307, 0.64)
    assert moved == pytest.approx(expected, abs=1e-6)
    assert model.advance(x, column(NAN, NAN)).equal(model.advance(x, column(307, 0.08)))


def test_training_records_differ_in_flux_and_load():
    plant = MotorPump().training_plant(10).replace(Q=0, R=0)
    record = simulate(plant, runs=10, steps=40)
    assert plant.psi.tolist() == pytest.approx([0.6, 0.62, 0.64, 0.66, 0.68] * 2)
    assert record.u[[0, 5], 40, 0].tolist() == pytest.approx([1.2, 0.66])
    torch.testing.assert_close(record.x[:, 1:, 2], 3e-4 * record.u[:, :-1, 0] * record.x[:, 1:, 1])


def test_the_ekf_table():
    """Four rows in one batch: low and high noise, with the assumed and the plant's constants."""
    size, plant = 32, MotorPump()
    models = [MotorPump(snr=snr).assumed_model() for snr in (3, 0.5)]
    right = {n: getattr(plant, n) for n in ("L", "R0", "alpha", "Kv", "theta", "c0", "c1")}
    right["k"] = plant.h2
    models += [model.replace(**right) for model in models]
    changes = {
        name: {"per_run": np.repeat([np.asarray(getattr(m, name)) for m in models], size, axis=0)}
        for name in (*right, "Q", "R")
    }
    scenario = Scenario(truth={"R": changes["R"]}, model=changes)
    runs = compare(plant, EKF(), scenario=scenario, runs=4 * size, latency=False).samples["ekf"]
    table = {
        ("eps_act", "resistance"): (2.03, 1.96, -0.01, -0.08),
        ("eps_act", "flux"): (2.24, 2.24, 0.00, 0.01),
        ("eps_mod", "resistance"): (0.03, -0.04),
        ("eps_mod", "flux"): (-0.21, -0.20),
        ("nmse", "resistance"): (0.052, 0.104, 0.011, 0.068),
        ("nmse", "flux"): (0.050, 0.051, 0.0000, 0.0002),
    }
    for key, expected in table.items():
        rows = runs[key].reshape(4, size)[: len(expected)]
        rounding = 0.0005 if key[0] == "nmse" else 0.005
        allowed = 3.5 * rows.std(1) / size**0.5 + rounding
        assert (abs(rows.mean(1) - expected) < allowed).all(), (key, rows.mean(1))
