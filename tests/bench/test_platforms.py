"""Clusters, containers and Windows, as far as one Linux machine can stand in for them."""

import errno
import os
import shlex
import tempfile
from pathlib import Path

import pytest
from filelock import Timeout

from filterbench.bench.compiler.runtime.toolchain import split_command
from filterbench.bench.core import cores
from filterbench.bench.core.disk import locks
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.shell import for_shell
from filterbench.bench.sweep import devices
from support import read

SWEEP = "run -m plant=linear filter=kf runs=4 steps=5 seed=0,1 report=false".split()


@pytest.mark.parametrize(
    ("variables", "quota", "expected"),
    [
        ({}, "max 100000", 48),
        ({}, "250000 100000", 3),
        ({"SLURM_CPUS_ON_NODE": "16"}, "", 16),
        ({"SLURM_CPUS_ON_NODE": "16", "SLURM_CPUS_PER_TASK": "4"}, "", 4),
        ({"SLURM_CPUS_PER_TASK": "96"}, "", 48),
    ],
)
def test_a_job_takes_only_its_share_of_the_cores(variables, quota, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    monkeypatch.setattr(cores, "_CONTAINER_QUOTA", tmp_path / "cpu.max")
    (tmp_path / "cpu.max").write_text(quota)
    for name in ("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK"):
        monkeypatch.setenv(name, variables.get(name, ""))
    with cores.using_threads(64):
        assert Runtime.choose("cpu").threads == expected
        assert Runtime.choose("cpu", threads=50).threads == 50


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def shared_disk(request, tmp_path, monkeypatch):
    """A folder in which `flock` fails, as on Lustre mounted without it, or NFS with no daemon."""
    fcntl = pytest.importorskip("fcntl")
    shared, flock = tmp_path / "shared", fcntl.flock

    def refusing(file, operation):
        number = file if isinstance(file, int) else file.fileno()
        if Path(f"/proc/self/fd/{number}").readlink().is_relative_to(shared):
            raise OSError(request.param, os.strerror(request.param))
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", refusing)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("FILTERBENCH_CACHE", str(shared / "cache"))
    locks._warn_of_no_locks.cache_clear()
    return shared


def test_a_sweep_on_a_disk_with_no_locks_finishes_and_keeps_its_kernels(shared_disk, cli):
    printed = cli(*SWEEP, "compile=true", "latency=false", f"out={shared_disk / 'sweep'}")
    assert printed.count("has no locks") == 1
    assert set(read(shared_disk / "sweep/results.csv")["seed"]) == {0, 1}
    assert list(shared_disk.glob("cache/kernels/*.so"))


def test_jobs_on_one_machine_see_each_other_on_a_disk_with_no_locks(shared_disk):
    held, other, same = (locks.file_lock(shared_disk / name / "lock") for name in "aba")
    with held, other.acquire(blocking=False), pytest.raises(Timeout):
        same.acquire(blocking=False)
    gpus = {"cuda:0": "first", "cuda:1": "second"}
    with devices.take(shared_disk, gpus) as one, devices.take(shared_disk, gpus) as other:
        assert {one.device, other.device} == set(gpus)


@pytest.mark.parametrize(
    ("text", "system", "words"),
    [
        (r"C:\msys64\bin\gcc.exe -m64", "win32", [r"C:\msys64\bin\gcc.exe", "-m64"]),
        (r'"C:\My Tools\zig.exe" cc', "win32", [r"C:\My Tools\zig.exe", "cc"]),
        (r"C:\Users\O'Neil\gcc", "win32", [r"C:\Users\O'Neil\gcc"]),
        (r"/my\ tools/cc '-DA=a b'", "linux", ["/my tools/cc", "-DA=a b"]),
    ],
)
def test_a_compilers_command_is_split_as_its_system_would(text, system, words):
    assert split_command(text, system) == words


def test_a_compilers_path_may_have_spaces_and_no_quotes(tmp_path):
    (path := tmp_path / "my cc").touch(mode=0o700)
    assert split_command(str(path)) == [str(path)]


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"data=C:\logs\a.csv", r"data=C:\logs\a.csv"),
        ("filter=[ekf,ukf]", '"filter=[ekf,ukf]"'),
        ("data=R&D.csv", '"data=R&D.csv"'),
        ("out=my runs\\", r'"out=my runs\\"'),
        ('data="a b"', '"data=""a b"""'),
    ],
)
def test_a_printed_command_is_quoted_for_windows(word, typed):
    stored = shlex.join(["filterbench", "run", word])
    assert for_shell(stored, "win32") == f"filterbench run {typed}"
    assert for_shell(stored, "darwin") == stored


def test_windows_is_told_which_launcher_to_use(cli, monkeypatch):
    windows = type("System", (), {"platform": "win32"})
    monkeypatch.setattr("filterbench.bench.cli.sweeps.submitting.sys", windows)
    assert "launcher=workstation" in cli(*SWEEP, "hydra/launcher=submitit_local", fails=True)
