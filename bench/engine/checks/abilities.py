"""Whether a filter can be fitted or smoothed, which both take a Kalman filter's step apart."""

from typing import Any, TypeGuard

import torch
from torch import Tensor

from filterbench.bench.engine.checks.trial import RUNS, is_ours, on_trial, some_inputs
from filterbench.filters.assumptions import prior
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.kernels import linalg
from filterbench.plants import nests
from filterbench.plants.plant import Plant


def can_fit(method: Filter, model: Plant) -> TypeGuard[GaussianFilter]:
    """`fit` calls `predict` and `update` in place of `start` and `step`."""
    return (
        isinstance(method, GaussianFilter)
        and method._supports_fit
        and _acts_as_ours(method, model, ("start", "step"))
    )


def can_smooth(method: Filter, model: Plant) -> bool:
    """The smoother works from the linearisations, in place of those two as well."""
    return (
        isinstance(method, GaussianFilter)
        and method._supports_smoothing
        and _acts_as_ours(method, model, ("start", "step", "predict", "update"))
    )


@torch.no_grad()
def _acts_as_ours(method: GaussianFilter, model: Plant, names: tuple[str, ...]) -> bool:
    """Whether a user's overrides give, on trial data, what the methods that they replace give."""
    if is_ours(method):
        return True
    ours = next(kind for kind in type(method).__mro__ if _is_our_filter(kind))
    method, model = method.to("cpu", torch.float64), on_trial(model)
    belief, u = prior(model, RUNS), some_inputs(model)
    y = _readings(method, model)
    arguments = {"start": (y,), "step": (belief, u, y), "predict": (belief, u)}
    for name in names:
        if (own := getattr(type(method), name)) is not (usual := getattr(ours, name)):
            given = method, model, *arguments.get(name, (belief, y))
            if not _is_same(own(*given), usual(*given)):
                return False
    return True


def _is_our_filter(kind: type) -> bool:
    return kind.__module__.startswith("filterbench.") and issubclass(kind, GaussianFilter)


def _readings(method: GaussianFilter, model: Plant) -> Tensor:
    """From likely to wild on both sides, and one lost, since an override may act on few."""
    belief = prior(model, RUNS)
    predicted, cov = method.sensor(model, belief).carry(belief.cov)
    sigmas = torch.logspace(-1, 4, RUNS, dtype=cov.dtype) * (-1) ** torch.arange(RUNS)
    sigmas[RUNS // 2] = torch.nan
    return predicted + linalg.diagonal(cov).sqrt() * sigmas


def _is_same(own: Any, usual: Any) -> bool:
    found, expected = (nests.tensors(_without_extras(result)) for result in (own, usual))
    return len(found) == len(expected) and all(
        a.shape[:-1] == b.shape[:-1] and a.to(b).allclose(b, rtol=1e-9, atol=0, equal_nan=True)
        for a, b in zip(found, expected, strict=True)
    )


def _without_extras(result: Any) -> Any:
    """An override is free to report more, such as diagnostics."""
    return [(p.mean, p.cov, p.predicted) if isinstance(p, Estimate) else p for p in result]
