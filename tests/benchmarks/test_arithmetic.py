"""Every filter's cost beside the arithmetic in its step, so that a wasteful one stands out."""

import numpy as np
import pytest

from filterbench.bench import train
from support import catalogue
from support.timing import Steps

HOMES = {
    "kf": "linear",
    "hybrid_pf": "heated_tank",
    "threshold": "heated_tank",
    "mhe": "batch_reactor_3",
}
HOMES |= dict.fromkeys(("adaptive_nn", "adaptive_nn_online"), "motor_pump")
CASES = [(HOMES.get(name), name) for name in catalogue.FILTERS]
CASES += [("williams_otto", name) for name in ("ekf", "ukf", "icukf")]


@pytest.mark.usefixtures("one_core")
@pytest.mark.parametrize(("home", "name"), CASES)
def test_cost_beside_arithmetic(pace, note, home, name):
    method = catalogue.full_size(name)
    plants = map(catalogue.plant, filter(None, [home, "cstr", *catalogue.PLANTS]))
    plant = next(each for each in plants if not catalogue.refusal(method, each))
    method, group = train(plant, method), f"{name} on {plant.name}"
    runs = 16 if method.footprint(plant.assumed_model()) > 1000 else 256
    kernel, eager = (Steps(plant, method, runs, 20, compile) for compile in (True, False))
    note(group, "operations", kernel.operations())
    found = pace(group, "kernel" if kernel.compiled else "torch", kernel, kernel.units)
    # Two rows, after which a last bit may have changed which particle is resampled.
    expected = eager()[:, :2]
    assert np.median((found[:, :2] - expected).abs() / expected.abs().amax((0, 1))) < 1e-4
