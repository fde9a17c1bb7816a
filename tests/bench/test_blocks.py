from dataclasses import dataclass

import pandas as pd
import pytest
import torch

from filterbench.bench import compare
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.blocks import Plan
from filterbench.filters import KF, HybridPF
from filterbench.plants import HeatedTank, InputError, Linear
from support import scores


@dataclass(frozen=True)
class Hungry(KF):
    fits: int = 0

    def predict(self, model, belief, u):
        if model.time > 0 and belief.mean.shape[-1] > self.fits:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return super().predict(model, belief, u)


def test_running_out_of_memory_makes_the_block_smaller(caplog):
    roomy, tight = (
        compare(Linear(), Hungry(n), runs=150, steps=9, compile=False) for n in (999, 20)
    )
    assert (roomy.setup.block_size, tight.setup.block_size) == (150, 16)
    pd.testing.assert_frame_equal(scores(tight.table), scores(roomy.table), rtol=1e-10)
    assert "Out of memory" in caplog.text
    with pytest.raises(InputError, match="Even one run does not fit"):
        compare(Linear(), Hungry(0), runs=3, steps=2, compile=False)


@pytest.mark.parametrize("runs", [8, 1000])
@pytest.mark.parametrize("particles", [10_000, 50_000, 100_000, 200_000])
def test_many_particles_still_fill_a_vector_with_runs(particles, runs):
    footprint = HybridPF(particles).footprint(plant := HeatedTank())
    plan = Plan.choose(runs, 25, len(plant.states), footprint, Runtime.choose("cpu", threads=1))
    assert 8 <= plan.batch_size(footprint) <= plan.block_size


def test_blocks_on_several_cores_give_the_same_scores():
    options = {"runs": 2500, "steps": 9, "latency": False}
    shared = compare(Linear(), KF(), threads=2, compile=True, **options)
    assert shared.setup.compiled == ["kf"]
    alone = compare(Linear(), KF(), threads=1, compile=False, **options)
    pd.testing.assert_frame_equal(scores(shared.table), scores(alone.table), rtol=1e-9)
    assert torch.get_num_threads() == 1
