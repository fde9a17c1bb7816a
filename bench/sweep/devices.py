"""Spread the jobs that run at once over a machine's devices, and notice when they share one."""

import itertools
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import torch
from filelock import BaseFileLock, FileLock, Timeout

from filterbench.bench.core.disk.locks import lockable
from filterbench.bench.core.runtime import Runtime, placement


class DeviceLease(NamedTuple):
    device: str
    was_shared: Callable[[], bool]  # at any time since the device was taken


@contextmanager
def leasing(sweep: Path) -> Iterator[Mapping[str, DeviceLease]]:
    """Lease the devices that a job asks for, once it knows its size. Yield the leases by device."""
    leases: dict[str, DeviceLease] = {}

    def place(wanted: torch.device) -> torch.device:
        usable = candidates(str(wanted))
        if not (held := [device for device in leases if device in usable]):
            lease = stack.enter_context(take(sweep, usable))
            leases[lease.device], held = lease, [lease.device]
        return torch.device(held[0])

    with ExitStack() as stack:
        stack.callback(placement.reset, placement.set(place))
        yield leases


def candidates(device: str) -> dict[str, str]:
    """Map each device that a job may use to a name that is the same in every process."""
    chosen = Runtime.choose(device).device
    if chosen.type == "cpu":
        return {"cpu": "cpu"}
    indices = range(torch.cuda.device_count()) if chosen.index is None else [chosen.index]
    # Slurm numbers each job's GPUs from 0.
    return {f"cuda:{i}": str(torch.cuda.get_device_properties(i).uuid) for i in indices}


@contextmanager
def take(sweep: Path, devices: Mapping[str, str]) -> Iterator[DeviceLease]:
    """Take the least busy device. A lease is a file lock, so a killed job frees its own."""
    machine = lockable(sweep / ".devices" / socket.gethostname())
    with FileLock(machine / "choosing.lock"):
        busy = {device: _leases_held(machine / name) for device, name in devices.items()}
        device = min(busy, key=busy.__getitem__)
        folder = machine / devices[device]
        locks = (_try(folder / f"{number}.lease") for number in itertools.count())
        lease = next(lock for lock in locks if lock is not None)
        arrivals = folder / "arrivals"
        with arrivals.open("ab") as file:
            file.write(b".")
        before = arrivals.stat().st_size
    try:
        yield DeviceLease(device, lambda: busy[device] > 0 or len(arrivals.read_bytes()) > before)
    finally:
        lease.release()


def _leases_held(folder: Path) -> int:
    locks = [_try(path) for path in folder.glob("*.lease")]
    for lock in filter(None, locks):
        lock.release()
    return locks.count(None)


def _try(path: Path) -> BaseFileLock | None:
    lock = FileLock(path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return None
    return lock
