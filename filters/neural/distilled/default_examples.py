"""What the default network learns from: single steps along its teacher's path, and their scales.

A network that sees only such steps drifts once it feeds on its own beliefs. So some runs have
wilder measurements or lose some, and each belief is nudged while its successor stays the teacher's,
which teaches the network to return to the teacher's path. A teacher that holds nothing but its
belief can instead be asked again, from beliefs that are moved much further.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters import feasible
from filterbench.filters.assumptions import sensor_noise
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.learned_filter import Trainer, TrainingData, Weights
from filterbench.filters.neural.distilled import default_form
from filterbench.filters.neural.distilled.covariance_codes import CovarianceCode
from filterbench.filters.neural.distilled.examples import StepInputs, finite
from filterbench.filters.neural.learning.network import Scaling
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant

_GAPPY_RUNS, _GAP_CHANCE = 0.1, 0.3
_NOISY_RUNS, _MORE_NOISE = 0.15, 3.0  # at most, in the sensors' deviations
# Larger nudges would teach the network to distrust its own belief.
_NUDGE = 0.05  # of the teacher's deviations
_CODE_NUDGE = 0.1  # of the code's usual change in a step
_OF_THE_SPREAD = 0.3  # between runs, at most
_MOVE = 3.0  # deviations, where the teacher is asked again
_EARLY_ROWS = 10  # row k is drawn 1 + this / k times as often, since a start is unlike the rest
_CODE_WEIGHT = 0.3  # an error of 1 in the covariance's code counts as this many deviations
_RANGE_MARGIN = 0.05


class Examples(NamedTuple):
    """Each part of the training examples is `(channels, samples)`, and scaled."""

    inputs: Tensor
    jump: Tensor
    prediction: Tensor
    change: Tensor
    weight: Tensor  # of each squared error in `change`, and then in `prediction`


def roughened(model: Plant, data: TrainingData, generator: torch.Generator) -> TrainingData:
    """Lose measurements in the first runs, and add noise to those of the next."""
    y, runs = data.y.clone(), data.y.shape[-1]
    first, second = int(_GAPPY_RUNS * runs), int((_GAPPY_RUNS + _NOISY_RUNS) * runs)
    gappy, noisy = y[..., :first], y[..., first:second]
    lost = torch.rand(gappy.shape, generator=generator) < _GAP_CHANCE
    gappy.masked_fill_(lost.to(y.device), torch.nan)
    noise = _MORE_NOISE * torch.rand(noisy.shape[-1], generator=generator)
    noise = (noise * torch.randn(noisy.shape, generator=generator)).to(y)
    noisy += noise * linalg.diagonal(sensor_noise(model)).sqrt()[..., None]
    return data._replace(y=y)


def gather(
    model: Plant,
    trainer: Trainer,
    data: TrainingData,
    path: Estimate,
    count: int,
    components: int,
    coding: CovarianceCode,
    asked: Filter | None,
) -> tuple[Examples, Weights]:
    """Return up to `count` examples, and the weights that hold their scales.

    The `cov` of `path` is what `coding` keeps of the covariance.
    """
    steps, rows, (new_mean, new_cov, predicted) = _draw_steps(trainer, data, path, count)
    if asked is not None:
        steps = _moved(model, steps, trainer.generator)
        with torch.no_grad():
            new = asked.step(steps.model(model), Gaussian(steps.mean, steps.cov), steps.u, steps.y)[
                1
            ]
        new_mean, new_cov, predicted = _results(new, steps.y)
        usable = trainer.sample(finite(new_mean, new_cov, predicted), count)
        steps, new_mean, new_cov, predicted = pytrees.map_tensors(
            lambda part: part[..., usable], (steps, new_mean, new_cov, predicted)
        )
    codes = [coding.encode(cov) for cov in (steps.cov, new_cov)]
    basis, std = _basis(codes[1], components), codes[1][: len(new_mean)].exp()
    code, new_code = (default_form.components(basis, each) for each in codes)

    share = _room(path, coding.variances(steps.cov), rows) if asked is None else 0
    along, across, aside = (share * _draws(like, trainer.generator) for like in (std, std, code))
    along = coding.coloured(steps.cov, along)
    # Mostly within the covariance, and a little in the directions that have collapsed.
    mean = steps.mean + _NUDGE * (along + 0.1 * std * across)
    code = code + _CODE_NUDGE * (new_code - code).std(1, keepdim=True) * aside

    here = steps.model(model)
    mean = default_form.first_guess(coding, here, mean, steps.u)
    inputs, sensed = default_form.features(here, mean, code, steps.u), here.observe(mean)
    change = torch.cat([new_mean - mean, new_code - code])
    usable = trainer.sample(finite(inputs, sensed, change), count)
    parts = inputs, steps.y - sensed, predicted - sensed, change, std, torch.cat([code, new_code])
    examples, scales = _scaled(*(part[:, usable] for part in parts))
    return examples, scales | {"basis": basis} | coding.store()


def _draw_steps(
    trainer: Trainer, data: TrainingData, path: Estimate, count: int
) -> tuple[StepInputs, Tensor, list[Tensor]]:
    """Return random steps, their rows, and the mean, covariance and prediction that each gave."""
    steps, runs = StepInputs.along(data, path), data.y.shape[-1]
    after = [part[..., 1:, :].flatten(-2) for part in _results(path, data.y)]
    usable = trainer.sample(finite(steps.mean, steps.cov, *after), len(steps.time))
    chances = (1 + _EARLY_ROWS / (1 + usable.cpu() // runs)).double().cumsum(0)
    draws = chances[-1] * torch.rand(count, generator=trainer.generator).double()
    chosen = usable[torch.searchsorted(chances, draws).to(usable.device)]
    return steps.take(chosen), chosen // runs, [part[..., chosen] for part in after]


def _results(estimate: Estimate, y: Tensor) -> list[Tensor]:
    # Least squares on the measurement itself also finds its prediction.
    parts = estimate.mean, estimate.cov, y if estimate.predicted is None else estimate.predicted
    return [part for part in parts if part is not None]


def _moved(model: Plant, steps: StepInputs, generator: torch.Generator) -> StepInputs:
    push, stretch = (_MOVE * _draws(steps.mean, generator) for _ in range(2))
    mean = steps.mean + push * linalg.diagonal(steps.cov).clamp(min=0).sqrt()
    stretch = (0.05 * stretch).exp()
    return steps._replace(
        mean=feasible.clip(model, mean), cov=steps.cov * stretch * stretch[:, None]
    )


def _room(path: Estimate, variances: Tensor, rows: Tensor) -> Tensor:
    """Return the share of a full nudge that each step can bear.

    Runs that leave one wide prior differ by far less than their deviations. A full nudge would
    drown those differences, and the network would learn the average run.
    """
    assert path.mean is not None
    spread = (path.mean - path.mean.nanmedian(-1, keepdim=True).values).abs().nanmedian(-1).values
    full = _NUDGE * variances.sqrt()
    return (_OF_THE_SPREAD * spread[:, rows] / full).nan_to_num(1).amax(0).clamp(max=1)


def _draws(like: Tensor, generator: torch.Generator) -> Tensor:
    """Return perturbations, most small and a few of about 1, drawn for each channel by itself."""
    reach = torch.rand(like.shape[-1], generator=generator) ** 3
    return (reach * torch.randn(like.shape, generator=generator)).to(like)


def _basis(codes: Tensor, count: int) -> Tensor:
    """Return the codes' first principal axes, and their mean as the last column."""
    centre = codes.mean(1, keepdim=True)
    axes = torch.linalg.eigh((codes - centre) @ (codes - centre).T)[1]
    return torch.cat([axes[:, -count:], centre], dim=1).float()


def _scaled(
    inputs: Tensor, jump: Tensor, prediction: Tensor, change: Tensor, std: Tensor, codes: Tensor
) -> tuple[Examples, Weights]:
    into, jumps, changes = map(Scaling.standard, (inputs, prediction, change))
    size, innovation = len(std), (jump - prediction) / jumps.spread
    typical = innovation.abs().nanmean(1, keepdim=True)
    gain = torch.where(typical > 0, 0.5 / typical, 1)
    # An error in the mean counts in the teacher's own deviations, unless those are vanishing.
    weight = changes.spread[:size] / torch.maximum(std, 0.01 * changes.spread[:size])
    code_weight = (_CODE_WEIGHT * changes.spread[size:]).expand(-1, weight.shape[1])
    scaled = into.apply(inputs), jumps.apply(jump), jumps.apply(prediction), changes.apply(change)
    weight = torch.cat([weight, code_weight, gain.expand_as(jump)]).square()
    examples = Examples(*(part.float() for part in (*scaled, weight)))
    limits = {
        "gain": gain,
        # Not zero, which would be another kernel than that of the finished network.
        "misses": gain.new_full((size, 1), 1e-6),
        "input_range": _range(examples.inputs),
        "code_range": _range(torch.cat(codes.chunk(2), dim=1)),
        "surprise_limit": _range((innovation * gain).nan_to_num().abs())[1],
    }
    scalings = into.store("inputs") | jumps.store("jumps") | changes.store("changes")
    return examples, scalings | {name: value.float() for name, value in limits.items()}


def _range(samples: Tensor) -> Tensor:
    low, high = samples.aminmax(dim=1, keepdim=True)
    margin = _RANGE_MARGIN * (high - low) + 1e-6
    return torch.stack([low - margin, high + margin])
