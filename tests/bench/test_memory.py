import pandas as pd
import pytest
import torch

from filterbench.bench import fit, simulate
from filterbench.plants import InputError, Linear


class Hungry(Linear):
    room = 999

    def step(self, x, u, w):
        if x.shape[-1] > self.room:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return super().step(x, u, w)


def test_simulate_makes_its_blocks_smaller(caplog):
    roomy, tight = (
        simulate(Hungry(room=room), runs=150, steps=5, compile=False) for room in (999, 20)
    )
    assert torch.equal(tight.y, roomy.y)
    assert "16 runs at a time" in caplog.text


def test_an_allocation_that_the_host_refuses_is_treated_alike(caplog):
    class Greedy(Linear):
        def step(self, x, u, w):
            torch.empty(2**60 * (x.shape[-1] > 20), dtype=torch.uint8)
            return super().step(x, u, w)

    roomy, tight = (simulate(p, runs=40, steps=2, compile=False) for p in (Linear(), Greedy()))
    assert torch.equal(tight.y, roomy.y)
    assert "16 runs at a time" in caplog.text


def test_fit_takes_fewer_starts_at_a_time(caplog):
    record, options = (
        simulate(Linear(), steps=8),
        {"free": ["R", "x0"], "starts": 8, "iterations": 2, "compile": False},
    )
    roomy, tight = (fit(Hungry(room=room), record, **options) for room in (999, 20))
    pd.testing.assert_frame_equal(tight.parameters, roomy.parameters, rtol=1e-6)
    assert "2 starts at a time" in caplog.text
    with pytest.raises(InputError, match="Even one start does not fit"):
        fit(Hungry(room=15), record, **options)
