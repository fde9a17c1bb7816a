"""The true plant, linearised at its true states."""

import torch
from torch import Tensor

from filterbench.bench.core.record import Tangents
from filterbench.filters.assumptions import process_noise, sensor_noise
from filterbench.filters.numerics.jacobian import linearise, linearise_step
from filterbench.filters.numerics.linalg import sandwich
from filterbench.plants.plant import Plant


def tangents_at(measured: Plant, moved: Plant, x: Tensor, u: Tensor, clipped: Tensor) -> Tangents:
    """The plants are those of the row's measurement, and of the step that leaves it."""
    jacobian, noise = linearise_step(moved, x, u)[1], process_noise(moved)
    if moved.disturbances:
        noise = sandwich(jacobian[:, len(x) :], noise)
    matrices = (
        jacobian[:, : len(x)],
        noise,
        linearise(measured.observe, x)[1],
        sensor_noise(measured),
    )
    transition, noise, sensor, errors = (part + torch.zeros_like(x[0]) for part in matrices)
    return Tangents(transition, noise, sensor, errors, clipped)
