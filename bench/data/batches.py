"""A record whose runs may each have their own length and times."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor

from filterbench.bench.core.record import Chunk, Record
from filterbench.bench.data.timeline import MAX_ADDED_ROWS, Timeline, sample_time
from filterbench.bench.engine.blocks import Block
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant


@dataclass(frozen=True)
class Batches:
    """Runs that share their times move together. Otherwise each is a block of its own."""

    record: Record  # checked, with no rows added
    timelines: list[Timeline]  # one for all runs, or one for each

    @classmethod
    def of(cls, record: Record, plant: Plant) -> Self:
        if not isinstance(record, Record):
            raise InputError(f"Expected a Record, as read_log gives, not {type(record).__name__}.")
        record = record.checked(plant)
        is_shared = record.lengths is None and record.time.ndim == 1
        parts = [record] if is_shared else [_run(record, run) for run in range(len(record.y))]
        sample = sample_time([part.time for part in parts], plant)
        timelines = []
        for part in parts:
            timelines.append(Timeline.of(part, plant, sample))
            # Estimates are kept as if every run were as long as the longest.
            if (len(timelines[-1].duration) - len(part.time)) * len(parts) > MAX_ADDED_ROWS:
                raise InputError(
                    f"The gaps in these {len(parts)} runs are past the limit of "
                    f"{MAX_ADDED_ROWS:.0e} steps. Is the time column in the plant's unit?"
                )
        if any(each.interval is not None for each in timelines):  # so that one kernel serves all
            timelines = [_with_interval(each, plant) for each in timelines]
        return cls(record, timelines)

    @property
    def rows(self) -> int:
        """This counts the rows of the longest run, with those that were added in its gaps."""
        return max(len(timeline.duration) for timeline in self.timelines)

    @property
    def move_together(self) -> bool:
        return len(self.timelines) == 1

    def timeline(self, run: int) -> Timeline:
        return self.timelines[0 if self.move_together else run]

    def chunks(self, plant: Plant, block: Block, rows: int) -> Iterator[Chunk]:
        return self.timeline(block.first).chunks(plant, block, rows)

    def burn_ins(self, plant: Plant) -> list[int]:
        return [self.timeline(run).burn_in(plant) for run in range(len(self.record.y))]

    def in_own_rows(self, signal: Tensor) -> Tensor:
        """Cut `(runs, rows, ...)` down to the record's rows, with NaN past the end of a run."""
        if self.move_together and self.rows == len(self.timelines[0].original) == self._length:
            return signal
        own = signal.new_full((len(signal), self._length, *signal.shape[2:]), torch.nan)
        for index, timeline in enumerate(self.timelines):
            runs = slice(None) if self.move_together else slice(index, index + 1)
            own[runs, : len(timeline.original)] = signal[runs, timeline.original]
        return own

    def own_row(self, run: int, row: int) -> int:
        """Return the first of the record's rows that is not before `row`."""
        return int(torch.searchsorted(self.timeline(run).original, row))

    @property
    def _length(self) -> int:
        return self.record.y.shape[1]


def _run(record: Record, run: int) -> Record:
    rows = slice(record.lengths[run] if record.lengths else None)
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    values["time"] = record.time.expand(len(record.y), -1)
    own = {k: v[run : run + 1, rows] for k, v in values.items() if isinstance(v, Tensor)}
    return Record(**own | {"time": own["time"][0]})


def _with_interval(timeline: Timeline, plant: Plant) -> Timeline:
    if timeline.interval is not None:
        return timeline
    return replace(timeline, interval=torch.full_like(timeline.duration, plant.dt))
