"""A compiled Stepper follows what is changed in place, or outside its plant."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from filterbench.bench import Stepper
from filterbench.bench.compiler.runtime.compiled_step import CompiledStep
from filterbench.filters import EKF
from filterbench.plants import Plant
from support import NAN

GAIN = 0.9


def global_gain():
    return GAIN


def decaying(gain, **members):
    """A plant whose step multiplies x by `gain` of the plant."""
    members |= {"states": ("x",), "outputs": ("x",), "step": lambda self, x, u, w: gain(self) * x}
    return type("Decaying", (Plant,), members)(x0=1.0, P0=0.0, Q=0.0, R=1.0)


def assert_follows(plant, change, **options):
    """The gain is 0.9 until the kernel has settled in, and after `change` it is 0.1."""
    stepper = Stepper(plant, EKF(), **{"compile": True} | options)
    stepper.start([NAN])
    for _ in range(5):
        stepper.step(None, [NAN])
    change()
    means = [stepper.step(None, [NAN]).mean.item() for _ in range(2)]
    assert means == pytest.approx([0.9**5 * 0.1, 0.9**5 * 0.01])


@pytest.mark.parametrize("kind", [list, np.array, torch.tensor, lambda c: dict(enumerate(c))])
@pytest.mark.parametrize("owner", ["class", "plant"])
def test_an_element_that_is_changed_in_place(kind, owner):
    plant = decaying(lambda self: self.c[0], c=kind([0.9, 0.5]))
    if owner == "plant":
        plant.c = kind([0.9, 0.4])
    assert_follows(plant, lambda: plant.c.__setitem__(0, 0.1))


def test_on_torch_a_tensor_that_was_copied_to_another_precision():
    plant = decaying(lambda self: self.c[0], c=torch.tensor([0.9], dtype=torch.float64))
    assert_follows(plant, lambda: plant.c.fill_(0.1), compile=False, dtype="float32")


@pytest.mark.parametrize("way", ["load_state_dict", "data", "new data"])
def test_a_networks_weights(way):
    net = torch.nn.Sequential(torch.nn.Linear(1, 1, bias=False)).double()
    weight, new = net[0].weight, torch.full((1, 1), 0.1, dtype=torch.float64)
    weight.data.fill_(0.9)
    changes = {
        "load_state_dict": lambda: net.load_state_dict({"0.weight": new}),
        "data": lambda: weight.data.copy_(new),
        "new data": lambda: setattr(weight, "data", new),
    }
    assert_follows(decaying(lambda self: self.net(torch.ones_like(new)[0]), net=net), changes[way])


def test_a_global_that_a_helper_reads(monkeypatch):
    plant = decaying(lambda self: global_gain())
    assert_follows(plant, lambda: monkeypatch.setattr(sys.modules[__name__], "GAIN", 0.1))


def test_an_attribute_of_the_class():
    plant = decaying(lambda self: self.k, k=0.9)
    assert_follows(plant, lambda: setattr(type(plant), "k", 0.1))


def test_an_enclosing_variable_that_changes_along_with_a_setting():
    gain = 0.9

    def change():
        nonlocal gain
        gain, plant.R = 0.1, 2.0

    assert_follows(plant := decaying(lambda self: gain), change)


def test_only_a_change_that_the_physics_reads_is_traced_again(monkeypatch):
    made, original = [], CompiledStep.__init__
    monkeypatch.setattr(CompiledStep, "__init__", lambda *a: made.append(original(*a)))
    rig, calls = SimpleNamespace(gain=0.9, ticks=0), []
    stepper = Stepper(decaying(lambda self: calls.append(1) or rig.gain), EKF(), compile=True)
    stepper.start([NAN])
    for rig.ticks in range(12):
        rig.gain = float("0.9" if rig.ticks < 6 else "0.1")
        belief = stepper.step(None, [NAN])
    assert belief.mean.item() == pytest.approx(0.9**6 * 0.1**6)
    assert len(made) == 2
