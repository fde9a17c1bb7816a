"""Find a plant that draws random numbers of its own."""

import dataclasses
import logging
import random
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.time_limit import reraise_time_limit
from filterbench.bench.engine.checks.trial import RUNS, is_ours, on_trial, some_inputs
from filterbench.plants import nests
from filterbench.plants.channels import with_run_axis
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_FAULT = "draws random numbers of its own, or remembers earlier calls"
_ADVICE = (
    "Put noise in Q or R, with `disturbances` if it enters within the equations, and make a state "
    "of anything that must be remembered."
)


def allowing_for_noise(runtime: Runtime, *plants: Plant) -> Runtime:
    """Warn of a plant that draws its own noise, and keep it from kernels, which would fix it."""
    for plant in {id(plant): plant for plant in plants if not is_ours(plant)}.values():
        if method := _random_method(on_trial(plant)):
            log.warning(
                "%s.%s %s. No seed repeats that, filters take it for physics, and nothing is "
                "compiled. %s",
                *(type(plant).__name__, method, _FAULT, _ADVICE),
            )
            return dataclasses.replace(runtime, compile=False)
    return runtime


def refuse_own_noise(plant: Plant, consequence: str) -> None:
    if not is_ours(plant) and (method := _random_method(on_trial(plant))):
        raise InputError(f"{type(plant).__name__}.{method} {_FAULT}, so {consequence}. {_ADVICE}")


def _random_method(plant: Plant) -> str | None:
    x, u = with_run_axis(plant.x0, 1).expand(-1, RUNS), some_inputs(plant)
    w = x.new_zeros(len(plant.disturbances), 1)
    calls: dict[str, Callable[[], Any]] = {}
    if isinstance(plant, ContinuousPlant):
        calls["derivative"] = lambda: plant.derivative(x, u, w)
    if not isinstance(plant, ContinuousPlant) or plant._overrides_step:
        calls["step"] = lambda: plant.step(x, u, w)
    calls |= {"measure": lambda: plant.observe(x), "drivers": lambda: plant.drivers(u)}
    for name in ("switch", "confine", "constraints", "quantities"):
        calls[name] = lambda name=name: getattr(plant, name)(x)  # type: ignore[misc]
    return next((name for name, call in calls.items() if _is_random(call)), None)


def _is_random(call: Callable[[], Any]) -> bool:
    """The shared generators also give away a draw that seldom has an effect."""
    before = _shared_generators()
    try:
        first, second = (repr(nests.map_tensors(torch.Tensor.tolist, call())) for _ in range(2))
    except Exception as error:  # for the job to report, if it uses this method
        reraise_time_limit(error)
        return False
    return first != second or before != _shared_generators()


def _shared_generators() -> tuple[Any, ...]:
    numpy: Any = np.random.get_state()
    return torch.get_rng_state().numpy().tobytes(), numpy[1].tobytes(), numpy[2], random.getstate()
