"""Modes that follow a Markov chain, which a plant declares by its `transitions`."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from filterbench.plants import checks
from filterbench.plants.errors import InputError
from filterbench.plants.numerics.channels import align

_ROUND_OFF = 1e-9


def as_transitions(name: str, value: Any, size: int) -> Tensor:
    """Return `value` as a square table of chances, each of whose rows sums to 1."""
    table = checks.as_array(name, value, (size, size))
    if (table < 0).any():
        raise InputError(f"{name} must hold chances, and one is negative.")
    for number, total in enumerate(table.sum(1).tolist(), 1):
        if abs(total - 1) > _ROUND_OFF:
            raise InputError(f"Each row of {name} must sum to 1, and row {number} gives {total}.")
    return table


def over(table: Tensor, samples: Tensor) -> Tensor:
    """Return the chances `(modes, modes, 1 or runs)` for a step that lasts so many `samples`.

    A mode is left at a steady rate, and for the other modes in their usual proportions.
    """
    is_same = torch.eye(len(table), dtype=table.dtype, device=table.device)[..., None] > 0
    stays = torch.where(is_same, table, 0).sum(1, keepdim=True)
    stays_now = torch.where(samples > 0, stays**samples, 1)
    leaving = (1 - stays_now) / torch.where(stays < 1, 1 - stays, 1)
    return torch.where(is_same, stays_now, table * leaving)


def row_of(table: Tensor, labels: Sequence[int], mode: Tensor) -> Tensor:
    """Pick from `(modes, modes, 1 or runs)` the row of each `mode`: `(modes, ..., runs)`."""
    rows = [align(row, mode.ndim + 1) for row in table]
    picked = rows[0].expand(-1, *mode.shape)
    for label, row in zip(labels[1:], rows[1:], strict=True):
        picked = torch.where(mode == label, row, picked)
    return picked


def draw(table: Tensor, labels: Sequence[int], mode: Tensor, uniform: Tensor) -> Tensor:
    """Return the modes that follow `mode`, given a draw from [0, 1) for each."""
    sums = table.cumsum(1)
    # Divided by their own end, so that no draw can fall on a last mode that has no chance.
    edges = row_of(sums / sums[:, -1:], labels, mode)
    drawn = torch.full_like(mode, labels[0])
    for label, edge in zip(labels[1:], edges[:-1], strict=True):
        drawn = torch.where(uniform >= edge, label, drawn)
    return drawn


def likeliest(labels: Sequence[int], chances: Tensor) -> Tensor:
    """Return the label of the greatest of `chances`, `(modes, runs)`."""
    mode, most = torch.full_like(chances[0], labels[0]), chances[0]
    for label, chance in zip(labels[1:], chances[1:], strict=True):
        mode, most = torch.where(chance > most, label, mode), torch.maximum(chance, most)
    return mode
