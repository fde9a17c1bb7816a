"""What a sweep of small jobs costs beyond their own work, with wandb offline and the report."""

import time

from filterbench.bench.cli import commands

JOBS = 100


def test_a_sweep_of_small_jobs(cli, monkeypatch, note):
    def timed(*arguments):
        began = time.perf_counter()
        results = compute(*arguments)
        work.append(time.perf_counter() - began)
        return results

    work, compute = [], commands.compute
    monkeypatch.setattr(commands, "compute", timed)
    small = "plant=linear runs=8 steps=5 latency=false wandb.mode=offline".split()
    began = time.perf_counter()
    cli("run", "-m", *small, f"seed=range({JOBS // 4})", "plant.R=0.1,0.3,1,3")
    overhead = (time.perf_counter() - began - sum(work)) / JOBS
    assert len(work) == JOBS
    note("size", "Each job of a sweep, beyond its own work", "Seconds", overhead)
