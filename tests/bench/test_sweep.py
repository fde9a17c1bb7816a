import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
import submitit
import torch
import yaml
from submitit.core.job_environment import SignalHandler

from filterbench.bench import compare
from filterbench.bench.cli.sweeps import worker
from filterbench.bench.cli.sweeps.launcher import Launcher
from filterbench.bench.cli.sweeps.submitting import Task
from filterbench.bench.core import hardware
from filterbench.bench.store import status
from filterbench.bench.store.outcome import Outcome, Samples
from filterbench.bench.sweep import devices
from filterbench.filters import EKF
from filterbench.plants import Linear
from support import own_code, read, scores, slurm

QUICK = "latency=false report=false".split()
TANK = ["run", "-m", "plant=tank.py:Tank", "filter=[ekf,smoother.py:Smoother]", *QUICK]
TANK += ["compile=false"]  # or each new process would build kernels for a few steps
GAINS = "plant.gain=0.5,0.6,0.7"
AWKWARD = "my runs, a=b (it's $c) ${d}"
SPY = """import json, os, pathlib
DRAIN = 0.9
seen = {name: os.getenv(name) for name in ("CUDA_VISIBLE_DEVICES", "OMP_NUM_THREADS")}
pathlib.Path("seen.json").write_text(json.dumps(seen))
"""


@pytest.fixture(autouse=True)
def _own_files(tmp_path):
    own_code.write(tmp_path)


def states(out):
    jobs = json.loads(Path(out, "sweep.json").read_text())["jobs"]
    return [
        json.loads(Path(out, job["folder"], "status.json").read_text())["state"] for job in jobs
    ]


def assert_same_scores(first, second):
    a, b = (scores(read(f"{out}/results.csv")) for out in (first, second))
    pd.testing.assert_frame_equal(a, b, rtol=1e-9, atol=1e-13)


def test_the_merged_table_has_each_job_and_a_column_for_each_swept_key(cli):
    cli(
        "run",
        "plant=linear",
        "-m",
        *"filter=ekf seed=1,2 plant.R=0.5,4 runs=3,5 steps=4 out=o".split(),
        *QUICK,
    )
    table = read("o/results.csv")
    assert list(table)[9:12] == ["failed", "seed", "plant.R"]
    assert [name for name in table.columns[12:] if name != "shared_device"] == [
        "engine",
        "processor",
    ]
    groups = table.groupby(["seed", "plant.R", "runs"])
    assert len(groups) == 8
    for (seed, noise, runs), rows in groups:
        alone = compare(Linear(R=noise), EKF(), runs=runs, steps=4, seed=seed, latency=False)
        assert scores(rows).value.tolist() == pytest.approx(scores(alone.table).value.tolist())
    (job,) = Path("o").glob("seed=2,plant.R=4,runs=3-*")
    assert {"results.csv", "status.json", "config.yaml", "run.json"} <= {
        p.name for p in job.iterdir()
    }


def test_an_option_multiplies_only_the_jobs_of_its_filter(cli):
    cli(*TANK, "filter=ekf,ukf", "filter.ukf.kappa=1,2", "out=o")
    pairs = read("o/results.csv")[["filter", "filter.ukf.kappa"]].drop_duplicates().fillna(0)
    assert pairs.to_numpy().tolist() == [["ekf", 0], ["ukf", 1], ["ukf", 2]]


def test_only_what_changed_runs_again(cli):
    assert "2 to run, 0 already" in cli(*TANK, "plant.gain=0.5,0.6")
    assert "0 to run, 2 already" in cli(*TANK, "plant.gain=0.5,0.6")
    (out,) = Path("outputs").iterdir()
    assert not (out / "previous").exists()
    before = (out / "results.csv").read_text()

    sweep = *TANK, GAINS, f"out={out}"
    assert "1 to run, 2 already" in cli(*sweep)
    assert (out / "previous/1/results.csv").read_text() == before
    assert "3 to run" in cli(*sweep, "steps=7")
    assert read(out / "results.csv")["plant.gain"].nunique() == 3
    for damaged in out.glob("plant.gain=0.7-*/results.csv"):
        damaged.write_text("plant,scen")
    assert "1 to run" in cli(*sweep)

    before = scores(read(out / "results.csv"))
    Path("tank_constants.py").write_text("DRAIN = 0.8\n")
    assert "3 to run" in cli(*sweep)
    assert not scores(read(out / "results.csv")).equals(before)


def test_a_killed_sweep_resumes_to_the_same_scores(cli):
    Path("trap-0.6").write_text("SIGKILL")
    code = "import sys; from filterbench.bench.cli.main import main; main(sys.argv[1:])"
    killed = subprocess.run(
        [sys.executable, "-c", code, *TANK, GAINS, "out=o"], capture_output=True
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert states("o") == ["done", "running", "pending"]
    assert len(list(Path("o").rglob("results.csv"))) == 1

    # The job that died goes last, so the other one is done when Ctrl-C comes.
    Path("trap-0.6").write_text("SIGINT")
    assert "same command resumes" in cli(*TANK, GAINS, "out=o", fails=True)
    assert states("o") == ["done", "pending", "done"]

    Path("trap-0.6").unlink()
    assert "1 to run" in cli(*TANK, GAINS, "out=o")
    cli(*TANK, GAINS, "out=whole")
    assert_same_scores("o", "whole")


def test_a_failing_job_costs_only_itself(cli, no_plots):
    printed = cli(*TANK, "plant.gain=-1,0.5", "out=o", "report=true", fails=True)
    assert "1 of 2 jobs failed" in printed
    assert "plant.gain=-1: " in (cause := printed.splitlines()[-1])
    assert "ArithmeticError: <b>negative</b> gain" in cause
    assert f"tank.py, line {own_code.RAISING_LINE}" in cause
    assert states("o") == ["failed", "done"]
    assert set(read("o/results.csv")["plant.gain"]) == {0.5}
    assert "&lt;b&gt;negative&lt;/b&gt; gain" in Path("o/report.html").read_text()


def test_a_full_disk_leaves_no_half_written_job(cli):
    with mock.patch.object(Samples, "write", side_effect=OSError(errno.ENOSPC, "No space left")):
        assert "No space left" in cli(*TANK, GAINS, "out=o", fails=True)
    assert not list(Path("o").rglob("results.csv*"))
    assert "3 to run" in cli(*TANK, GAINS, "out=o")


def test_shards_merge_to_the_unsplit_result(cli):
    Path("tank.py").write_text(own_code.PLANT.replace("DRAIN * x", "DRAIN * x + 0 * (2 - x).log()"))
    job = ["run", *TANK[2:], "runs=300"]
    cli(*job, "out=whole")
    cli(*job, "shards=3", "out=split")
    assert_same_scores("whole", "split")

    whole, split = Outcome.read(Path("whole")), Outcome.read(next(Path("split").glob("job-*")))
    assert whole.failures()["run"].max() > 192  # some runs fail, in the last shard too
    pd.testing.assert_frame_equal(whole.failures(), split.failures())
    for key, errors in whole.samples.errors.items():
        assert split.samples.errors[key] == pytest.approx(errors, nan_ok=True)
    assert "allows up to shards=5" in cli(*job, "shards=6", "out=o", fails=True)


@pytest.mark.parametrize("launcher", ["workstation", "submitit_local"])
def test_launchers_give_the_same_scores_though_a_process_dies(cli, launcher, monkeypatch):
    cli(*TANK, "plant.gain=0.5,0.5", "out=serial")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    Path("tank_constants.py").write_text(SPY)
    Path("trap-0.7").write_text("SIGKILL")
    two = (
        "hydra.launcher.n_jobs=2" if launcher == "workstation" else "hydra.sweeper.max_batch_size=2"
    )
    sweep = *TANK, "plant.gain=0.7,0.5", f"out={AWKWARD}", "device=cpu"
    printed = cli(*sweep, f"hydra/launcher={launcher}", two, fails=True)
    assert "plant.gain=0.7: Its process ended early" in printed
    assert states(AWKWARD) == ["failed", "done"]
    assert_same_scores(AWKWARD, "serial")
    seen = json.loads(Path("seen.json").read_text())
    assert seen["CUDA_VISIBLE_DEVICES"] == "2,3"
    assert 1 <= int(seen["OMP_NUM_THREADS"]) <= max(os.cpu_count() // 2, 1)


@pytest.mark.parametrize(
    ("minutes", "timed_out_before", "requeued"), [(60, 1, True), (0, 0, True), (0, 1, False)]
)
def test_a_job_that_slurm_stops_is_explained_or_starts_again(
    cli, tmp_path, minutes, timed_out_before, requeued
):
    """submitit takes its signal for a time-out near the limit, though it may be a pre-emption."""
    launcher = yaml.safe_load(cli("run", "hydra/launcher=slurm", "-c", "hydra"))["hydra"][
        "launcher"
    ]
    submission = submitit.helpers.DelayedSubmission(Task())
    cluster = mock.Mock(global_rank=0)
    submission.set_timeout(minutes, launcher["max_num_timeout"] - timed_out_before)
    handler = SignalHandler(cluster, mock.Mock(submitted_pickle=tmp_path / "job.pkl"), submission)
    Path("trap-0.5").write_text("SIGUSR2")
    sweep = *TANK, "plant.gain=0.5", "out=o"
    before = signal.signal(signal.SIGUSR2, handler.checkpoint_and_try_requeue)
    try:
        if requeued:
            with pytest.raises(SystemExit):
                cli(*sweep)
        else:
            assert "Raise hydra.launcher.timeout_min" in cli(*sweep, fails=True)
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert cluster._requeue.called == requeued
    Path("trap-0.5").unlink()
    worker.work(next(Path("o").resolve().glob("job-*")))
    assert states("o") == ["done"]


def test_a_job_that_the_launcher_lost_sight_of_is_waited_for(cli):
    def launch(launcher, folders):
        def suspended():
            with status.lock(folders[0]):
                status.write(folders[0], "running")
                began.set()
                time.sleep(0.3)
                status.write(folders[0], "failed", "Its own cause.")

        began = threading.Event()
        threading.Thread(target=suspended).start()
        began.wait()
        return "It was suspended."

    with mock.patch.object(Launcher, "_launch", launch):
        assert "Its own cause." in cli(*TANK, "hydra/launcher=submitit_local", fails=True)


@pytest.mark.slow
@pytest.mark.skipif(not slurm.is_available(), reason="needs Slurm, and root to start it")
def test_a_sweep_on_a_real_slurm(cli, tmp_path_factory, monkeypatch):
    cli(*TANK, "plant.gain=0.5,0.6", "out=serial")
    with slurm.cluster(tmp_path_factory.mktemp("slurm")) as conf:
        monkeypatch.setenv("SLURM_CONF", str(conf))
        # As if the command were itself a Slurm job, which had asked for its memory another way.
        monkeypatch.setenv("SLURM_JOB_ID", "999")
        monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
        sweep = *TANK, "plant.gain=0.5,0.6", f"out={AWKWARD}", "hydra/launcher=slurm"
        assert "could not be launched" in cli(*sweep, "hydra.launcher.partition=none", fails=True)
        cli(*sweep)
        queue = subprocess.run(["scontrol", "show", "jobs"], capture_output=True, text=True)
    assert queue.stdout.count("JobName=filterbench") == 2
    assert_same_scores(AWKWARD, "serial")


def test_jobs_spread_over_gpus_and_know_when_they_share(tmp_path):
    gpus = mock.patch.multiple(
        torch.cuda,
        is_available=lambda: True,
        device_count=lambda: 2,
        get_device_properties=lambda index: mock.Mock(uuid=f"gpu{index}"),
    )
    with gpus:
        usable = devices.candidates("auto")
        assert list(devices.candidates("cuda:1")) == ["cuda:1"]
    with devices.take(tmp_path, usable) as first, devices.take(tmp_path, usable) as second:
        assert (first.device, second.device, first.was_shared()) == ("cuda:0", "cuda:1", False)
        with devices.take(tmp_path, usable) as third:
            assert (third.device, third.was_shared()) == ("cuda:0", True)
        assert (first.was_shared(), second.was_shared()) == (True, False)
    with devices.take(tmp_path, usable) as later:
        assert not later.was_shared()


def test_timings_on_a_shared_device_are_marked(cli, monkeypatch):
    monkeypatch.setattr(hardware, "seconds_waited", lambda: 0.0)  # other tests keep the cores busy
    cli(*TANK, "plant.gain=0.5", "out=o")
    with devices.take(Path("o"), {"cpu": "cpu"}):
        cli(*TANK, "plant.gain=0.5,0.6", "out=o")
    marked = read("o/results.csv").query("shared_device")
    assert set(marked["plant.gain"]) == {0.6}
    assert set(marked["metric"]) == {"ns_per_step", "compile_s"}
