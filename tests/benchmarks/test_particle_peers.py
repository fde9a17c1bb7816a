"""`hybrid_pf` on the heated tank beside two peers. One core, float64."""

import subprocess
import sys

import numpy as np
import pytest

from filterbench.bench import simulate
from filterbench.filters import HybridPF
from filterbench.plants import HeatedTank
from support import particle_peers
from support.timing import PEAK_MB, Steps

pytestmark = pytest.mark.usefixtures("one_core")
PARTICLES, STEPS = 1000, 80


def assert_tracks(record, levels):
    """The level's RMSE is 0.205, and varies by 0.025 from run to run."""
    rmse = np.sqrt(((np.asarray(levels) - record.x[:, 1:, 0].numpy()) ** 2).mean(1)).mean()
    assert rmse == pytest.approx(0.205, abs=0.02)


def test_ours(pace):
    steps = Steps(HeatedTank(), HybridPF(), 16, STEPS)
    means = pace("particles", "filterbench", "heated_tank", steps, steps.units * PARTICLES, 20)
    assert_tracks(steps.record, means[..., 0])


def test_jax(pace):
    pytest.importorskip("jax")
    record, run = simulate(HeatedTank(), runs=16), particle_peers.with_jax(PARTICLES)
    y, units = record.y.numpy(), 16 * STEPS * PARTICLES
    found = pace(
        "particles", "JAX by hand", "heated_tank", lambda: run(y).block_until_ready(), units, 20
    )
    assert_tracks(record, found[..., 0])


def test_particles(pace):
    pytest.importorskip("particles")
    record, units = simulate(HeatedTank(), runs=16), 16 * STEPS * PARTICLES
    y = record.y.numpy()
    found = pace(
        "particles",
        "particles 0.4",
        "heated_tank",
        lambda: particle_peers.with_particles(y, PARTICLES),
        units,
    )
    assert_tracks(record, found[..., 0])


def test_memory_of_ten_thousand_runs(note):
    code = (
        "from filterbench import bench, filters, plants; "
        "bench.compare(plants.HeatedTank(), filters.HybridPF(), runs=10_000, latency=False); "
        f"print({PEAK_MB})"
    )
    megabytes = float(subprocess.check_output([sys.executable, "-c", code]))
    note("size", "10,000 runs of 1000 particles", "Peak memory, MB", megabytes)
    assert megabytes < 2000
