"""Gather what the bound needs from a block's true states, chunk by chunk."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.scan import Scan
from filterbench.bench.core.record import Chunk, Tangents
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.engine.blocks import Block
from filterbench.bench.scoring.bound import Bound, RowMeans, differs, joined, weighted_square
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import (
    Gaussian,
    Linearisation,
    condition_with_gain,
    present_cholesky,
)
from filterbench.plants.errors import InputError
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant
from filterbench.plants.signals import reads_state
from filterbench.plants.structure import sensors_of

_MOST_NUMBERS = 1e8  # in one of the means, which are kept for every row


class Bounding:
    """This holds what all the blocks of a job share in computing its bound."""

    def __init__(
        self, asked: Any, plant: Plant, scenario: Scenario, runs: int, rows: int, compile: bool
    ) -> None:
        if asked is not True and asked != "along_truth":
            raise InputError(f"bound must be true, false or along_truth, not {asked!r}.")
        truths = list(scenario.truths(plant).values())
        if any(_is_singular(with_run_axis(truth.R, 2)) for truth in truths):
            raise InputError("bound needs noise on every sensor, and plant.R is singular.")
        if rows * len(plant.states) ** 2 > _MOST_NUMBERS:
            raise InputError(f"steps={rows - 1} is too many for a bound on {plant.name}.")
        self.truth, self.burn_in = truths[0], plant.burn_in
        caveats = {
            "asked": asked is not True,
            "modes": bool(plant.modes),
            "noise": any({"R", "P0"} & {*truth.varied} for truth in truths),
            "controller": any(reads_state(truth.excitation) for truth in truths),
            "one run": runs == 1 and plant.linear_form() is None,
        }
        self.caveats = {name for name, holds in caveats.items() if holds}
        self.remarks = _remarks(plant, scenario, truths)
        self.scan = Scan(f"The bound of {plant.name}", _follow_truth, compile)


class BlockBounding:
    def __init__(self, job: Bounding, block: Block, device: torch.device) -> None:
        self._job, self._runs, self._caveats = job, block.wanted, set(job.caveats)
        start = with_run_axis(block.narrow(job.truth).P0, 2).to(device)
        self._start = start * (job.truth.true_x0 is None)
        self._cov = self._start.expand(-1, -1, block.size)
        self._chunks: list[RowMeans] = []
        self._last_caveats: set[str] = set()

    def add(self, chunk: Chunk) -> None:
        assert chunk.tangents is not None
        self._cov, outputs, _, _ = self._job.scan(self._cov, (chunk.tangents, chunk.y))
        tangents, is_measured = chunk.tangents, (chunk.y == chunk.y).any(0).double()
        parts = tangents.transition, tangents.process_noise, *outputs, is_measured
        parts = tuple(part[..., : self._runs] for part in parts)
        totals = [part.reshape(-1, *part.shape[-2:]).sum(0) for part in parts]
        is_sound = torch.stack(totals).sum(0).isfinite()
        runs = is_sound.sum(-1).double()

        def mean(part: Tensor) -> Tensor:
            return torch.where(is_sound, part, 0).sum(-1) / runs.clamp(min=1)

        transition, noise, *others = map(mean, parts)
        gaps = torch.where(is_sound, parts[0] - transition[..., None], 0)
        centres = (part[..., None].expand_as(gaps).flatten(2) for part in (transition, noise))
        squares, leaks = weighted_square(gaps.flatten(2), *centres)
        self._chunks.append(RowMeans(runs, transition, mean(squares.view_as(gaps)), noise, *others))
        in_steps = {
            "leak": leaks.view_as(is_sound),
            "noise": differs(noise[..., None], parts[1]) & is_sound,
        }
        # The step that leaves a job's last row plays no part.
        self._caveats |= self._last_caveats | {n for n, rows in in_steps.items() if rows[:-1].any()}
        self._last_caveats = {name for name, rows in in_steps.items() if rows[-1].any()}
        if tangents.was_clipped[..., : self._runs].any():
            self._caveats.add("clipped")
        if chunk.broken is not None and (~is_sound & ~chunk.broken[..., : self._runs]).any():
            self._caveats.add("slope")

    def finish(self) -> Bound:
        job, start = self._job, self._start[..., 0].cpu()
        means, caveats = joined(self._chunks), frozenset(self._caveats)
        return Bound(list(job.truth.states), start, job.burn_in, means, caveats, job.remarks)


def _follow_truth(cov: Tensor, row: tuple[Tangents, Tensor]) -> tuple[Tensor, tuple[Tensor, ...]]:
    """Step a Kalman covariance, and also return the row's information and variances."""
    tangents, y = row
    white = linalg.solve_lower(present_cholesky(tangents.sensor_noise, y), tangents.sensor)
    sensor = Linearisation(torch.zeros_like(y), tangents.sensor, tangents.sensor_noise)
    cov = condition_with_gain(Gaussian(torch.zeros_like(cov[0]), cov), sensor, y)[0].cov
    moved = linalg.symmetrise(linalg.sandwich(tangents.transition, cov) + tangents.process_noise)
    return moved, (linalg.matmul(linalg.transpose(white), white), linalg.diagonal(cov))


def _is_singular(cov: Tensor) -> bool:
    return bool((linalg.diagonal(linalg.cholesky(cov)) == 0).any())


def _remarks(plant: Plant, scenario: Scenario, truths: Sequence[Plant]) -> list[str]:
    is_wrong = scenario.truth or scenario.model or scenario.faults
    hindrances = {
        "the filters' model differs from the truth": is_wrong or plant.assumed_model() is not plant,
        "readings are lost at random": scenario.dropout,
        "there are outliers": scenario.outliers,
        "a sensor saturates": any(sensors_of(truth).limits for truth in truths),
        "the inputs are recorded with noise": any(truth.input_noise.any() for truth in truths),
    }
    remarks = []
    if found := [text for text, holds in hindrances.items() if holds]:
        remarks.append(f"It may be out of any filter's reach, since {' and '.join(found)}.")
    if truths[0].true_x0 is not None:
        remarks.append("It assumes that the start is known, and the filters do not know it.")
    return remarks
