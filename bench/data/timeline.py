"""Fit a log's own time stamps to a plant: uneven intervals, gaps and repeats."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from filterbench.bench.core.record import Chunk, Record
from filterbench.bench.engine.blocks import Block
from filterbench.plants.context import during
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

MAX_ADDED_ROWS = 10_000_000
LONGEST_STEP = 1.5  # in sample times: the integrator was sized for one
JITTER = 0.25  # in sample times, that a discrete plant lets pass without a word


@dataclass(frozen=True)
class Timeline:
    """A record with empty rows added in its gaps, so that every step is about a sample long."""

    record: Record
    interval: Tensor | None  # (rows,), to the next row; None where all are one sample
    duration: Tensor  # (rows,), the log's own interval after each of its rows, and 0 in the gaps
    original: Tensor  # (original rows,), where each went

    @classmethod
    def of(cls, record: Record, plant: Plant, sample: float) -> Self:
        """`record` is checked, and its runs share their times. `sample` is from `sample_time`."""
        gaps = record.time.diff(append=record.time[-1:])
        if isinstance(plant, ContinuousPlant):
            pieces = torch.where(gaps > LONGEST_STEP * plant.dt, gaps / plant.dt, 1).round()
            even = ((gaps / pieces - plant.dt).abs()[:-1] <= 1e-6 * plant.dt).all()
        else:
            pieces = _whole_samples(gaps, sample)
            even = (gaps[:-1] > 0).all()
        if (added := pieces.sum() - len(pieces)) > MAX_ADDED_ROWS:
            raise InputError(
                f"The log's gaps take {added:.3g} steps of plant.dt={plant.dt:g}, past the limit "
                f"of {MAX_ADDED_ROWS:.0e}. The longest follows time "
                f"{record.time[gaps.argmax()]:.10g}. Is the time column in the plant's unit?"
            )
        counts = pieces.long()
        original = counts.cumsum(0) - counts
        interval = (gaps / pieces).repeat_interleave(counts)
        if added:
            record = _filled(record, counts, original, interval)
        duration = torch.zeros_like(interval)
        duration[original] = gaps
        duration[-1] = gaps[gaps > 0][-1] if gaps.any() else plant.dt
        return cls(record, None if even else interval, duration, original)

    def chunks(self, plant: Plant, block: Block, rows: int) -> Iterator[Chunk]:
        """Replay the record, so many `rows` at a time, on the plant's device."""
        record, device, plant = self.record, plant.x0.device, block.narrow(plant)

        def cut(signal: Tensor) -> Tensor:
            return block.take(signal[:, part].transpose(0, -1)).to(device)

        for first in range(0, len(record.time), rows):
            part = slice(first, first + rows)
            time, duration = record.time[part].to(device), self.duration[part].to(device)
            interval = None if self.interval is None else self.interval[part].to(device)
            optional = record.x, record.mode, record.y_std
            x, mode, y_std = (None if known is None else cut(known) for known in optional)
            truth = {} if x is None else during(plant, time=time[:, None]).quantities(x)
            u, y = cut(record.u), cut(record.y)
            yield Chunk(first, time, duration, u, y, x, truth, mode, interval, y_std=y_std)

    def burn_in(self, plant: Plant) -> int:
        """Convert the plant's `burn_in`, which counts the log's own rows, to the timeline's."""
        inside = plant.burn_in < len(self.original)
        return int(self.original[plant.burn_in]) if inside else len(self.record.time)


def _filled(record: Record, counts: Tensor, original: Tensor, interval: Tensor) -> Record:
    """Make `counts` rows of each. The added ones hold its input, and know nothing else."""
    source = torch.arange(len(counts)).repeat_interleave(counts)
    rank = torch.arange(len(source)) - original[source]

    def spread(signal: Tensor | None) -> Tensor | None:
        if signal is None:
            return None
        return signal[:, source].index_fill(1, rank.nonzero()[:, 0], torch.nan)

    y, x, mode, y_std = map(spread, (record.y, record.x, record.mode, record.y_std))
    time = record.time[source] + rank * interval
    return Record(y=y, u=record.u[:, source], x=x, time=time, mode=mode, y_std=y_std)


def sample_time(times: Sequence[Tensor], plant: Plant) -> float:
    """Return the time that one step stands for, given the times of each run."""
    gaps = torch.cat([time.diff() for time in times])
    if isinstance(plant, ContinuousPlant) or not (gaps > 0).any():
        return plant.dt
    usual = float(gaps[gaps > 0].median())
    ratio = usual / plant.dt
    # A sample time of 1 is the default, which says nothing about the log's unit of time.
    is_multiple = round(ratio) == 1 or (plant.dt != 1 and round(ratio) > 1)
    sample = plant.dt if is_multiple and abs(ratio - round(ratio)) <= JITTER else usual
    if sample != plant.dt:
        log.warning(
            "The log's rows are %g apart but plant.dt is %g. Each row is taken as one step.",
            usual,
            plant.dt,
        )
    pieces = _whole_samples(gaps, sample)
    if (off := (gaps > 0) & ((gaps / sample - pieces).abs() > JITTER)).any():
        log.warning(
            "%s moves in whole steps of %g, so %d uneven intervals were rounded, the first after "
            "time %.10g.",
            *(plant.name, sample, off.sum(), torch.cat([time[:-1] for time in times])[off][0]),
        )
    return sample


def _whole_samples(gaps: Tensor, sample: float) -> Tensor:
    """A discrete plant takes a whole number of steps between rows."""
    return (gaps / sample).round().clamp(min=1)
