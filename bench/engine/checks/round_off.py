"""Warn of a model whose clock, small changes or large offsets float32 cannot hold."""

import logging
import math
from collections.abc import Collection
from typing import NamedTuple, cast

import torch
from torch import Tensor

from filterbench.bench.engine.checks.trial import first_run
from filterbench.plants.context import during
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.channels import clip
from filterbench.plants.numerics.roots import jacobians
from filterbench.plants.plant import Plant
from filterbench.plants.structure import measure_arguments, state_space

log = logging.getLogger(__name__)

_EPSILON = torch.finfo(torch.float32).eps
_MOST_STEPS = 2**32  # that exported code can count
_SAMPLED_ROWS = 32
_SPANS, _TIMES_IN_A_SPAN = 32, 64
_CLOCK_ERROR = 1e-3  # of all that the time does to a signal
_LOST_SHARE = 0.01  # of a state's change
_LOST_SPACINGS = 4  # of float32, which the losses must add up to


class _Samples(NamedTuple):
    x: Tensor  # (states, samples)
    u: Tensor  # (inputs, samples)
    time: Tensor  # (samples,)


@torch.no_grad()
def check_round_off(
    model: Plant,
    dtype: torch.dtype,
    x: Tensor,
    u: Tensor,
    time: Tensor | None = None,
    end: float | None = None,
    compensated: Collection[int] = (),
) -> None:
    """Judge by the estimates `x` and inputs `u`, `(channels, rows)`, at the start of a run.

    Those rows are at `time`, or else a sample apart. The run lasts until `end`, or else for ever.
    The `compensated` states lose no change, however small.
    """
    if dtype != torch.float32:
        return
    model, x, u = first_run(model), x.to("cpu", torch.float64), u.to("cpu", torch.float64)
    time = torch.arange(x.shape[1]).double() * model.dt if time is None else time.cpu().double()
    if not len(rows := torch.cat([x, u, time[None]]).isfinite().all(0).nonzero()[:, 0]):
        return
    rows = rows[torch.linspace(0, len(rows) - 1, min(len(rows), _SAMPLED_ROWS)).long()]
    samples = _Samples(x[:, rows], u[:, rows], time[rows])
    end = _MOST_STEPS * model.dt if end is None else end
    model = during(model, time=samples.time[0])
    for check in (
        lambda: _check_clock(model, samples, end),
        lambda: _check_changes(model, samples, end, compensated),
        lambda: _check_resolution(model, samples),
    ):
        try:
            check()
        except Exception as error:  # such as a table that ends, which must not cost the results
            log.warning("Whether float32 suits %s could not be judged: %s", model.name, error)


def _check_clock(model: Plant, samples: _Samples, end: float) -> None:
    """Move the time by its round-off, at ever later times, and see what that does."""
    x, u, start = samples.x[:, :1], samples.u[:, :1], float(samples.time[0])
    if not _reads_time(model, x, u):
        return
    steps = max((end - start) / model.dt, 1)
    counts = torch.logspace(0, math.log10(steps), _SPANS * _TIMES_IN_A_SPAN, dtype=x.dtype)
    times = start + model.dt * (counts - 1)

    def signals(time: Tensor) -> Tensor:
        timed = during(model, time=time)
        return torch.cat([timed.advance(x, u), timed.observe(x, u)])[:, 0]

    exact, rounded = (
        torch.vmap(signals)(each).view(_SPANS, _TIMES_IN_A_SPAN, -1).nan_to_num()
        for each in (times, times * (1 + _EPSILON))
    )
    swing = exact.amax(1).cummax(0).values - exact.amin(1).cummin(0).values
    allowed = _CLOCK_ERROR * swing + 4 * _EPSILON * exact.abs().amax(1)
    if len(wrong := ((rounded - exact).abs().amax(1) > allowed).nonzero()):
        span, channel = wrong[0].tolist()
        log.warning(
            "In float32, %s goes wrong after %s: it depends on the time, which then has too few "
            "digits. Use float64, or give the plant what it needs of the time, such as a phase, "
            "as an input.",
            (*model.states, *model.outputs)[channel],
            _as_time(model, float(times[span * _TIMES_IN_A_SPAN])),
        )


def _reads_time(model: Plant, x: Tensor, u: Tensor) -> bool:
    timeless = during(model, time=cast(Tensor, None))  # any use of it raises
    try:
        timeless.advance(x, u)
        timeless.measure(*measure_arguments(model, x, u))
    except Exception:
        return True
    return False


def _check_changes(
    model: Plant, samples: _Samples, end: float, compensated: Collection[int]
) -> None:
    """Each sum may lose half the spacing of float32. Those losses add up for as long as the state
    remembers them, and they grow with a state that only accumulates."""
    x, u, time = samples
    moves = torch.stack(
        [
            during(model, time=now).advance(x[:, [row]], u[:, [row]])[:, 0] - x[:, row]
            for row, now in enumerate(time)
        ],
        1,
    )
    start, size = float(time[0]), len(x)
    slopes = jacobians(lambda z: model.advance(z, u[:, :1]), x[:, :1])[0]
    feedback = (slopes - torch.eye(size)).abs()
    counts = torch.logspace(0, math.log10(max((end - start) / model.dt, 1)), 256, dtype=x.dtype)
    sums = model.substeps if isinstance(model, ContinuousPlant) else 1

    accumulates = feedback.amax(0) < 1e-8
    accumulates[list(state_space(model).angles)] = False
    drift = torch.where(accumulates, moves.mean(1), 0)
    values = clip(x[:, :1] + drift[:, None] * counts, model.lower, model.upper).abs()
    values = values.maximum(x.abs().median(1, keepdim=True).values)  # (states, counts)
    spacing = _spacing(values)
    lost = moves.abs()[:, None].minimum(sums * spacing[..., None] / 2).mean(-1)
    change = moves.abs().mean(1)
    remembered = counts.minimum(1 / feedback.diagonal()[:, None])
    is_wrong = lost > _LOST_SHARE * change[:, None]
    is_wrong &= lost * remembered > _LOST_SPACINGS * sums * spacing
    is_wrong[list(compensated)] = False
    for state in is_wrong.any(1).nonzero()[:, 0].tolist():
        first = int(is_wrong[state].nonzero()[0])
        log.warning(
            "In float32, %s goes wrong after %s, unless readings correct it: it changes by %.2g in "
            "a step, and at a value of %.3g up to %.0f%% of that is rounded away. Use float64, or "
            "count it from a nearer origin.",
            *(model.states[state], _as_time(model, start + model.dt * float(counts[first]))),
            *(change[state], values[state, first], 100 * lost[state, first] / change[state]),
        )


def _check_resolution(model: Plant, samples: _Samples) -> None:
    """A state or a reading may be so large that its last digit is more than a sensor's noise."""
    x, u, time = samples
    deviation = model.R.diagonal().sqrt()[:, None]
    view = jacobians(lambda z: model.observe(z, u[:, :1]), x[:, :1])[0].abs()
    seen = torch.where(deviation > 0, view / deviation, 0).amax(0)[:, None]
    y = model.observe(x, u)
    ratios = torch.cat([seen * _spacing(x), torch.where(deviation > 0, _spacing(y) / deviation, 0)])
    if len(coarse := (ratios.T > 1).nonzero()):
        row, channel = coarse[0].tolist()
        value = torch.cat([x, y])[channel, row]
        log.warning(
            "In float32, %s goes wrong after %s: at a value of %.3g it moves in steps of %.2g, "
            "which is coarser than the sensors' noise. Use float64, or count it from a nearer "
            "origin.",
            *((*model.states, *model.outputs)[channel], _as_time(model, float(time[row]))),
            *(value, _spacing(value)),
        )


def _spacing(values: Tensor) -> Tensor:
    """Return the distance between the numbers of float32 near `values`."""
    return _EPSILON * values.abs().log2().floor().exp2()


def _as_time(model: Plant, time: float) -> str:
    return f"time {time:.3g} {model.units.get('time', '')}".strip()
