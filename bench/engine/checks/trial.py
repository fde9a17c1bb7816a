"""Call a user's function on made-up signals, and put what goes wrong in their own terms."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.core.user_traceback import (
    defined_at,
    first_nan_at,
    first_without_derivative_at,
    first_write_at,
    raised_at,
)
from filterbench.bench.engine.blocks import Block
from filterbench.plants.context import during, with_parameters
from filterbench.plants.errors import InputError
from filterbench.plants.plant import AnyPlant, Plant
from filterbench.plants.structure import sensors_of

RUNS = 13  # a size that no plant is likely to share, so that a confused axis cannot pass by luck
_HINTS = {
    "Boolean value of Tensor": "Signals hold many runs at once: use torch.where, torch.minimum "
    "or clamp in place of `if`, min and max.",
    "only one element tensors": "Signals hold many runs at once: use torch's functions in place "
    "of those of `math`, and return a tuple of channels in place of torch.tensor([...]).",
    "must be Tensor, not": "A parameter is a number, and a tensor only while it is estimated. "
    "Operators suit both: `math.e**self.k`, `self.k**0.5`.",
    "derivative for": "A Jacobian needs one. Write `(x / 0.3).floor()` in place of `x // 0.3`, "
    "or use a filter that takes no Jacobian, such as the UKF.",
    "numpy()": "Jacobians cannot be taken through NumPy: use torch's functions.",
    **dict.fromkeys(
        ("dtype", "scalar type", "same type"),
        "A constant of another precision may be the cause. Make it a class attribute of the "
        "plant, which follows the job's dtype and device.",
    ),
}


def is_ours(thing: object) -> bool:
    return type(thing).__module__.startswith("filterbench.")


def on_trial(plant: AnyPlant, dtype: torch.dtype = torch.float64, runs: int = RUNS) -> AnyPlant:
    """Return the plant's first run, as often as a trial has runs."""
    plant = Block(0, 1, 1).narrow(plant.to("cpu", dtype))
    mode = torch.tensor(float(plant.mode0), dtype=dtype)
    u_now = mode.new_ones(len(plant.inputs), 1) if sensors_of(plant).has_feedthrough else None
    return during(Block(0, runs, runs).narrow(plant), mode=mode, u_now=u_now)


def first_run(plant: AnyPlant) -> AnyPlant:
    """Return the plant's first run, with no axis of runs in any parameter."""
    plant = on_trial(plant)
    values = {name: getattr(plant, name)[..., 0] for name in plant.varied}
    return with_parameters(plant, {**values, "varied": ()})


def some_inputs(plant: Plant, runs: int = RUNS) -> Tensor:
    """The real inputs are not known yet, so each run of a trial has others, of every size."""
    draws = torch.rand(len(plant.inputs), runs, generator=torch.Generator().manual_seed(0))
    return 10 ** (draws.double() + torch.linspace(-4, 4, runs))


def attempt(function: Any, work: Callable[[], Any], arguments: Sequence[Tensor]) -> Any:
    versions = [argument._version for argument in arguments]
    try:
        result = work()
    except Exception as error:
        place = raised_at(error) or first_without_derivative_at(work)
        if isinstance(error, InputError):
            raise InputError(f"{error} See {place or defined_at(function)}.") from None
        hint = next((hint for sign, hint in _HINTS.items() if sign in str(error)), "")
        where = f"{function.__qualname__} at {place}" if place else defined_at(function)
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
        raise InputError(f"{where} failed. {cause}. {hint}".strip()) from error
    if versions != [argument._version for argument in arguments]:
        place = first_write_at(work)
        raise InputError(
            f"{defined_at(function)} changes an argument in place, which would corrupt the "
            "data. Write `a = a + b`, not `a += b`." + (f" See {place}." if place else "")
        )
    return result


def check_finite(function: Any, work: Callable[[], Any], result: Tensor) -> None:
    """Refuse a result with no finite run. One will do, as others may have senseless inputs."""
    if not result.isfinite().flatten(0, -2).all(0).any():
        place = first_nan_at(work)
        raise InputError(
            f"{defined_at(function)} gives NaN or infinity at the start, x0."
            + (f" It first appears at {place}." if place else "")
        )
