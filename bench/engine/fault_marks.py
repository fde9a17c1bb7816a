"""The mark that a fault leaves on a Kalman filter's innovations (Willsky and Jones, 1976).

A fault is a vector with three parts: a jump in each state, a steady push on each state in every
step, and an offset on each sensor. If one of unit size leaves the mark g on the whitened
innovations w, its likeliest size is Σ g'w / Σ g'g. Those sums are its score and its information.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.assumptions import prior
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian, assess, condition_with_gain
from filterbench.filters.numerics.linalg import matmul, matvec, sandwich, transpose
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.wrapper import Wrapper
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of, state_space


class Faults(NamedTuple):
    """One supposed fault in each run."""

    direction: Tensor  # (2 states + outputs, runs), a unit vector
    onset: Tensor  # (runs,), a row
    size: Tensor  # (runs,)


class Evidence(NamedTuple):
    """The sums over all later rows, for a fault of each direction that begins now."""

    score: Tensor  # (2 states + outputs, runs)
    information: Tensor  # (2 states + outputs, 2 states + outputs, runs)

    @classmethod
    def nothing(cls, size: int, like: Tensor) -> "Evidence":
        return cls(like.new_zeros(size, 1), like.new_zeros(size, size, 1))


class _State(NamedTuple):
    belief: Gaussian
    faults: Faults
    row: Tensor  # (runs,)
    mark: Tensor  # (states, runs), what a fault of unit size has added to the estimate's error


@dataclass(frozen=True)
class Compensating(Wrapper):
    """A Kalman filter that allows for `faults`, with the linearisations of `inner`.

    Its diagnostics hold each row's linear model, and what the row says of the faults' sizes.
    """

    inner: GaussianFilter
    faults: Faults
    burn_in: int

    @property
    def name(self) -> str:
        return f"{self.inner.name} with a fault"

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[_State, Estimate]:
        belief = prior(model, y.shape[-1])
        state = _State(belief, self.faults, torch.zeros_like(y[0]), torch.zeros_like(belief.mean))
        return self._update(model, state, linalg.identity(len(belief.mean), y), y)

    def step(self, model: Plant, state: _State, u: Tensor, y: Tensor) -> tuple[_State, Estimate]:
        dynamics = self.inner.linearise_dynamics(model, state.belief, u)
        belief, mark = dynamics.carry(state.belief.cov), matvec(dynamics.jacobian, state.mark)
        moved = _State(belief, state.faults, state.row + 1, mark)
        return self._update(model, moved, dynamics.jacobian, y)

    def _update(
        self, model: Plant, state: _State, transition: Tensor, y: Tensor
    ) -> tuple[_State, Estimate]:
        belief, faults, row, mark = state
        states, space = len(mark), sensors_of(model).space
        jump, push, offset = faults.direction.split([states, states, len(y)])
        shift = torch.where(row == faults.onset, jump, 0) + torch.where(row > faults.onset, push, 0)
        offset = torch.where(row >= faults.onset, offset, 0)
        belief, mark = belief._replace(mean=belief.mean + faults.size * shift), mark + shift
        y = sensors_of(model).within_limits(y) - faults.size * offset

        sensor = self.inner.sensor(model, belief)
        error, factor, _ = assess(*sensor.carry(belief.cov), y, space)
        (mean, cov), innovation, gain = condition_with_gain(belief, sensor, y, space)
        seen = matvec(sensor.jacobian, mark) + offset
        factor = torch.where(row >= self.burn_in, factor, 0)  # so that the row counts for nothing
        whitened, whitened_mark = (linalg.solve_lower(factor, part) for part in (error, seen))
        found = {
            "transition": transition,
            "jacobian": sensor.jacobian,
            "gain": gain,
            "factor": factor,
            "whitened": whitened,
            "standardised": torch.where(y == y, error * innovation.variance.rsqrt(), torch.nan),
            "score": (whitened_mark * whitened).sum(0),
            "information": whitened_mark.square().sum(0),
        }
        belief = Gaussian(state_space(model).wrap(mean), cov)
        estimate = Estimate(belief.mean, innovation=innovation, diagnostics=found)
        return _State(belief, faults, row, mark - matvec(gain, seen)), estimate


def look_back(later: Evidence, row: dict[str, Tensor]) -> tuple[Evidence, tuple[Tensor, Tensor]]:
    """Add a row of `Compensating`'s diagnostics to the evidence of the rows after it.

    Also return the score and information of each fault that begins in this row. Going backwards
    tests every onset in one pass (de Jong and Penzer, 1998).
    """
    gain, jacobian = row["gain"], row["jacobian"]
    states, size = len(gain), len(later.score)
    identity = linalg.identity(size, gain)
    error, push, offset = identity.split([states, states, size - 2 * states])

    seen = matmul(jacobian, error) + offset
    marks = transpose(linalg.solve_lower(row["factor"], seen))
    update = transpose(torch.cat([error - matmul(gain, seen), push, offset]))
    score = matvec(update, later.score) + matvec(marks, row["whitened"])
    information = sandwich(update, later.information) + matmul(marks, transpose(marks))

    step = transpose(torch.cat([matmul(row["transition"], error) + push, push, offset]))
    earlier = Evidence(matvec(step, score), linalg.symmetrise(sandwich(step, information)))
    return earlier, (score, linalg.diagonal(information))
