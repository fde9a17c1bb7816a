"""What filters and jobs may ask of a plant, beyond its public attributes.

These are functions, because a new attribute of `Plant` could clash with a user's own.
"""

from torch import Tensor

from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.space import Space
from filterbench.plants.plant import Plant
from filterbench.plants.sensors import Sensors


def state_space(plant: Plant) -> Space:
    """Return the space in which the plant's states are added, subtracted and averaged."""
    return plant._state_space


def sensors_of(plant: Plant) -> Sensors:
    """Return the sensors that turn the plant's outputs into readings."""
    return plant._sensors


def angle_names(plant: Plant) -> set[str]:
    """Return the names of the angles. Where a state and an output differ, the state decides."""
    states = {plant.states[index] for index in state_space(plant).angles}
    outputs = {plant.outputs[index] for index in sensors_of(plant).space.angles}
    return states | outputs.difference(plant.states)


def dead_times(plant: Plant) -> tuple[float, ...]:
    """Return each input's dead time, or nothing if no input has one."""
    return plant._input_dead_times


def is_markov(plant: Plant) -> bool:
    """Return whether the plant's modes change by chance, as its `transitions` say."""
    return plant._is_markov


def transition_chances(plant: Plant) -> Tensor:
    """Return the chances `(modes, modes, 1 or runs)` of each change of mode in the present step."""
    return plant._transition_chances()


def measure_arguments(plant: Plant, x: Tensor, u: Tensor | None = None) -> tuple[Tensor, ...]:
    """Return what the plant's `measure` takes: `x`, and `u` too if it has feedthrough."""
    return plant._measure_arguments(x, u)


def has_own_measure(plant: Plant) -> bool:
    """Return whether the plant defines `measure`, and does not just show some of its states."""
    return plant._overrides_measure


def has_own_constraints(plant: Plant) -> bool:
    """Return whether the plant defines `constraints`."""
    return type(plant).constraints is not Plant.constraints


def is_integrated(plant: Plant) -> bool:
    """Return whether the plant's step is filterbench's integration of its `derivative`."""
    return isinstance(plant, ContinuousPlant) and not plant._overrides_step
