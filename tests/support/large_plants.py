"""One tubular reactor, written in each of the ways that a user may write a large plant."""

import torch

from filterbench.plants import ContinuousPlant, RandomSteps

CELLS = 18
_APART = (torch.arange(CELLS)[:, None] - torch.arange(CELLS)).double()


class Slices(ContinuousPlant):
    """Each cell is fed by the one before, mixes with the one after, and reacts.

    Only the first has noise, so the covariance soon comes near to singular.
    """

    states = tuple(f"c{cell}" for cell in range(CELLS))
    inputs, outputs = ("feed",), ("early", "middle", "late")
    flow, mixing, rate = 1.0, 0.3, 0.2
    uncertain = ("rate",)
    x0, P0, Q, R = (1.0,) * CELLS, 0.01, (1e-3, *[0.0] * (CELLS - 1)), 0.01
    dt, substeps, steps = 0.4, 2, 12
    excitation = RandomSteps(low=(0.5,), high=(1.5,), hold=3)

    def derivative(self, x, u, w):
        before = torch.cat([u[0].expand_as(x[:1]), x[:-1]])
        after = torch.cat([x[1:], torch.zeros_like(x[:1])])
        return self.flow * (before - x) + self.mixing * (after - x) - self.rate * x**2

    def measure(self, x):
        return x[2], x[9] * x[10], x[-1]


class Loop(Slices):
    def derivative(self, x, u, w):
        cells = [u[0], *x, 0]
        return [
            self.flow * (cells[i - 1] - cells[i])
            + self.mixing * (cells[i + 1] - cells[i])
            - self.rate * cells[i] ** 2
            for i in range(1, CELLS + 1)
        ]


class Banded(Slices):
    transport = (_APART == 1) + 0.3 * (_APART == -1).double() - 1.3 * (_APART == 0).double()

    def derivative(self, x, u, w):
        change = torch.einsum("ij,j...->i...", self.transport.to(x), x) - self.rate * x**2
        return torch.cat([change[:1] + u[0], change[1:]])


class Dense(Banded):
    """Here every cell also exchanges a little with every other."""

    transport = Banded.transport + 0.01 / (1 + _APART**2)


WAYS = {"slices": Slices, "loop": Loop, "banded": Banded, "dense": Dense}
