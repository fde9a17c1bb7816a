"""One layer of logistic units, with weights of its own for every output and run.

`hidden` is `(units * (1 + regressors), outputs, runs)`, unit by unit with the bias first, and
`linear` is `(1 + units, outputs, runs)`. `features` are the regressors after a leading 1.
"""

import torch
from torch import Tensor


def with_one(signals: Tensor) -> Tensor:
    return torch.cat([torch.ones_like(signals[:1]), signals])


def responses(hidden: Tensor, features: Tensor) -> Tensor:
    """Return what the linear weights multiply: a 1, and then each unit's response."""
    return with_one(_stimuli(hidden, features).sigmoid())


def output(hidden: Tensor, linear: Tensor, features: Tensor) -> Tensor:
    return (linear * responses(hidden, features)).sum(0)


def hidden_gradient(hidden: Tensor, linear: Tensor, features: Tensor) -> Tensor:
    """Return the output's derivative in each hidden weight."""
    units = _stimuli(hidden, features).sigmoid()
    return ((linear[1:] * units * (1 - units))[:, None] * features).flatten(0, 1)


def output_changes(hidden: Tensor, linear: Tensor, features: Tensor, nudges: Tensor) -> Tensor:
    """Return how the output changes as each hidden weight in turn moves by its own nudge."""
    stimuli = _stimuli(hidden, features)[:, None]
    moved = stimuli + nudges.unflatten(0, (-1, len(features))) * features
    return (linear[1:, None] * (moved.sigmoid() - stimuli.sigmoid())).flatten(0, 1)


def _stimuli(hidden: Tensor, features: Tensor) -> Tensor:
    return (hidden.unflatten(0, (-1, len(features))) * features).sum(1)
