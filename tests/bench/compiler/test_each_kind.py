"""A short job for each kind of kernel, which .ci/versions runs on other versions of torch too."""

import numpy as np
import pytest

from filterbench.bench import compare
from filterbench.filters import EKF, UKF, HybridPF
from filterbench.plants import Cstr, HeatedTank, Lorenz96
from support import figures

JOBS = {
    "jacobians": (Cstr(), EKF()),
    "particles": (HeatedTank(), HybridPF(particles=120)),
    "jacobians within a run": (Lorenz96(size=20, burn_in=0), EKF()),
    "points within a run": (Lorenz96(size=20, burn_in=0), UKF()),
}


@pytest.mark.parametrize("kind", JOBS)
def test_it_is_built_and_gives_what_torch_gives(kind, monkeypatch):
    monkeypatch.setenv("FILTERBENCH_STRICT", "1")
    plant, method = JOBS[kind]
    options = {"runs": 4, "steps": 3, "latency": False}
    built, eager = (compare(plant, method, compile=each, **options) for each in (True, False))
    assert built.setup.compiled == [method.name]
    np.testing.assert_allclose(*(figures(job, method.name, "rmse") for job in (built, eager)), 1e-4)
