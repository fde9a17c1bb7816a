"""The plant's own model, corrected by one constant gain."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters.assumptions import prior, sensor_noise
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.learned_filter import LearnedFilter, Trainer, TrainingData, Weights
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian, assess
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of, state_space

_STEPS_TO_SETTLE = 1000  # on a linear plant, which behaves alike however long it runs
_WIDENING, _MOST_WIDENINGS = 4, 8
_CLEARLY_LESS = 0.9  # of the squared error, so that chance does not move a gain that is right


@declare(angles=True, feedthrough=True, delays=True)
@dataclass(frozen=True, kw_only=True)
class FixedGain(LearnedFilter):
    """x <- f(x, u), then x <- x + K (y - h(x)), with K = P H' (H P H' + R)^-1 over the sensors
    that have a reading. It carries no covariance.

    P H' and H P H' are an EKF's, averaged over the second half of some simulated runs. P is then
    widened for as long as that clearly improves the predictions, as it does on a chaotic plant.
    """

    training_runs: int = 32
    training_steps: int | None = None

    learns_the_model = True

    def check(self, model: Plant) -> None:
        super().check(model)
        as_count("training_runs", self.training_runs)
        if self.training_steps is not None:
            as_count("training_steps", self.training_steps)

    def footprint(self, model: Plant) -> int:
        return len(model.states) + len(model.outputs) ** 2

    def start(self, model: Plant, y: Tensor) -> tuple[Tensor, Estimate]:
        return self._update(model, prior(model, y.shape[-1]).mean, y)

    def step(self, model: Plant, state: Tensor, u: Tensor, y: Tensor) -> tuple[Tensor, Estimate]:
        return self._update(model, model.advance(state, u), y)

    def _update(self, model: Plant, mean: Tensor, y: Tensor) -> tuple[Tensor, Estimate]:
        sensors, predicted = sensors_of(model), model.observe(mean)
        spread = self.learned["output_cov"][..., None] + sensor_noise(model)
        error, factor, innovation = assess(
            predicted, spread, sensors.within_limits(y), sensors.space
        )
        weighted = linalg.solve_upper(factor, linalg.solve_lower(factor, error))
        mean = state_space(model).add(mean, self.learned["cross_cov"].T @ weighted)
        return mean, Estimate(mean, predicted=predicted, innovation=innovation)

    def training_size(self, model: Plant) -> tuple[int, int, int]:
        usual = max(model.steps, _STEPS_TO_SETTLE if model.linear_form() else 0)
        return (
            int(self.training_runs),
            int(self.training_steps or usual) + 1,
            EKF().footprint(model),
        )

    def train(self, model: Plant, trainer: Trainer) -> Weights:
        runs, rows, _ = self.training_size(model)
        data = trainer.simulate("gain", runs, rows - 1)
        weights = _settled_covariances(model, trainer, data)
        error = self._prediction_error(weights, model, trainer, data)
        for _ in range(_MOST_WIDENINGS):
            wider = {name: _WIDENING * cov for name, cov in weights.items()}
            wider_error = self._prediction_error(wider, model, trainer, data)
            if not wider_error < _CLEARLY_LESS * error:
                break
            weights, error = wider, wider_error
        trainer.report(1)
        return weights

    def _prediction_error(
        self, weights: Weights, model: Plant, trainer: Trainer, data: TrainingData
    ) -> float:
        """Return the geometric mean, over sensors and runs, of the settled mean squared error."""
        predicted = trainer.follow(self.with_weights(weights), data).predicted
        assert predicted is not None
        errors = sensors_of(model).error(data.y, predicted)[:, len(data.time) // 2 :]
        limits = torch.finfo(errors.dtype)
        squares = errors.square().nanmean(1).nan_to_num(limits.max).clamp(min=limits.tiny)
        return float(squares.log().mean().exp())


class _ReportingEKF(EKF):
    """This EKF reports what its gain is made of, in place of its covariance."""

    @property
    def name(self) -> str:
        return "ekf"

    def update(self, model: Plant, belief: Gaussian, y: Tensor) -> tuple[Gaussian, Estimate]:
        jacobian = self.sensor(model, belief).jacobian
        cross = linalg.matmul(jacobian, belief.cov)
        parts = {"cross_cov": cross, "output_cov": linalg.matmul(cross, linalg.transpose(jacobian))}
        posterior, _ = super().update(model, belief, y)
        return posterior, Estimate(posterior.mean, diagnostics=parts)


def _settled_covariances(model: Plant, trainer: Trainer, data: TrainingData) -> Weights:
    """Return the EKF's mean H P and H P H', over the later half of the runs that stay finite."""
    sums, rows = dict[str, Tensor](), len(data.time)
    first = 0
    for chunk in trainer.follow_in_chunks(_ReportingEKF(), data):
        assert chunk.mean is not None
        for name, part in (chunk.diagnostics or {}).items():
            sums[name] = sums.get(name, 0) + part[..., max(rows // 2 - first, 0) :, :].sum(-2)
        first += chunk.mean.shape[1]
    is_finite = sums["cross_cov"].sum((0, 1)).isfinite()
    if not is_finite.any():
        raise InputError(f"fixed_gain needs the gain of ekf, which diverges on {model.name}.")
    return {name: part[..., is_finite].mean(-1) / (rows - rows // 2) for name, part in sums.items()}
