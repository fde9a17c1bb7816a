"""Random numbers as a pure function of a key, so that they fuse into a compiled step.

The generator is Threefry-2x32 with 13 rounds (Salmon, Moraes, Dror and Shaw, 2011). Every run has
its own key, so its draws do not depend on the batch around it. Draws have float32 resolution.
"""

import math

import numpy as np
import torch
from torch import Tensor

RandomKey = Tensor
"""`(3, runs)` in int32: two words of key, and a count of the draws made with it."""

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = 0x1BD11BDA


def threefry(key: tuple[Tensor, Tensor], left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """Encrypt the counter `(left, right)`. All are int32, and broadcast together."""
    words = (*key, key[0] ^ key[1] ^ _PARITY)
    left, right = left + words[0], right + words[1]
    for index in range(13):
        bits = _ROTATIONS[index % 8]
        left = left + right
        # The mask makes a logical shift of torch's arithmetic one.
        right = ((right << bits) | ((right >> (32 - bits)) & ((1 << bits) - 1))) ^ left
        if index % 4 == 3:
            turn = index // 4 + 1
            left, right = left + words[turn % 3], right + (words[(turn + 1) % 3] + turn)
    return left, right


def keys(seed: int | tuple[int, int], runs: Tensor) -> RandomKey:
    """Return the keys of the runs whose indices are `runs`, `(runs,)` in int64."""
    words = np.random.SeedSequence(seed).generate_state(2).view(np.int32).tolist()
    first, second = (torch.full_like(runs, word, dtype=torch.int32) for word in words)
    own = threefry((first, second), runs.int(), (runs >> 32).int())
    return torch.stack([*own, torch.zeros_like(first)])


def uniform(key: RandomKey, *shape: int) -> tuple[RandomKey, Tensor]:
    """Return the next key, and `(*shape, runs)` strictly between 0 and 1."""
    key, first, _ = _uniform_pairs(key, shape)
    return key, first


def normal(key: RandomKey, channels: int, *shape: int) -> tuple[RandomKey, Tensor]:
    """Return the next key, and standard normals `(channels, *shape, runs)` by Box and Muller."""
    key, first, second = _uniform_pairs(key, (-(-channels // 2), *shape))
    radius, angle = (-2 * first.log()).sqrt(), 2 * math.pi * second
    return key, torch.cat([radius * angle.cos(), radius * angle.sin()])[:channels]


def _uniform_pairs(key: RandomKey, shape: tuple[int, ...]) -> tuple[RandomKey, Tensor, Tensor]:
    position = torch.arange(math.prod(shape), dtype=torch.int32, device=key.device)
    words = threefry((key[0], key[1]), position.view(*shape, 1), key[2])
    first, second = (((word & 0x7FFFFF).float() + 0.5) * 2.0**-23 for word in words)
    return torch.stack([key[0], key[1], key[2] + 1]), first, second
