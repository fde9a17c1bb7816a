"""The baseline that every predictor must beat."""

from dataclasses import dataclass

from torch import Tensor

from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.numerics.delays import fill_missing
from filterbench.filters.predictors.predictor import expected_outputs
from filterbench.plants.plant import Plant


@declare(needs_physics=False, needs_jacobians=False, joint=False)
@dataclass(frozen=True)
class Persistence(Filter):
    """The prediction of y[k] is y[k-1], or else the last value that was measured."""

    def footprint(self, model: Plant) -> int:
        return 2 * len(model.outputs)

    def start(self, model: Plant, y: Tensor) -> tuple[Tensor, Estimate]:
        return self.step(model, expected_outputs(model).expand_as(y), y[:0], y)

    def step(self, model: Plant, state: Tensor, u: Tensor, y: Tensor) -> tuple[Tensor, Estimate]:
        return fill_missing(y, state), Estimate(predicted=state)
