"""Refuse a plant whose physics cannot work, and warn of one that will mislead."""

import functools
import logging
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.core.user_traceback import (
    defined_at,
)
from filterbench.bench.engine.checks.trial import (
    RUNS,
    attempt,
    check_finite,
    is_ours,
    on_trial,
    some_inputs,
)
from filterbench.plants import legacy
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.numerics.channels import stack, with_run_axis
from filterbench.plants.plant import Plant
from filterbench.plants.structure import has_own_measure, measure_arguments

log = logging.getLogger(__name__)

_POINTS = 11


@torch.inference_mode(False)  # or tensors keep no count of their changes
def check_plant(plant: Plant, runs: int | None = None) -> None:
    if not isinstance(plant, Plant):
        raise InputError(f"Expected a plant such as Cstr(), not {plant!r}.")
    for name in plant.varied:
        if runs is not None and (count := getattr(plant, name).shape[-1]) != runs:
            raise InputError(f"{name} has values for {count} runs, but the job has {runs}.")
    _warn_once_of_misspellings(type(plant))
    _try_all_physics(on_trial(plant))


@torch.inference_mode(False)
def check_precision(plant: Plant, dtype: torch.dtype) -> None:
    """Refuse physics that works in float64, but not in `dtype`."""
    if dtype != torch.float64 and not is_ours(plant):
        _try_all_physics(on_trial(plant, dtype))


def _try_all_physics(plant: Plant) -> None:
    x = with_run_axis(plant.x0, 1)[:, None].expand(-1, _POINTS, RUNS)
    u, w = some_inputs(plant).to(x), x.new_zeros(len(plant.disturbances), 1)
    if isinstance(plant, ContinuousPlant):
        _try_physics(plant, "derivative", (x, u, w), plant.states)
    _try_physics(plant, "step", (x, u, w), plant.states)
    if has_own_measure(plant):
        _try_physics(plant, "measure", measure_arguments(plant, x, u), plant.outputs)
    _try_physics(plant, "confine", (x,), plant.states)


def check_parameters(plant: Plant, names: Iterable[str]) -> None:
    """Warn of any of `names`, which are about to change, that the user's physics does not read."""
    if is_ours(plant):
        return
    parameters = plant.parameters()
    if not (own := [name for name in names if name in parameters and not hasattr(Plant, name)]):
        return
    read = {"x0", "P0", "Q", "R"}

    def watching(self: Plant, name: str) -> Any:
        read.add(name)
        return object.__getattribute__(self, name)

    plant, kind = on_trial(plant), type(plant)
    plant.__class__ = type("Watched", (kind,), {"__getattribute__": watching})
    x = plant.advance(with_run_axis(plant.x0, 1).expand(-1, RUNS), some_inputs(plant))
    for function in (plant.observe, plant.switch, plant.confine, plant.quantities):
        function(x)
    for name in own:
        if name not in read:
            _warn_once_of(kind, name)


@functools.cache
def _warn_once_of(kind: type, name: str) -> None:
    log.warning(
        "%s never reads self.%s in its physics, so changing or estimating it does nothing. "
        "Work out what follows from it there, or in a property.",
        *(kind.__name__, name),
    )


@functools.cache
def _warn_once_of_misspellings(kind: type) -> None:
    for name, meant in legacy.misspelt(kind):
        log.warning("Nothing reads %s.%s. Did you mean %s?", kind.__name__, name, meant)


def _try_physics(
    plant: Plant, method: str, arguments: tuple[Tensor, ...], names: tuple[str, ...]
) -> None:
    function, own = getattr(plant, method), [argument.clone() for argument in arguments]
    work = functools.partial(function, *own)
    result, x = attempt(function, work, own), arguments[0]
    try:
        channels = stack(result, x[0])
    except (TypeError, ValueError, RuntimeError):
        channels = x.new_empty(())
    if channels.shape != (len(names), _POINTS, RUNS):
        described = _describe(result)
        hint = "Use torch in place of NumPy, and Lookup for a table. " * ("ndarray" in described)
        raise InputError(
            f"{type(plant).__name__}.{method} must return one channel for each of {list(names)}, "
            f"each shaped like x[0]. For x of shape {tuple(x.shape)} it gave {described}. "
            f"{hint}See {defined_at(function)}."
        )
    check_finite(function, work, channels)


def _describe(result: Any) -> str:
    if isinstance(result, list | tuple):
        return f"{len(result)} channels: {', '.join(map(_describe, result))}"
    return str(tuple(result.shape)) if isinstance(result, Tensor) else type(result).__name__
