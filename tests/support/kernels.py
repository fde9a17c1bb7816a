"""A torch function as a kernel, with no check and no fallback in between."""

import torch

from filterbench.bench.compiler.runtime.compiled_step import CompiledStep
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


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
