"""Tapped delay lines `(taps, channels, runs)`, newest first."""

import torch
from torch import Tensor


def filled(signal: Tensor, taps: int) -> Tensor:
    """Return a line with `signal`, `(channels, runs)`, at every tap."""
    return signal.expand(taps, *signal.shape)


def push(line: Tensor, signal: Tensor) -> Tensor:
    return torch.cat([signal[None], line])[: len(line)]


def fill_missing(signal: Tensor, substitute: Tensor | float) -> Tensor:
    """Return `signal`, with `substitute` where it is missing."""
    return torch.where(signal == signal, signal, substitute)
