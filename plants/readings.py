"""What a plant's sensors show: an angle wraps, and a sensor that saturates stops at its limit."""

import torch
from torch import Tensor

from filterbench.plants.numerics.angles import wrap
from filterbench.plants.plant import Plant


def as_read(plant: Plant, outputs: Tensor) -> Tensor:
    """Return what the sensors show for `outputs`, `(outputs, ..., runs)`, noise included."""
    return wrap(_clipped(plant, outputs), plant._angular_outputs)


def miss(plant: Plant, y: Tensor, predicted: Tensor) -> Tensor:
    """Return how far the readings `y` are from those that were predicted."""
    return wrap(_clipped(plant, y) - _clipped(plant, predicted), plant._angular_outputs)


def _clipped(plant: Plant, outputs: Tensor) -> Tensor:
    if not plant._limited_outputs:
        return outputs
    rows = list(outputs)
    for output, low, high in plant._limited_outputs:
        rows[output] = rows[output].clamp(low, high)
    return torch.stack(rows)
