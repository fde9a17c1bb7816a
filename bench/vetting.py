"""Try a plant or filter before a job starts, so that a mistake in it is named at once."""

import torch
from torch import Tensor

from filterbench.filters.filter import Filter
from filterbench.plants.channels import with_run_axis
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant


def vet_plant(plant: Plant, runs: int | None = None) -> None:
    if not isinstance(plant, Plant):
        raise InputError(f"Expected a plant such as Cstr(), not {plant!r}.")
    for name in plant.varied:
        if runs is not None and (count := getattr(plant, name).shape[-1]) != runs:
            raise InputError(f"{name} has values for {count} runs, but the job has {runs}.")
    plant = plant.to("cpu", torch.float64)
    plant = plant.holding({name: getattr(plant, name)[..., :1] for name in plant.varied})
    # Sizes that no plant is likely to share, so that a confused axis cannot pass by luck.
    x = with_run_axis(plant.x0, 1)[:, None].expand(-1, 11, 13)
    u = x.new_ones(len(plant.inputs), 13)
    _check_shape(plant, "step", plant.advance(x, u), plant.states)
    _check_shape(plant, "measure", plant.observe(x), plant.outputs)


def vet_filter(method: Filter, model: Plant) -> None:
    if not isinstance(method, Filter):
        raise InputError(f"Expected a filter such as UKF(), not {method!r}.")
    method.check(model)


def _check_shape(plant: Plant, method: str, result: Tensor, names: tuple[str, ...]) -> None:
    if result.shape != (len(names), 11, 13):
        raise InputError(
            f"{type(plant).__name__}.{method} must return one channel for each of {list(names)}. "
            f"For x of shape {(len(plant.states), 11, 13)} it gave {tuple(result.shape)}."
        )
