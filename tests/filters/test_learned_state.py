"""Trained and warmed weights are a field like any other, but never an option."""

from dataclasses import replace

import pytest
import torch

from filterbench.bench import simulate, warm
from filterbench.bench.core.builders import construct
from filterbench.bench.training.identity import describe
from filterbench.filters import NARX, RLS, MlpHybrid
from filterbench.plants import InputError, Linear
from support import follow

PLANT = Linear()


def trained(value):
    return NARX().with_weights({"w": torch.full((2,), value)})


def test_equality_sees_trained_weights():
    assert trained(1.0) == trained(1.0) != trained(2.0)
    assert trained(1.0) != NARX() != trained(1.0)
    a, b = torch.zeros(1), torch.ones(1)
    assert NARX().with_weights({"a": a, "b": b}) == NARX().with_weights({"b": b, "a": a})
    assert len({trained(1.0), trained(1.0), trained(2.0), NARX()}) == 3


def test_replace_keeps_trained_weights_while_they_mean_the_same():
    assert replace(trained(1.0), save="elsewhere").learned["w"].tolist() == [1, 1]
    assert not replace(trained(1.0), form="paper").is_trained


@pytest.mark.parametrize("cold", [RLS(), MlpHybrid()], ids=lambda f: f.name)
def test_equality_and_replace_see_warming(cold):
    records = (simulate(PLANT, runs=1, steps=8, seed=seed) for seed in (0, 0, 1))
    warmed, same, other = (warm(PLANT, cold, record) for record in records)
    assert cold != warmed == same != other

    def forecast(method):
        return follow(PLANT, method, [0.1, 0.4, 0.2, 0.5, 0.3])[-1].predicted.item()

    assert forecast(replace(warmed)) == forecast(warmed) != forecast(cold)
    assert forecast(replace(warmed, na=3)) == forecast(replace(cold, na=3))


def test_weights_are_not_an_option():
    assert describe(trained(1.0), PLANT, PLANT) == describe(NARX(), PLANT, PLANT)
    assert "_learned_state" not in describe(NARX(), PLANT, PLANT)["filter"]
    assert repr(trained(1.0)) == repr(NARX())
    with pytest.raises(InputError, match="option of narx"):
        construct("narx", NARX, {"_learned_state": None})


def test_a_subclass_with_its_own_init_can_be_warmed():
    class SecondOrder(RLS):
        def __init__(self):
            super().__init__(na=2)

    assert warm(PLANT, SecondOrder(), simulate(PLANT, runs=1, steps=8)) != SecondOrder()
