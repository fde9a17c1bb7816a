"""What the Kalman family shares. Its members differ only in how they linearise."""

from abc import abstractmethod
from dataclasses import dataclass, field

import torch
from torch import Tensor

from filterbench.filters.assumptions import prior
from filterbench.filters.capabilities import capabilities, declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman import outliers
from filterbench.filters.kalman.correction import Correction, correct
from filterbench.filters.name_clashes import say_it_is_left_alone
from filterbench.filters.noise_scales import NoiseScales
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian, Linearisation
from filterbench.plants.checks import as_number
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.legacy import reads_itself, sets_itself
from filterbench.plants.plant import Plant
from filterbench.plants.structure import state_space


@declare(robust=True, fit=True, smoothing=True)
@dataclass(frozen=True)
class GaussianFilter(NoiseScales):
    """A filter whose state is a mean x and a covariance P. With H the sensor's Jacobian,

    S = H P H' + R,  K = P H' S^-1,  x <- x + K (y - h(x)),  P <- (I - K H) P (I - K H)' + K R K'.

    `robust` is "huber", "gate" or "student". It trusts a reading less the further it lies from its
    prediction, on the scale of `robust_constant`.
    """

    robust: str | None = field(default=None, kw_only=True)
    robust_constant: float | None = field(default=None, kw_only=True)

    _new_options = ("r_scale", "robust", "robust_constant")

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._outlier_weighting  # which refuses a wrong choice

    @property
    def _outlier_weighting(self) -> outliers.Weighting | None:
        if self.robust is None or self.robust is False:
            return None
        kind: type = type(self)
        is_known = isinstance(self.robust, str) and self.robust in outliers.WEIGHTINGS
        # A filter written for release 0.1.0 may have a `robust` of its own.
        if sets_itself(kind, "robust") and (reads_itself(kind, "robust") or not is_known):
            if is_known:
                say_it_is_left_alone(kind, "robust")
            return None
        if not is_known:
            raise unknown_name("robust", self.robust, outliers.WEIGHTINGS)
        if not capabilities(self).robust:
            raise InputError(f"{self.name} has no robust form. Use kf, ekf, ukf or ckf.")
        weighting, constant = outliers.WEIGHTINGS[self.robust], self.robust_constant
        if constant is None:
            return weighting
        return weighting._replace(constant=as_number("robust_constant", constant, above=0))

    def process_noise(self, model: Plant) -> Tensor:
        return self._scaled_process_noise(model)

    @abstractmethod
    def linearise_dynamics(self, model: Plant, belief: Gaussian, u: Tensor) -> Linearisation:
        """Linearise `model.advance` about `belief`. The result's noise includes Q."""

    @abstractmethod
    def linearise_sensor(self, model: Plant, belief: Gaussian) -> Linearisation:
        """Linearise `model.observe` about `belief`. The result's noise includes R."""

    def predict(self, model: Plant, belief: Gaussian, u: Tensor) -> Gaussian:
        """Return the belief one sample later."""
        return self.linearise_dynamics(model, belief, u).carry(belief.cov)

    def start(self, model: Plant, y: Tensor) -> tuple[Gaussian, Estimate]:
        return self.update(model, prior(model, runs=y.shape[-1]), y)

    def step(
        self, model: Plant, state: Gaussian, u: Tensor, y: Tensor
    ) -> tuple[Gaussian, Estimate]:
        return self.update(model, self.predict(model, state, u), y)

    def update(self, model: Plant, belief: Gaussian, y: Tensor) -> tuple[Gaussian, Estimate]:
        sensor = self.sensor(model, belief)
        inflation = outliers.variance_inflation(self._outlier_weighting, model, belief, sensor, y)
        return self._state_and_estimate(
            model, correct(model, belief, sensor, y, inflation), sensor, y, inflation
        )

    def _state_and_estimate(
        self,
        model: Plant,
        found: Correction,
        sensor: Linearisation,
        y: Tensor,
        inflation: Tensor | None,
    ) -> tuple[Gaussian, Estimate]:
        (mean, cov), innovation, _ = found
        posterior = Gaussian(state_space(model).wrap(mean), cov)
        estimate = Estimate(*posterior, sensor.predicted, innovation)
        if inflation is None:
            return posterior, estimate
        share = outliers.downweighted(inflation, y)
        return posterior, estimate._replace(diagnostics={"downweighted": share})

    def sensor(self, model: Plant, belief: Gaussian) -> Linearisation:
        if (sensed := model.sensed_states) is None:
            return self.linearise_sensor(model, belief)
        rows = linalg.identity(len(model.states), belief.mean, belief.cov.ndim)
        jacobian = torch.stack([rows[index] for index in sensed])
        return Linearisation(model.observe(belief.mean), jacobian, self._scaled_sensor_noise(model))
