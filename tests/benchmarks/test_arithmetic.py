"""Every filter's cost beside the arithmetic in its step, so that a wasteful one stands out."""

import numpy as np
import pytest

from filterbench.bench import train
from filterbench.filters import UKF
from filterbench.plants import Cstr
from support import catalogue
from support.timing import Steps, in_turns

HOMES = {
    "kf": "linear",
    "hybrid_pf": "heated_tank",
    "threshold": "heated_tank",
    "mhe": "batch_reactor_3",
}
HOMES |= dict.fromkeys(("adaptive_nn", "adaptive_nn_online"), "motor_pump")
CASES = [(HOMES.get(name), name) for name in catalogue.FILTERS]
CASES += [("williams_otto", name) for name in ("ekf", "ukf", "icukf")]


@pytest.fixture(scope="module")
def ukf():
    return Steps(Cstr(), UKF(), 256, 20)


@pytest.mark.usefixtures("one_core")
@pytest.mark.parametrize(("home", "name"), CASES)
def test_cost_beside_arithmetic(ukf, note, home, name):
    method = catalogue.full_size(name)
    plants = map(catalogue.plant, filter(None, [home, "cstr", *catalogue.PLANTS]))
    plant = next(each for each in plants if not catalogue.refusal(method, each))
    method, row = train(plant, method), f"`{name}` on `{plant.name}`"
    runs = 16 if method.footprint(plant.assumed_model()) > 1000 else 256
    kernel, eager = (Steps(plant, method, runs, 20, compile) for compile in (True, False))
    own, unit = in_turns({"own": kernel.nanoseconds, "ukf": ukf.nanoseconds}, 60).values()
    row += ", on torch" * (not kernel.compiled)
    note("filters", row, "Operations", kernel.operations())
    note("filters", row, "Time over the UKF's on `cstr`", own / unit)
    # Two rows, after which a last bit may have changed which particle is resampled.
    found, expected = kernel()[:, :2], eager()[:, :2]
    assert np.median((found - expected).abs() / expected.abs().amax((0, 1))) < 1e-4
