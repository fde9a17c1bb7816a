"""The interval-constrained unscented Kalman filter."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters import feasible
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.sigma_point_filter import SigmaPointFilter
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.linalg import cholesky, matmul
from filterbench.filters.numerics.projection import Polytope
from filterbench.filters.numerics.sigma_points import (
    Rule,
    about_centre,
    deviations,
    moments,
    unscented_rule,
)
from filterbench.plants.checks import as_count, as_number
from filterbench.plants.plant import Plant
from filterbench.plants.structure import state_space


@declare(constraints="all", smoothing=False)
@dataclass(frozen=True)
class ICUKF(SigmaPointFilter):
    """Points stop short at the constraints, and x <- the feasible argmin (z - x)' P^-1 (z - x).

    In the style of Kadu, Bhushan, Gudi and Roy (2010). With no constraint in reach it equals
    `UKF(augment=True)`. `linearisations` is for curved constraints; `pivots` bounds the work of
    each projection, and is otherwise set by their number.
    """

    kappa: float = 1.0
    linearisations: int = 8
    pivots: int | None = None

    def check(self, model: Plant) -> None:
        super().check(model)
        as_number("kappa", self.kappa, above=0)
        as_count("linearisations", self.linearisations)
        if self.pivots is not None:
            as_count("pivots", self.pivots)

    def rule(self, size: int, like: Tensor) -> Rule:
        return unscented_rule(size, alpha=1, beta=0, kappa=self.kappa, like=like)

    def propagate(self, model: Plant, belief: Gaussian, u: Tensor) -> tuple[Tensor, Rule]:
        """Return the moved points `(states, points, runs)` and their weights."""
        size, sensors = len(model.states), len(model.outputs)
        joint = size + model.noise_size
        # Points that differ only in sensor noise move as the centre does, so it takes their weight.
        rule = unscented_rule(joint, 1, 0, self.kappa + sensors, belief.mean)
        spread = deviations(cholesky(belief.cov), rule.offsets[:size])
        if (limits := feasible.region(model, belief.mean)) is not None:
            spread, weights = shorten(belief.mean, spread, limits, joint + sensors, self.kappa)
            rule = Rule(rule.offsets, weights, weights)
        w = deviations(cholesky(self.process_noise(model)), rule.offsets[size:])
        moved = model.advance(belief.mean[:, None] + spread, u, w)
        return about_centre(moved, state_space(model)), rule

    def predict(self, model: Plant, belief: Gaussian, u: Tensor) -> Gaussian:
        return moments(*self.propagate(model, belief, u))

    def update(self, model: Plant, belief: Gaussian, y: Tensor) -> tuple[Gaussian, Estimate]:
        (mean, cov), estimate = super().update(model, belief, y)
        return self.report(model, Gaussian(self.nearest(model, mean, cov), cov), estimate)

    def nearest(self, model: Plant, z: Tensor, cov: Tensor) -> Tensor:
        return feasible.nearest(model, z, cov, int(self.linearisations), self.pivots)

    def report(
        self, model: Plant, belief: Gaussian, estimate: Estimate
    ) -> tuple[Gaussian, Estimate]:
        diagnostics = estimate.diagnostics
        if not feasible.has_only_bounds(model):
            diagnostics = {**(diagnostics or {}), "infeasible": feasible.unmet(model, *belief)}
        return belief, estimate._replace(mean=belief.mean, cov=belief.cov, diagnostics=diagnostics)


def shorten(
    mean: Tensor, spread: Tensor, limits: Polytope, dimensions: int, kappa: float
) -> tuple[Tensor, Tensor]:
    """Cut each step `(states, points, runs)` off at the constraints, and return the new weights.

    The weights are linear in the step lengths (Vachhani, Narasimhan and Rengaswamy, 2006). The
    first point is the centre, and takes the weight of any of the 2 L + 1 points that are left out.
    """
    approach = matmul(limits.normals, spread)
    room = (-limits.excess(mean)).clamp(min=0)[:, None]
    blocked = approach > room
    kept = torch.where(blocked, room / torch.where(blocked, approach, 1), 1).amin(0)
    is_centre = (torch.arange(len(kept), device=kept.device) == 0).to(kept.dtype)[:, None]
    lost = 1 - kept + is_centre
    absent = 2 * dimensions + 1 - len(kept)
    each = 0.5 / (dimensions + kappa)
    weights = each * (1 + absent * is_centre) + lost * (each * (2 * kappa - 1) / lost.sum(0))
    return spread * kept, weights
