"""Try a plant or filter before a job starts, so that a mistake in it is named at once."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from filterbench.bench import blame
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.runner import Runner
from filterbench.filters.filter import Filter
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.plants.channels import stack, with_run_axis
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.logged import Logged
from filterbench.plants.plant import Plant

# Sizes that no plant is likely to share, so that a confused axis cannot pass by luck.
_POINTS, _RUNS = 11, 13
_HINTS = {
    "Boolean value of Tensor": "Signals hold many runs at once: use torch.where, torch.minimum "
    "or clamp in place of `if`, min and max.",
    "only one element tensors": "Signals hold many runs at once: use torch's functions in place "
    "of those of `math`, and return a tuple of channels in place of torch.tensor([...]).",
}


def vet_plant(plant: Plant, runs: int | None = None) -> None:
    if not isinstance(plant, Plant):
        raise InputError(f"Expected a plant such as Cstr(), not {plant!r}.")
    for name in plant.varied:
        if runs is not None and (count := getattr(plant, name).shape[-1]) != runs:
            raise InputError(f"{name} has values for {count} runs, but the job has {runs}.")
    plant = _on_trial(plant).holding({"mode": torch.tensor(float(plant.mode0)).double()})
    x = with_run_axis(plant.x0, 1)[:, None].expand(-1, _POINTS, _RUNS)
    u, w = _inputs(plant), x.new_zeros(len(plant.disturbances), 1)
    if isinstance(plant, ContinuousPlant):
        _try_physics(plant, "derivative", (x, u, w), plant.states)
    _try_physics(plant, "step", (x, u, w), plant.states)
    _try_physics(plant, "measure", (x,), plant.outputs)


def vet_filter(method: Filter, model: Plant) -> None:
    if not isinstance(method, Filter):
        raise InputError(f"Expected a filter such as UKF(), not {method!r}.")
    if method.needs_physics and isinstance(model, Logged):
        raise InputError(
            f"{method.name} needs a plant's equations, and a log alone has none. "
            "Name a plant, or use a predictor such as persistence or rls."
        )
    method.check(model)
    if type(method).__module__.startswith("filterbench.") or isinstance(method, LearnedFilter):
        return
    model = _on_trial(model)
    runner, u = Runner(method, model, compile=False), _inputs(model)
    y = model.observe(with_run_axis(model.x0, 1).expand(-1, _RUNS)).contiguous()

    def start() -> Any:
        return runner.start(Block(0, _RUNS, _RUNS), model.time, y)

    def step() -> Any:
        start()
        runner.warm_up(model.time, u, y)
        return runner.step(model.time, u, y)

    for function, work in ((method.start, start), (method.step, step)):
        estimate = runner.unflatten(_attempt(function, work))
        for part in (estimate.mean, estimate.cov, estimate.predicted):
            if part is not None:
                _check_finite(function, work, part)


def _on_trial(plant: Plant) -> Plant:
    """Return the plant's first run, as often as a trial has runs."""
    return Block(0, _RUNS, _RUNS).narrow(Block(0, 1, 1).narrow(plant.to("cpu", torch.float64)))


def _inputs(plant: Plant) -> Tensor:
    """The real inputs are not known yet, so each run of a trial has others, of every size."""
    draws = torch.rand(len(plant.inputs), _RUNS, generator=torch.Generator().manual_seed(0))
    return 10 ** (draws.double() + torch.linspace(-4, 4, _RUNS))


def _try_physics(
    plant: Plant, method: str, arguments: tuple[Tensor, ...], names: tuple[str, ...]
) -> None:
    function = getattr(plant, method)

    def work() -> Any:
        return function(*(argument.clone() for argument in arguments))

    result, x = _attempt(function, work), arguments[0]
    try:
        channels = stack(result, x[0])
    except (TypeError, ValueError, RuntimeError):
        channels = x.new_empty(())
    if channels.shape != (len(names), _POINTS, _RUNS):
        raise InputError(
            f"{type(plant).__name__}.{method} must return one channel for each of {list(names)}, "
            f"each shaped like x[0]. For x of shape {tuple(x.shape)} it gave {_describe(result)}. "
            f"See {blame.defined_at(function)}."
        )
    _check_finite(function, work, channels)


def _attempt(function: Any, work: Callable[[], Any]) -> Any:
    try:
        return work()
    except Exception as error:
        place = blame.raised_at(error)
        if isinstance(error, InputError):
            raise InputError(f"{error} See {place or blame.defined_at(function)}.") from None
        hint = next((hint for sign, hint in _HINTS.items() if sign in str(error)), "")
        where = f"{function.__qualname__} at {place}" if place else blame.defined_at(function)
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
        raise InputError(f"{where} failed. {cause}. {hint}".strip()) from error


def _check_finite(function: Any, work: Callable[[], Any], result: Tensor) -> None:
    """One sound run is enough, since the others may have had inputs that make no sense."""
    if not result.isfinite().flatten(0, -2).all(0).any():
        place = blame.first_nan_at(work)
        raise InputError(
            f"{blame.defined_at(function)} gives NaN or infinity at the start, x0."
            + (f" It first appears at {place}." if place else "")
        )


def _describe(result: Any) -> str:
    if isinstance(result, list | tuple):
        return f"{len(result)} channels: {', '.join(map(_describe, result))}"
    return str(tuple(result.shape)) if isinstance(result, Tensor) else type(result).__name__
