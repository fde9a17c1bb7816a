"""Tell whether `transitions`, `integrator` or `D` is our setting, or a user's own attribute.

Release 0.2.0 added these settings, so a class written for release 0.1.0 may mean something else.
"""

from collections.abc import Collection
from typing import Any

from filterbench.plants import checks, markov
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.legacy.bytecode import reads_itself, uses_itself
from filterbench.plants.legacy.names import say_it_is_ignored


def acts_on_transitions(plant: Any, has_switch: bool) -> bool:
    """Return whether a plant's `transitions` gives the chances of its modes."""
    given, usual = (getattr(owner, "transitions", None) for owner in (plant, type(plant)))
    is_table = any(hasattr(t, "shape") or isinstance(t, list | tuple) for t in (given, usual))
    if not (plant.modes and is_table) or reads_itself(type(plant), "transitions"):
        return False
    if not has_switch:
        return True
    try:
        markov.as_transitions("transitions", given, len(plant.modes))
    except InputError:
        return False
    raise InputError(f"{plant.name} has both `transitions` and `switch`. Keep one of them.")


def acts_on_d(plant: Any, outputs: int, inputs: int) -> bool:
    """Return whether a linear plant's `D` is its feedthrough, and not a diffusivity or the like."""
    kind: Any = type(plant)
    if plant.D is None or uses_itself(kind, "D"):
        return False
    if kind.D is None:
        return True
    try:
        matrix = checks.as_tensor("plant.D", plant.D)
    except InputError:
        return False
    if not (inputs and matrix.any()):
        return False
    if matrix.shape != (outputs, inputs):
        say_it_is_ignored(kind, "D", f"be a matrix of shape {(outputs, inputs)}")
    return matrix.shape == (outputs, inputs)


def check_integrator(kind: Any, given: Any, methods: Collection[str]) -> None:
    """Refuse an unknown `integrator`, unless the class of plants has its own use for the name."""
    if uses_itself(kind, "integrator") or not isinstance(kind.integrator, str):
        return
    if kind.integrator not in methods:
        say_it_is_ignored(kind, "integrator", 'be "rk4" or "implicit"')
    elif not (isinstance(given, str) and given in methods):
        raise unknown_name("plant.integrator", given, methods)
