"""A torch function as a kernel, with no check and no fallback in between."""

import torch

from filterbench.bench import simulate
from filterbench.bench.compiler.runtime.compiled_step import CompiledStep
from filterbench.bench.compiler.runtime.signals import row_at, rows_of
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed
from filterbench.plants.numerics import pytrees


def traced(function, *arguments, exact=True):
    """Each argument is `(..., runs)`. Return the step, and its signals of one row."""
    signals = pytrees.map_tensors(lambda part: part.unsqueeze(-2), arguments)
    return CompiledStep(lambda state, row: (state, function(*row)), (), signals, exact), signals


def on_kernel(function, *arguments, exact=True):
    step, signals = traced(function, *arguments, exact=exact)
    outputs = step.run(step.kernel(arguments[0].shape[-1]), (), signals).outputs
    return pytrees.map_tensors(lambda part: part.squeeze(-2), outputs)


def program_of(function, *shapes):
    return traced(function, *(torch.ones(*shape, 3).double() for shape in shapes))[0].program


def driven(plant, method, runs=3, rows=1, dtype=torch.float64):
    """Return a filter's traced step, its first state, the later rows, and the step on torch."""
    record = simulate(plant, runs=runs, steps=rows, compile=False)
    driver = Driver(method, plant.to("cpu", dtype), False)
    u, y = (signal.permute(2, 1, 0).to(dtype).contiguous() for signal in (record.u, record.y))
    feed = Feed.lagged(Feed(record.time.to(dtype), None, u, y))
    state, _ = driver.start(driver.begin(Block(0, runs, runs)), row_at(feed, 0))
    feed = rows_of(feed, slice(1, None))
    return CompiledStep(driver.step, state, feed, exact=False), state, feed, driver.step


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
