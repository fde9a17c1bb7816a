"""From inputs as they were commanded to inputs as they reach a plant with dead times.

An input holds from its row to the next, and before the first row it equals its first value.
"""

import itertools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.bench.engine.feed import Feed
from filterbench.filters.numerics.delays import fill_missing
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.plant import InputPieces, Plant
from filterbench.plants.structure import dead_times

_SAME_TIME = 1e-4  # of a sample. Times this close differ only by round-off


class Past(NamedTuple):
    """The inputs of the rows before this one, newest first."""

    u: Tensor  # (rows, inputs, runs), NaN until the first step
    ages: Tensor | None = None  # (rows, runs), the time since each. None while the rows are even
    switches: Tensor | None = None  # (switches, runs), when the inputs changed in the last step


class DeadTime:
    def __init__(self, plant: Plant, longest: float = 0.0) -> None:
        """`longest` makes it remember further back than this plant's own delays need."""
        self._delays, self._dt = dead_times(plant) or (0.0,) * len(plant.inputs), plant.dt
        self._longest, self._slack = max(longest, *self._delays), _SAME_TIME * plant.dt
        self._is_continuous = isinstance(plant, ContinuousPlant)
        self._distinct = sorted({delay for delay in self._delays if delay})

    def start(self, like: Tensor, is_uneven: bool = False) -> Past:
        """Return the past of row 0. `like` is any signal `(channels, runs)`."""
        rows = max(math.ceil((self._longest - self._slack) / self._dt), 1)
        past = Past(like.new_full((rows, len(self._delays), like.shape[-1]), torch.nan))
        return self._enlarged(past, rows + 1, 2 * len(self._distinct)) if is_uneven else past

    def at_row(self, past: Past, u: Tensor) -> Tensor:
        """Return the inputs that act at the moment of a row whose own are `u`."""
        line, ages = self._line(past, u)
        is_waiting = ages[:-1, None] < self._delay_column(u) - self._slack
        return _blend(line, is_waiting.to(u.dtype))

    def step(
        self, past: Past, u: Tensor, interval: Tensor | None = None
    ) -> tuple[Past, Tensor, InputPieces]:
        """Leave a row whose inputs are `u`. Also return the mean of those that act in the step.

        With an `interval`, `past` must have its ages.
        """
        line, ages = self._line(past, u)
        arrivals, length = self._delay_column(u) - ages[:, None], self._length(interval, u)
        if past.ages is None:
            switches, after = self._even_switches(u), Past(line[:-1])
        else:
            assert past.switches is not None
            switches = self._uneven_switches(arrivals, length, len(past.switches))
            kept = torch.stack(switches) if switches else past.switches
            after = Past(line[:-1], ages[:-1] + length, kept)
            # A past that is too short must fail the run, and not quietly shorten the delay.
            line = torch.where(ages[-1] >= self._longest - 2 * self._slack, line, torch.nan)
        edges = [torch.zeros_like(length), *switches, length]
        mean = _mean(line, arrivals, edges[0], length)
        spans = itertools.pairwise(edges) if switches else ()
        pieces = ((end - begin, _mean(line, arrivals, begin, end) - mean) for begin, end in spans)
        return after, mean, tuple(pieces)

    def delayed(self, past: Past, row: Feed) -> tuple[Past, Feed, InputPieces]:
        """Take the step that reaches `row`, and return that row with the inputs that act."""
        past, u, pieces = self.step(past, row.u, row.interval)
        u_now = None if row.u_now is None else self.at_row(past, row.u_now)
        return past, row._replace(u=u, u_now=u_now), pieces

    def with_room(self, past: Past, intervals: Tensor) -> Past:
        """Return `past`, enlarged if steps of these `intervals` need more rows or switches."""
        steps = self._length(intervals, intervals).double().cpu()
        ages = self._ages(past)[:, 0].double().cpu()
        times = torch.cat([-ages.flip(0), steps.new_zeros(1), steps.cumsum(0)])
        ours = times[len(ages) :]
        oldest = torch.searchsorted(times, ours - self._longest + self._slack, right=True) - 1
        rows = int((torch.arange(len(ages), len(times)) - oldest).max())
        # Rows that bear the same time make one switch.
        moments, switches = times.unique(), torch.zeros_like(ours)
        for delay in self._distinct:
            before = torch.searchsorted(moments, ours[:-1] - delay + self._slack, right=True)
            inside = torch.searchsorted(moments, ours[1:] - delay - self._slack) - before
            switches[1:] += inside.clamp(min=0)
        # Each new size needs a new kernel, so sizes double.
        rows = rows if rows <= len(past.u) else max(rows, 2 * len(past.u))
        return self._enlarged(past, rows, int(switches.max()))

    def _enlarged(self, past: Past, rows: int, switches: int) -> Past:
        runs, known = past.u.shape[-1], len(past.u)
        so_far = 0 if past.switches is None else len(past.switches)
        order = torch.arange(max(rows, known), device=past.u.device).clamp(max=known - 1)
        count = max(switches * self._is_continuous, so_far)
        ages = self._ages(past).expand(-1, runs)
        return Past(past.u[order], ages[order], past.u.new_zeros(count, runs))

    def _line(self, past: Past, u: Tensor) -> tuple[Tensor, Tensor]:
        """Return the inputs and ages of this row and of those before it."""
        ages = self._ages(past)
        line = torch.cat([u.expand_as(past.u[0])[None], fill_missing(past.u, u)])
        return line, torch.cat([torch.zeros_like(ages[:1]), ages])

    def _ages(self, past: Past) -> Tensor:
        if past.ages is not None:
            return past.ages
        rows = torch.arange(1, len(past.u) + 1, dtype=past.u.dtype, device=past.u.device)
        return self._dt * rows[:, None]

    def _delay_column(self, like: Tensor) -> Tensor:
        return torch.stack([like.new_full((1,), delay) for delay in self._delays])

    def _length(self, interval: Tensor | None, like: Tensor) -> Tensor:
        if interval is None:
            return like.new_full((1,), self._dt)
        # A discrete plant takes a whole step, or none.
        return interval if self._is_continuous else self._dt * (interval > 0).to(like.dtype)

    def _even_switches(self, like: Tensor) -> list[Tensor]:
        times = [0.0]
        for time in sorted(delay % self._dt for delay in self._distinct if self._is_continuous):
            if times[-1] + self._slack < time < self._dt - self._slack:
                times.append(time)
        return [like.new_full((1,), time) for time in times[1:]]

    def _uneven_switches(self, arrivals: Tensor, length: Tensor, count: int) -> list[Tensor]:
        """Return the first `count` arrivals inside the step. Any left over lie at its end."""
        times = [torch.zeros_like(length)]
        for _ in range(count):
            is_next = (arrivals > times[-1] + self._slack) & (arrivals < length - self._slack)
            times.append(torch.where(is_next, arrivals, length).amin((0, 1)))
        return times[1:]


def _mean(line: Tensor, arrivals: Tensor, begin: Tensor, end: Tensor) -> Tensor:
    """Return the mean from `begin` to `end` of inputs that each act until the next arrives."""
    span = end - begin
    return _blend(line, ((arrivals[:-1] - begin) / torch.where(span > 0, span, 1)).clamp(0, 1))


def _blend(line: Tensor, waited: Tensor) -> Tensor:
    """`waited` is the share of the time for which each input but the oldest has yet to arrive."""
    edges = torch.cat([torch.ones_like(waited[:1]), waited, torch.zeros_like(waited[:1])])
    return ((edges[:-1] - edges[1:]) * line).sum(0)
