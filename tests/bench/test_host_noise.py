"""Spare cores draw the default noise, and draw it ahead, without changing a number of it."""

import threading
import zlib

import numpy as np
import pytest
import torch

from filterbench.bench import Fault, Scenario
from filterbench.bench.core.record import joined
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.data.randomness import HostStream
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.plants import Linear

CPU = torch.device("cpu")


def in_one_call(seed, purpose, groups, rows, channels):
    keys = ((zlib.crc32(purpose.encode()), group) for group in groups)
    bits = (np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)) for key in keys)
    drawn = [np.random.Generator(each).standard_normal((rows, channels, 64)) for each in bits]
    return np.concatenate(drawn, -1).swapaxes(0, 1)


@pytest.mark.parametrize("spare_cores", [0, 1, 3, 16])
def test_the_numbers_do_not_depend_on_who_draws_them_or_when(spare_cores):
    stream, parts = HostStream(7, "process", Block(128, 300, 300), CPU, spare_cores), []
    for rows, is_ahead in (40, False), (25, True), (1, True), (9, False):
        if is_ahead:
            stream.draw_ahead(rows, 3)
        parts.append(stream.normal_rows(rows, 3))
    expected = in_one_call(7, "process", range(2, 7), 75, 3)[..., :300]
    np.testing.assert_array_equal(torch.cat(parts, 1), expected)


def test_the_cores_draw_side_by_side():
    meeting = threading.Barrier(3, timeout=60)
    stream = HostStream(0, "process", Block(0, 192, 192), CPU, spare_cores=3)
    assert stream._draw(lambda _, out: out.fill(meeting.wait()), (40,)).unique().tolist() == [
        0,
        1,
        2,
    ]


def test_the_next_chunk_is_begun_before_this_one_is_handed_over(monkeypatch):
    runtime, block = Runtime.choose("cpu", compile=False), Block(0, 130, 130)
    scenario = Scenario(faults=[Fault(7, {"R": 4.0})], dropout=0.1, outliers=0.1)
    simulation = Simulation(Linear(), scenario, 3, Plan(130, 12, 130, 5, range(130)), runtime)
    alone = joined(simulation.chunks(block, 5))

    begun, start = [], HostStream._start

    def noting(stream, draw, shape):
        if stream._key == zlib.crc32(b"process"):
            begun.append(shape[0])
        return start(stream, draw, shape)

    monkeypatch.setattr(HostStream, "_start", noting)
    simulation._spare_cores = 2  # as on a GPU
    chunks = simulation.chunks(block, 5)
    first = next(chunks)
    assert begun == [5, 2]
    ahead = joined([first, *chunks])
    assert begun == [5, 2, 5]
    torch.testing.assert_close(
        (ahead.x, ahead.y), (alone.x, alone.y), rtol=0, atol=0, equal_nan=True
    )
