"""A filter that runs inside another still gets its own tensors moved to the job's precision."""

from dataclasses import dataclass, field, replace

import pytest
import torch

from filterbench.bench import compare, fit, simulate
from filterbench.filters import EKF, Joint
from filterbench.plants import Cstr, Linear
from support import EAGER, figures


@dataclass(frozen=True)
class Mixing(EKF):
    """A product of matrices refuses two precisions."""

    mixer: torch.Tensor = field(default_factory=lambda: torch.ones(1, 1, dtype=torch.float16))

    def to(self, device, dtype):
        return replace(self, mixer=self.mixer.to(device, dtype))

    def update(self, model, belief, y):
        return super().update(model, belief, self.mixer @ y)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_inside_a_joint_filter(dtype):
    methods = {"own": Joint(Mixing()), "plain": Joint(EKF())}
    results = compare(Cstr(substeps=1), methods, runs=2, steps=2, dtype=dtype, **EAGER)
    assert figures(results, "own", "rmse") == pytest.approx(figures(results, "plain", "rmse"))


def test_inside_a_fit():
    record = simulate(Linear(), runs=1, steps=4)
    own, plain = (fit(Linear(), record, filter=f, free="R", starts=1) for f in (Mixing(), EKF()))
    assert own.plant.R.item() == pytest.approx(plain.plant.R.item())
