import dataclasses

import numpy as np
import pytest
import torch

from filterbench.bench import Record, Scenario, estimate, simulate
from filterbench.filters import EKF, OpenLoop
from filterbench.plants import InputError, Signal, SteamGenerator
from filterbench.plants.models.steam.operation import programme
from filterbench.plants.models.steam.properties import saturation
from filterbench.plants.numerics.roots import jacobians
from support import column

PLANT = SteamGenerator()
TESTS = [SteamGenerator(test="ramp"), SteamGenerator(test="step")]
STEADY = {
    0.05: (292.4955, 7.498475, 0.09708018, 0.4032148, 1273.755),
    0.10: (293.0872, 7.366341, 0.1463006, 0.3736975, 1257.984),
    0.15: (293.7538, 7.257584, 0.1842970, 0.3465445, 1246.244),
    0.18: (294.1825, 7.201175, 0.2038771, 0.3313680, 1240.496),
    0.20: (294.4784, 7.166627, 0.2159171, 0.3217074, 1237.080),
    0.50: (299.4454, 6.807835, 0.3397191, 0.2161550, 1205.062),
    1.00: (308.0857, 6.334587, 0.4359466, 0.1436464, 1160.207),
}


def rates(x, u):
    return torch.stack(PLANT.derivative(x, u, torch.zeros(3, 1)))


def test_derivatives():
    found = rates(column(294, 7.2, 0.19, 0.33, 1244, 0.05), column(70, 297.5, 80, 120))
    expected = (-6.7237412e-2, 2.6677145e-3, 9.4716433e-4, 2.0849743e-3, 0.48439388, 9.4362254e-3)
    assert found[:, 0].tolist() == pytest.approx(expected, rel=1e-7)


def test_steady_states_and_poles():
    power = column(*STEADY)[:, 0]
    x = PLANT.steady_state(power)
    np.testing.assert_allclose(x[:5].T, list(STEADY.values()), rtol=5e-7)
    poles = torch.linalg.eigvals(jacobians(lambda x: rates(x, programme(power)), x)[0]).real
    expected = (-0.70562, -0.27493, -0.15049, -0.06159, -0.03558, 0)
    assert sorted(poles.tolist()) == pytest.approx(expected, abs=1e-5)


@pytest.fixture(scope="module")
def open_loop_steps():
    """1 kg/s more steam at four powers, and then more feed at the same: `(states, rows, 8)`."""
    power = column(0.05, 0.1, 0.2, 1)[:, 0].repeat(2)
    u, path = programme(power), [PLANT.steady_state(power)]
    u[2, :4] += 1
    u[0, 4:] += 1
    for _ in range(230):
        path.append(PLANT.advance(path[-1], u))
    return torch.stack(path, dim=1)


def test_swell_and_shrink(open_loop_steps):
    wrong_way = 1000 * open_loop_steps[5] * torch.tensor([1] * 4 + [-1] * 4)
    height, when = wrong_way[:, :7].max(0)
    assert height.tolist() == pytest.approx(
        (19.544, 13.465, 8.552, 0.870, 2.687, 1.469, 0.329), abs=6e-4
    )
    assert when.tolist() == [42, 32, 25, 10, 33, 25, 18]
    back = [int(row + (wrong_way[row:, i] < 0).nonzero()[0]) for i, row in enumerate(when)]
    assert back == [218, 154, 102, 24, 69, 48, 28]
    assert wrong_way[:, 7].max() <= 0


def test_mass_changes_by_feed_less_steam(open_loop_steps):
    _, pressure, void, _, _, level = open_loop_steps
    (_, water, steam, _, _), _ = saturation(pressure)
    liquid = PLANT.Vr * (1 - void) + PLANT.Vd0 + PLANT.Ad * level
    mass = water * liquid + steam * (PLANT.Vt - liquid)
    np.testing.assert_allclose(mass[-1] - mass[0], [-230] * 4 + [230] * 4, atol=1e-6)


@dataclasses.dataclass(frozen=True)
class RampBesideStep(Signal):
    def emit(self, memory, now):
        powers = torch.cat([test.manoeuvre().power.emit(None, now)[1] for test in TESTS], dim=1)
        return None, powers.repeat_interleave(now.x.shape[-1] // 2, dim=1)


@pytest.fixture(scope="module")
def records():
    """Both tests in one batch, with clean meters. In each, run 0 has no process noise either."""
    size = 25
    plant = PLANT.replace(
        excitation=dataclasses.replace(PLANT.excitation, power=RampBesideStep()), R=0, input_noise=0
    ).vary(
        x0=torch.stack([test.x0 for test in TESTS]).repeat_interleave(size, dim=0),
        Q=PLANT.Q * (torch.arange(2 * size) % size > 0)[:, None, None],
    )
    both = simulate(plant, runs=2 * size)
    return [Record(**{name: getattr(both, name).split(size)[i] for name in "uyx"}) for i in (0, 1)]


@pytest.mark.parametrize(
    ("index", "times", "expected"),
    [
        (0, (433, 1096), (0.120616, -0.065127, 0.083163, 0.108110, 0.074647, 0.148301, 0.146399)),
        (1, (226, 830), (0.165783, -0.024988, 0.085661, 0.204156, -0.022128, 0.204489, 0.203895)),
    ],
)
def test_the_noise_free_tests_under_control(records, index, times, expected):
    record, plant = records[index], TESTS[index]
    void, level = record.x[0, :, [2, 5]].T
    assert (level.argmax(), level.argmin()) == times
    found = (level.max(), level.min(), level[300], void[300], level[700], void[700], void[-1])
    np.testing.assert_allclose(found, expected, atol=6e-7)
    np.testing.assert_allclose(record.u[0].var(0, correction=0), 3 * plant.input_noise.diag(), 1e-5)
    np.testing.assert_allclose(level.var(correction=0), 3 * plant.R.item(), 1e-5)


def check_void(plant, clean, method, expected, **model):
    """Each row of `expected` is an SNR, a factor on Q, eps_act and NMSE. They share one batch."""
    size, rng = len(clean.y) - 1, np.random.default_rng(0)
    models = [plant.replace(snr=snr).assumed_model() for snr, *_ in expected]

    def noisy(signal, cov):
        return signal[1:] + cov.diag().sqrt() * torch.tensor(rng.normal(size=signal[1:].shape))

    def per_run(values):
        return {"per_run": torch.stack(values).repeat_interleave(size, dim=0)}

    record = Record(
        u=torch.cat([noisy(clean.u, m.input_noise) for m in models]),
        y=torch.cat([noisy(clean.y, m.R) for m in models]),
        x=clean.x[1:].repeat(len(models), 1, 1),
    )
    model["Q"] = per_run([m.Q * row[1] for m, row in zip(models, expected, strict=True)])
    model["R"] = per_run([m.R for m in models])
    results = estimate(plant, method, record, scenario=Scenario(model=model), latency=False)
    for metric, values in zip(("eps_act", "nmse"), np.array(expected).T[2:], strict=True):
        rows = results.samples[method.name][metric, "void"].reshape(-1, size)
        rounding = 0.005 if metric == "eps_act" else 0.03 * values
        allowed = 3.5 * rows.std(1) / size**0.5 + rounding
        assert (abs(rows.mean(1) - values) < allowed).all(), (metric, rows.mean(1))


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (
            0,
            [(3, 1, 0.16, 0.017), (0.5, 1, 0.09, 0.102), (3, 0, 0.2, 0.023), (0.5, 0, 0.33, 0.138)],
        ),
        (
            1,
            [
                (3, 1, 0.05, 15e-4),
                (0.5, 1, 0.03, 79e-4),
                (3, 0, 0.04, 17e-4),
                (0.5, 0, 0.04, 93e-4),
            ],
        ),
    ],
)
def test_the_scheduled_ekf(records, index, expected):
    check_void(TESTS[index], records[index], EKF(), expected)


def test_the_ekf_on_a_coarse_grid(records):
    plant = PLANT.replace(grid=(0.05, 0.15, 0.3, 0.5, 1))
    check_void(plant, records[0], EKF(), [(3, 1, 3.15, 0.131), (0.5, 1, 3.02, 0.211)])


def test_the_ekf_linearised_once(records):
    expected = [(3, 1, -5.04, 0.346), (0.5, 1, -5.07, 0.458)]
    check_void(PLANT, records[0], EKF(linearise_once=True), expected)


def test_the_look_up(records):
    expected = [(3, 1, 1.04, 0.039), (0.5, 1, 1.07, 0.156)]
    check_void(PLANT, records[0], OpenLoop(), expected, static=True)


def test_bad_settings_are_named():
    with pytest.raises(InputError, match=r"plant\.grid must be two or more rising powers"):
        SteamGenerator(grid=[0.2, 0.1]).assumed_model()
    with pytest.raises(InputError, match=r"plant\.snr must be above 0"):
        SteamGenerator(snr=0)
    with pytest.raises(InputError, match="no steady state of steam_generator"):
        SteamGenerator(UA=0)
