"""KalmanNet's second architecture, with the widths of its authors. Signals are `(channels, runs)`.

Three GRUs stand for Q, P and S. With n states, p outputs, and Lin(k) a layer of k ReLUs:

    hq <- GRU(n²) of Lin(5n)(correction)
    hp <- GRU(n²) of (hq, Lin(5n)(move))
    hs <- GRU(p²) of (Lin(p²)(hp), Lin(10p)(change, innovation))
    K  = linear(n p) of Lin(40 (n² + p²))(hp, hs)
    hp <- Lin(n²)(hp, Lin(n²)(hs, K))
"""

from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.learned_filter import Weights


class Hidden(NamedTuple):
    q: Tensor
    p: Tensor
    s: Tensor

    @classmethod
    def at_rest(cls, states: int, outputs: int, like: Tensor) -> "Hidden":
        sizes = states**2, states**2, outputs**2
        return cls(*(like.new_zeros(size, like.shape[-1], dtype=torch.float32) for size in sizes))


class Features(NamedTuple):
    change: Tensor  # y[k] - y[k-1]
    innovation: Tensor  # y[k] - h(x⁻[k])
    move: Tensor  # m[k-1] - m[k-2]
    correction: Tensor  # m[k-1] - x⁻[k-1]


def shapes(n: int, p: int) -> dict[str, tuple[int, int]]:
    """Return the numbers of each layer's outputs and inputs."""
    wide = 40 * (n * n + p * p)
    layers = {
        "correction": (5 * n, n),
        "move": (5 * n, n),
        "readings": (10 * p, 2 * p),
        "p_to_s": (p * p, n * n),
        "wide": (wide, n * n + p * p),
        "gain": (n * p, wide),
        "gain_to_p": (n * n, p * p + n * p),
        "next_p": (n * n, 2 * n * n),
    }
    cells = {"q": (n * n, 5 * n), "p": (n * n, n * n + 5 * n), "s": (p * p, p * p + 10 * p)}
    for name, (size, inputs) in cells.items():
        layers |= {f"{name}_input": (3 * size, inputs), f"{name}_hidden": (3 * size, size)}
    return layers


def first_weights(gain: Tensor, generator: torch.Generator) -> Weights:
    """Return random weights, in float32, of a network that always gives `gain`, `(n, p)`."""
    weights = {}
    for name, (outputs, inputs) in shapes(*gain.shape).items():
        # As torch starts its own layers and GRUs.
        reach = (outputs // 3 if name.endswith(("_input", "_hidden")) else inputs) ** -0.5
        for part, columns in (("weight", inputs), ("bias", 1)):
            draws = torch.rand(outputs, columns, generator=generator, dtype=torch.float32)
            weights[f"{name}.{part}"] = (reach * (2 * draws - 1)).to(gain.device)
    last = torch.zeros_like(weights["gain.weight"]), gain.float().reshape(-1, 1).clone()
    return weights | dict(zip(("gain.weight", "gain.bias"), last, strict=True))


def forward(weights: Weights, hidden: Hidden, features: Features) -> tuple[Hidden, Tensor]:
    """Return the next hidden state, and the gain `(n p, runs)`."""

    def linear(name: str, *signals: Tensor) -> Tensor:
        signal = torch.cat(signals) if signals[1:] else signals[0]
        return torch.addmm(weights[f"{name}.bias"], weights[f"{name}.weight"], signal)

    def layer(name: str, *signals: Tensor) -> Tensor:
        return linear(name, *signals).relu()

    def gru(name: str, memory: Tensor, *signals: Tensor) -> Tensor:
        sizes = 2 * len(memory), len(memory)
        gates, fresh = linear(f"{name}_input", *signals).split(sizes)
        own_gates, recalled = linear(f"{name}_hidden", memory).split(sizes)
        reset, keep = (gates + own_gates).sigmoid().chunk(2)
        return torch.lerp(torch.addcmul(fresh, reset, recalled).tanh(), memory, keep)

    change, innovation, move, correction = (_unit_length(each.float()) for each in features)
    q = gru("q", hidden.q, layer("correction", correction))
    p = gru("p", hidden.p, q, layer("move", move))
    s = gru("s", hidden.s, layer("p_to_s", p), layer("readings", change, innovation))
    gain = linear("gain", layer("wide", p, s))
    return Hidden(q, layer("next_p", p, layer("gain_to_p", s, gain)), s), gain


def _unit_length(signal: Tensor) -> Tensor:
    squared = signal.square().sum(0)
    return signal * torch.where(squared > 0, squared, 1).rsqrt()
