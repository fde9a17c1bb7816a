"""Simulate the truth, a block of runs and a chunk of rows at a time.

It is always float64, so that the data do not depend on the filters' precision.
"""

import itertools
import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.scan import Scan
from filterbench.bench.compiler.runtime.signals import joined_rows, rows_of
from filterbench.bench.core.record import Chunk, Record, Tangents, joined
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.data.randomness import STREAMS, Counters, Stream, standard_normal
from filterbench.bench.data.tangents import tangents_at
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.checks import check_integrator, check_plant
from filterbench.bench.engine.dead_time import DeadTime, Past
from filterbench.bench.engine.memory import within_memory
from filterbench.filters.numerics.linalg import cholesky
from filterbench.plants import markov
from filterbench.plants.context import during, with_parameters
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.numerics.channels import Channels, stack, transform, with_run_axis
from filterbench.plants.plant import Plant
from filterbench.plants.signals import Moment, reads_state
from filterbench.plants.structure import (
    dead_times,
    is_markov,
    sensors_of,
    state_space,
    transition_chances,
)

log = logging.getLogger(__name__)

_PURPOSES = ("start", "process", "sensors", "inputs", "losses", "meters", "outliers", "modes")


class _State(NamedTuple):
    x: Tensor  # (states, runs)
    mode: Tensor  # (runs,)
    varied: dict[str, Tensor]
    past: Past | None = None  # of the inputs, if any truth has `delays`


class _Drive(NamedTuple):
    """These signals drive each row, `(channels, rows, runs)`. Noises are standard normal."""

    time: Tensor  # (rows,)
    u: Tensor | None  # until the excitation has given it
    process_noise: Tensor | Counters
    sensor_noise: Tensor | Counters
    noise_scale: Tensor | None = None  # of each reading, if some are outliers
    mode_draw: Tensor | None = None  # (rows, runs) from [0, 1), if the plant has `transitions`


class _Rows(NamedTuple):
    x: Tensor
    y: Tensor
    mode: Tensor | None
    broken: Tensor
    tangents: Tangents | None = None


class _Phase:
    """A phase is the truth between two faults."""

    def __init__(
        self, plant: Plant, compile: bool, longest_delay: float = 0.0, tangents: bool = False
    ) -> None:
        self._has_tangents = tangents
        self.plant, self.has_input_noise = plant, bool(plant.input_noise.any())
        self.dead_time = DeadTime(plant, longest_delay) if longest_delay else None
        shared = (name for name in ("Q", "R") if name not in plant.varied)
        self._factors = {name: _factor(getattr(plant, name)) for name in shared}
        # Chaos would blow a change of rounding up into another truth.
        self.scan = Scan(
            f"Plant {plant.name}", self._step, compile, exact=True, failed=lambda rows: rows.broken
        )

    def _step(self, state: _State, drive: _Drive) -> tuple[_State, _Rows]:
        x, plant = state.x, during(with_parameters(self.plant, state.varied), mode=state.mode)
        assert drive.u is not None
        u_now, u, past = drive.u, drive.u, state.past
        if self.dead_time and past:
            u_now, (past, u, pieces) = self.dead_time.at_row(past, u), self.dead_time.step(past, u)
            plant = during(plant, input_pieces=pieces)
        measured = during(plant, time=drive.time - plant.dt, u_now=u_now)
        y = measured.observe(x)
        noise = self._noise(plant, "R", drive.sensor_noise)
        y = y + (noise if drive.noise_scale is None else noise * drive.noise_scale)
        broken = ~(x.sum(0) + y.sum(0)).isfinite()
        row = _Rows(x, sensors_of(plant).read(y), state.mode if plant.modes else None, broken)
        plant = during(plant, time=drive.time)
        free = plant.advance(x, u, self._noise(plant, "Q", drive.process_noise))
        if self._has_tangents:
            row = row._replace(tangents=tangents_at(measured, plant, x, u, _clips(plant, free)))
        x = _confined(plant, free)
        mode = plant.switch(x).to(x.dtype)
        if drive.mode_draw is not None:
            mode = markov.draw(transition_chances(plant), plant.modes, mode, drive.mode_draw)
        return _State(x, mode, state.varied, past), row

    def _noise(self, plant: Plant, name: str, drawn: Tensor | Counters) -> Tensor:
        factor = self._factors[name] if name in self._factors else _factor(getattr(plant, name))
        return transform(factor, standard_normal(drawn, len(factor)))


class Simulation:
    def __init__(
        self,
        plant: Plant,
        scenario: Scenario,
        seed: int,
        plan: Plan,
        runtime: Runtime,
        purpose: str = "",
        noise: str = "host",
        tangents: bool = False,
    ) -> None:
        """With `tangents`, chunks hold the truth's Jacobians, and no warning is given again."""
        self._must_check_integrator = must_warn = not (purpose or tangents)
        if not isinstance(noise, str) or noise not in STREAMS:
            raise unknown_name("noise", noise, STREAMS)
        self._stream, self.seconds_on_host = STREAMS[noise], 0.0
        truths = scenario.truths(plant)
        if (last := max(truths)) >= plan.rows and must_warn:
            log.warning("The fault at step %d comes after the last, %d.", last, plan.rows - 1)
        for truth in truths.values():
            check_plant(truth, plan.runs)
            if truth.inputs and truth.excitation is None:
                raise InputError(f"{truth.name} has inputs, so simulating it needs an excitation.")
        longest_delay = max(max(dead_times(truth), default=0.0) for truth in truths.values())
        self._phases = {
            row: _Phase(
                truth.to(runtime.device, torch.float64), runtime.compile, longest_delay, tangents
            )
            for row, truth in truths.items()
        }
        self._dropout, self._seed, self._plan = scenario.dropout, seed, plan
        self._outliers, self._outlier_scale = scenario.outliers, scenario.outlier_scale
        self._device, self._purpose = runtime.device, purpose
        # On a CPU, each core already has a block of its own.
        self._spare_cores = 0 if runtime.device.type == "cpu" else runtime.threads

    def records(self) -> list[Record]:
        """Return every block whole, padding included."""

        def attempt(plan: Plan) -> list[Record]:
            return [joined(self.chunks(block, plan.chunk_rows)) for block in plan.blocks()]

        return within_memory(attempt, self._plan, self._device)

    def chunks(self, block: Block, chunk_rows: int) -> Iterator[Chunk]:
        streams = {
            p: self._stream(self._seed, self._purpose + p, block, self._device, self._spare_cores)
            for p in _PURPOSES
        }
        first_truth = block.narrow(self._phases[0].plant)
        x0 = _start(first_truth, streams["start"])
        state = _State(_confined(first_truth, x0), torch.full_like(x0[0], first_truth.mode0), {})
        if dead_time := self._phases[0].dead_time:
            state = state._replace(past=dead_time.start(state.x))
        signal = memory = None
        later = itertools.islice(self._chunk_rows(chunk_rows), 1, None)
        for (phase, rows), following in itertools.zip_longest(self._chunk_rows(chunk_rows), later):
            plant = block.narrow(phase.plant)
            if plant.excitation is not signal:
                signal, memory = plant.excitation, None
            state = state._replace(varied={name: getattr(plant, name) for name in plant.varied})
            time = torch.arange(rows.start, rows.stop, device=self._device).double() * plant.dt
            process = streams["process"].normal_rows(len(rows), plant.noise_size)
            drive = _Drive(
                time, None, process, streams["sensors"].normal_rows(len(rows), len(plant.outputs))
            )
            if following:
                _draw_ahead(streams, *following)
            if self._outliers:
                draws = streams["outliers"].uniform(len(rows), len(plant.outputs)).transpose(0, 1)
                scale = torch.ones_like(draws).masked_fill(
                    draws < self._outliers, self._outlier_scale
                )
                drive = drive._replace(noise_scale=scale)
            if is_markov(plant):
                drive = drive._replace(mode_draw=streams["modes"].uniform(len(rows)))
            # A controller needs each row's state before it can give that row's input.
            stride = 1 if reads_state(signal) else len(rows)
            parts = []
            for first in range(0, len(rows), stride):
                own = slice(first, first + stride)
                memory, u = _inputs(plant, memory, rows[own], state.x, streams["inputs"])
                if self._must_check_integrator:
                    self._must_check_integrator = False
                    check_integrator(during(plant, mode=state.mode), state.x, u[:, 0])
                state, made, _, _ = phase.scan(state, rows_of(drive, own)._replace(u=u))
                parts.append((u, made))
            u, made = joined_rows(parts) if parts[1:] else parts[0]
            if made.tangents and rows.start == 0:
                made.tangents.was_clipped[0] |= _clips(first_truth, x0)
            yield self._recorded(phase, plant, rows, time, u, made, streams)
        self.seconds_on_host += sum(stream.seconds_on_host for stream in streams.values())

    def _recorded(
        self,
        phase: _Phase,
        plant: Plant,
        rows: range,
        time: Tensor,
        u: Tensor,
        made: _Rows,
        streams: dict[str, Stream],
    ) -> Chunk:
        x, y, mode, broken, tangents = made
        if self._dropout:
            lost = streams["losses"].uniform(len(rows), len(y)).transpose(0, 1) < self._dropout
            y = y.masked_fill(lost, torch.nan)
        if rows.start == 0 and not plant.measured_at_start:
            y[:, 0] = torch.nan
        if phase.has_input_noise:
            u = u + transform(
                _factor(plant.input_noise),
                standard_normal(streams["meters"].normal_rows(len(rows), len(u)), len(u)),
            )
        plant = during(plant, time=time[:, None], mode=mode)
        signals = u, y, x, plant.quantities(x), mode
        return Chunk(
            rows.start,
            time,
            torch.full_like(time, plant.dt),
            *signals,
            broken=broken,
            plant=plant,
            tangents=tangents,
        )

    def _chunk_rows(self, chunk_rows: int) -> Iterator[tuple[_Phase, range]]:
        edges = [*(row for row in self._phases if row < self._plan.rows), self._plan.rows]
        for begin, end in itertools.pairwise(edges):
            for first in range(begin, end, chunk_rows):
                yield self._phases[begin], range(first, min(first + chunk_rows, end))


def _draw_ahead(streams: dict[str, Stream], phase: _Phase, rows: range) -> None:
    streams["process"].draw_ahead(len(rows), phase.plant.noise_size)
    streams["sensors"].draw_ahead(len(rows), len(phase.plant.outputs))


def _start(plant: Plant, draws: Stream) -> Tensor:
    x = with_run_axis(plant.x0, 1) + transform(_factor(plant.P0), draws.normal(len(plant.states)))
    if plant.true_x0 is not None:
        x = with_run_axis(plant.true_x0, 1).expand_as(x).contiguous()
    return x


def _confined(plant: Plant, x: Tensor) -> Tensor:
    return stack(plant.confine(state_space(plant).wrap(x)), x[0])


def _clips(plant: Plant, x: Tensor) -> Tensor:
    return ((_confined(plant, x) - state_space(plant).wrap(x)).abs() > 0).any(0)


def _inputs(plant: Plant, memory: Any, rows: range, x: Tensor, draws: Stream) -> tuple[Any, Tensor]:
    """Return the excitation's memory after `rows`, and its inputs `(inputs, rows, runs)`."""
    if plant.excitation is None:
        return memory, x.new_empty(0, len(rows), x.shape[-1])
    applied, before = [], None
    for row in rows:
        memory, emitted = plant.excitation.emit(memory, Moment(row, row * plant.dt, x, draws))
        applied.append(applied[-1] if emitted is before else _for_every_run(emitted, plant, x))
        before = emitted
    return memory, torch.stack(applied, dim=1)


def _factor(cov: Tensor) -> Tensor:
    return cholesky(with_run_axis(cov, 2)).squeeze(2).contiguous()


def _for_every_run(emitted: Channels, plant: Plant, x: Tensor) -> Tensor:
    u = emitted if isinstance(emitted, Tensor) else stack(emitted, x[0])
    if u.ndim != 2 or len(u) != len(plant.inputs):
        raise InputError(
            f"The excitation gives shape {tuple(u.shape)}, but {plant.name} needs "
            f"({len(plant.inputs)}, runs) for its inputs {list(plant.inputs)}."
        )
    return u.to(x.dtype).expand(-1, x.shape[-1])
