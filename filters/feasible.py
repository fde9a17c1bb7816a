"""A model's bounds and inequalities, and how to bring an estimate within them."""

import torch
from torch import Tensor

from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.jacobian import linearise
from filterbench.filters.numerics.projection import Polytope, project
from filterbench.plants.numerics import channels
from filterbench.plants.numerics.channels import align, stack, with_run_axis
from filterbench.plants.plant import Plant
from filterbench.plants.structure import has_own_constraints


def has_only_bounds(model: Plant) -> bool:
    return model.inequalities is None and not has_own_constraints(model)


def region(model: Plant, x: Tensor) -> Polytope | None:
    """Return all the constraints, with curved ones linearised at `x`, `(states, ..., runs)`."""
    axes = linalg.identity(len(x), x)
    lower, upper = with_run_axis(model.lower, 1), with_run_axis(model.upper, 1)
    below, above = model.bounded_states
    rows = [(-axes[i], -lower[i]) for i in below] + [(axes[i], upper[i]) for i in above]
    if model.inequalities is not None:
        rows += [(row[:-1], row[-1]) for row in with_run_axis(model.inequalities, 2)]
    rows = [(align(normal, x.ndim), limit[(None,) * (x.ndim - 2)]) for normal, limit in rows]
    if has_own_constraints(model):
        value, jacobian = _curves(model, x)
        rows += zip(jacobian, linalg.matvec(jacobian, x) - value, strict=True)
    if not rows:
        return None
    return Polytope(*(torch.stack(torch.broadcast_tensors(*p)) for p in zip(*rows, strict=True)))


def clip(model: Plant, x: Tensor) -> Tensor:
    """Return `x`, `(states, ..., runs)`, cut off at the bounds."""
    return channels.clip(x, model.lower, model.upper)


def nearest(
    model: Plant, z: Tensor, cov: Tensor, linearisations: int = 8, pivots: int | None = None
) -> Tensor:
    """Return the feasible point nearest to `z`, `(states, ..., runs)`, in the metric cov^-1."""
    if (limits := region(model, z)) is None:
        return z
    x, multipliers = project(z, cov, limits, pivots)
    if has_own_constraints(model):
        factor = linalg.cholesky(cov)
        for _ in range(linearisations - 1):
            target, metric = _with_curvature(model, x, multipliers, z, factor)
            x, multipliers = project(target, metric, region(model, x) or limits, pivots)
    return clip(model, x)


def _curves(model: Plant, x: Tensor) -> tuple[Tensor, Tensor]:
    return linearise(lambda point: stack(model.constraints(point), point[0]), x)


def _with_curvature(
    model: Plant, x: Tensor, multipliers: Tensor, z: Tensor, factor: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the target and covariance that make the next projection a Newton step.

    Linearising alone overshoots, and cycles once `z` is further off than the curve's radius.
    """

    def weighted_gradient(point: Tensor) -> Tensor:
        jacobian = _curves(model, point)[1]
        return linalg.matvec(linalg.transpose(jacobian), multipliers[-len(jacobian) :])

    hessian = linearise(weighted_gradient, x)[1]
    unit = linalg.identity(len(x), x, factor.ndim)
    curvature = linalg.cholesky(unit + linalg.sandwich(linalg.transpose(factor), hessian))
    # A region that curves inward can leave Newton's step with no minimum to aim at.
    usable = linalg.diagonal(curvature).amin(0) > 0.3
    half = linalg.solve_lower(torch.where(usable, curvature, unit), linalg.transpose(factor))
    metric = linalg.matmul(linalg.transpose(half), half)
    return z - torch.where(usable, linalg.matvec(metric, linalg.matvec(hessian, z - x)), 0), metric


def unmet(model: Plant, x: Tensor, cov: Tensor) -> Tensor:
    """Return 1 for each run in which `x` breaks a constraint by more than round-off, or else 0."""
    limits = region(model, x)
    if limits is None:
        return torch.zeros_like(x[0])
    size = linalg.matvec(limits.normals.abs(), x.abs() + linalg.diagonal(cov).abs().sqrt())
    return (limits.excess(x) > torch.finfo(x.dtype).eps ** 0.5 * size).any(0).to(x.dtype)
