"""What a plant does on fixed probes, which shows a change that its text and settings do not."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.checks.trial import RUNS, on_trial, some_inputs
from filterbench.plants.context import during
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.channels import clip
from filterbench.plants.plant import Plant

_SIMULATED_ROWS = 3
# How far each probe strays from x0, in units of a state's size, and when, as a share of a run.
_PROBES = ((0.01, 0.0), (0.3, 0.37), (10.0, 0.91))
_BITS = 32  # of each number that count, so that another processor's round-off does not


def responses(plant: Plant, model: Plant) -> Iterator[bytes]:
    """Yield the start of a training run, and what the methods of both plants give."""
    yield _outcome(partial(_simulated, plant))
    for each in (plant, model):
        for distance, share in _PROBES:
            yield from map(_outcome, _calls(on_trial(each), distance, share))


def _simulated(plant: Plant) -> list[Any]:
    """Simulate a little, since only that calls `training_plant` and its input signals."""
    plan = Plan(RUNS, _SIMULATED_ROWS, RUNS, _SIMULATED_ROWS, range(RUNS))
    trained_on = plant.to("cpu", torch.float64).training_plant(RUNS)
    simulation = Simulation(trained_on, Scenario(), 0, plan, Runtime.choose("cpu", compile=False))
    return [(c.u, c.y, c.truth) for c in simulation.chunks(Block(0, RUNS, RUNS), _SIMULATED_ROWS)]


def _calls(plant: Plant, distance: float, share: float) -> list[Callable[[], Any]]:
    generator = torch.Generator().manual_seed(0)

    def around(centre: Tensor, size: Tensor) -> Tensor:
        draws = torch.randn(len(size), RUNS, generator=generator, dtype=torch.float64)
        return centre[:, None] + distance * torch.where(size > 0, size, 1)[:, None] * draws

    x = around(plant.x0, plant.x0.abs() + plant.P0.diagonal().sqrt())
    x, noise = clip(x, plant.lower, plant.upper), plant.Q.diagonal().sqrt()
    u, w = some_inputs(plant), around(0 * noise, noise)
    modes = x.new_tensor(plant.modes or (plant.mode0,))
    time = x.new_tensor(round(share * plant.steps) * plant.dt)
    plant = during(plant, time=time, mode=modes[torch.arange(RUNS) % len(modes)])
    of_state = plant.switch, plant.confine, plant.constraints, plant.quantities
    return [
        partial(plant.advance, x, u, w),
        partial(plant.observe, x, u),
        partial(plant.drivers, u),
        *(partial(method, x) for method in of_state),
    ]


@torch.no_grad()
def _outcome(call: Callable[[], Any]) -> bytes:
    try:
        return b"".join(map(_rounded, pytrees.tensors(call())))
    except Exception as error:  # a probe may lie where the plant does not hold
        return type(error).__name__.encode()


def _rounded(values: Tensor) -> bytes:
    fraction, exponent = np.frexp(values.double().nan_to_num(0.123, 1e300, -1e300).numpy())
    return (np.ldexp(np.round(np.ldexp(fraction, _BITS)), exponent - _BITS) + 0.0).tobytes()
