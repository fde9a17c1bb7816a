"""Simulate the truth, a block of runs and a chunk of rows at a time.

It is always float64, so that the data do not depend on the filters' precision.
"""

import itertools
import logging
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.bench.compiler.compiling import FlatStep, compile_step
from filterbench.bench.core.record import Chunk, Record, joined
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.data.randomness import Stream
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.checks import check_integrator, check_plant
from filterbench.bench.engine.memory import within_memory
from filterbench.filters.kernels.linalg import cholesky
from filterbench.plants.channels import Channels, stack, transform, with_run_axis
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant
from filterbench.plants.signals import Moment

log = logging.getLogger(__name__)


class _Phase(NamedTuple):
    """The truth between two faults."""

    plant: Plant
    process_root: Tensor
    sensor_root: Tensor

    @classmethod
    def of(cls, plant: Plant) -> "_Phase":
        return cls(plant, _root(plant.Q), _root(plant.R))


class Simulation:
    def __init__(
        self,
        plant: Plant,
        scenario: Scenario,
        seed: int,
        plan: Plan,
        device: torch.device,
        purpose: str = "",
    ) -> None:
        truths = scenario.truths(plant)
        if (last := max(truths)) >= plan.rows:
            log.warning("The fault at step %d comes after the last, %d.", last, plan.rows - 1)
        for truth in truths.values():
            check_plant(truth, plan.runs)
            if truth.inputs and truth.excitation is None:
                raise InputError(f"{truth.name} has inputs, so simulating it needs an excitation.")
        self._truths = {row: truth.to(device, torch.float64) for row, truth in truths.items()}
        self._purpose = purpose
        self._steps: dict[tuple[int, int], FlatStep] = {}
        self._dropout, self._seed, self._plan, self._device = scenario.dropout, seed, plan, device

    def records(self) -> list[Record]:
        """Return every block whole, padding included."""

        def attempt(plan: Plan) -> list[Record]:
            return [joined(self.chunks(block)) for block in plan.blocks()]

        return within_memory(attempt, self._plan, self._device)

    def chunks(self, block: Block) -> Iterator[Chunk]:
        start, process, sensors, inputs, losses, meters = (
            Stream(self._seed, self._purpose + purpose, block, self._device)
            for purpose in ("start", "process", "sensors", "inputs", "losses", "meters")
        )
        phases = {row: _Phase.of(block.narrow(truth)) for row, truth in self._truths.items()}
        plant = phases[0].plant
        x = with_run_axis(plant.x0, 1) + transform(_root(plant.P0), start.normal(len(plant.states)))
        if plant.true_x0 is not None:
            x = with_run_axis(plant.true_x0, 1).expand_as(x).contiguous()
        x, mode = stack(plant.confine(x), x[0]), torch.full_like(x[0], plant.mode0)
        u, signal, memory = x[:0], None, None
        for phase, rows in self._chunk_rows():
            plant, process_root, sensor_root = phases[phase]
            if plant.excitation is not signal:
                signal, memory = plant.excitation, None
            varied = [getattr(plant, name) for name in plant.varied]
            time = torch.arange(rows.start, rows.stop, dtype=x.dtype, device=x.device) * plant.dt
            noise = process.normal(len(rows), plant.noise_size).contiguous()
            path, applied, modes = [], [], []
            for row, now, z in zip(rows, time, noise, strict=True):
                if plant.excitation is not None:
                    memory, emitted = plant.excitation.emit(
                        memory, Moment(row, row * plant.dt, x, inputs)
                    )
                    u = _for_every_run(emitted, plant, x)
                if row == 0 and block.first == 0 and not self._purpose:
                    check_integrator(plant.holding({"mode": mode}), x, u)
                path.append(x)
                applied.append(u)
                modes.append(mode)
                x, mode = self._advance(phase, x, u, process_root, z, now, mode, *varied)

            states = torch.stack(path, dim=1)
            true_mode = torch.stack(modes) if plant.modes else None
            plant = plant.holding({"time": time[:, None], "mode": true_mode})
            noise = sensors.normal(len(rows), len(plant.outputs)).transpose(0, 1)
            y = plant.holding({"time": plant.time - plant.dt}).observe(states) + transform(
                sensor_root, noise
            )
            broken = ~(states.sum(0) + y.sum(0)).isfinite()
            if self._dropout:
                lost = losses.uniform(len(rows), len(y)).transpose(0, 1) < self._dropout
                y = y.masked_fill(lost, torch.nan)
            if rows.start == 0 and not plant.measured_at_start:
                y[:, 0] = torch.nan
            recorded = torch.stack(applied, dim=1)
            if plant.input_noise.any():
                noise = meters.normal(len(rows), len(u)).transpose(0, 1)
                recorded = recorded + transform(_root(plant.input_noise), noise)
            signals = recorded, y, states, plant.quantities(states), true_mode
            duration = torch.full_like(time, plant.dt)
            yield Chunk(rows.start, time, duration, *signals, broken=broken, plant=plant)

    def _chunk_rows(self) -> Iterator[tuple[int, range]]:
        """Yield each chunk's rows, after the row at which its plant took over."""
        plan = self._plan
        edges = [*(row for row in self._truths if row < plan.rows), plan.rows]
        for phase, end in itertools.pairwise(edges):
            for first in range(phase, end, plan.chunk_rows):
                yield phase, range(first, min(first + plan.chunk_rows, end))

    def _advance(self, phase: int, *tensors: Tensor) -> list[Tensor]:
        if (key := (phase, tensors[0].shape[-1])) not in self._steps:
            plant = self._truths[phase]

            def step(
                x: Tensor, u: Tensor, root: Tensor, z: Tensor, *values: Tensor
            ) -> list[Tensor]:
                now = plant.holding(dict(zip(("time", "mode", *plant.varied), values, strict=True)))
                x = stack(now.confine(now.advance(x, u, transform(root, z))), x[0]).contiguous()
                return [x, now.switch(x).contiguous()]

            # Chaos would blow a change of rounding up into another truth, and only on the CPU does
            # compiled arithmetic round as eager does.
            self._steps[key] = (
                compile_step(f"Plant {plant.name}", step, tensors)
                if self._plan.compiled and self._device.type == "cpu"
                else step
            )
        return list(self._steps[key](*tensors))


def _root(cov: Tensor) -> Tensor:
    return cholesky(with_run_axis(cov, 2)).squeeze(2).contiguous()


def _for_every_run(emitted: Channels, plant: Plant, x: Tensor) -> Tensor:
    u = emitted if isinstance(emitted, Tensor) else stack(emitted, x[0])
    if u.ndim != 2 or len(u) != len(plant.inputs):
        raise InputError(
            f"The excitation gives shape {tuple(u.shape)}, but {plant.name} needs "
            f"({len(plant.inputs)}, runs) for its inputs {list(plant.inputs)}."
        )
    return u.expand(-1, x.shape[-1]).contiguous()
