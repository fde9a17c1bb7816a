"""A user's subclass keeps its base's `fit` and `smoothing` unless it overrides what they skip."""

import copy
import inspect
import operator
from typing import Any, TypeGuard

import torch

from filterbench.bench.engine.checks.trial import RUNS, is_ours, on_trial, some_inputs
from filterbench.filters.assumptions import prior
from filterbench.filters.capabilities import capabilities
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant


def can_fit(method: Filter, model: Plant) -> TypeGuard[GaussianFilter]:
    """Return whether `fit` may call `predict` and `update` in place of `start` and `step`."""
    return capabilities(method).fit and _acts_as_ours(method, model, ("start", "step"))


def can_smooth(method: Filter, model: Plant) -> TypeGuard[GaussianFilter]:
    """Return whether the smoother may use the linearisations in place of all those four."""
    skipped = ("start", "step", "predict", "update")
    return capabilities(method).smoothing and _acts_as_ours(method, model, skipped)


@torch.no_grad()
def _acts_as_ours(method: Filter, model: Plant, names: tuple[str, ...]) -> bool:
    """Whether each of a user's overrides only passes its call on to `super()`."""
    if is_ours(method):
        return True
    ours = next(kind for kind in type(method).__mro__ if _is_our_filter(kind))
    method, model = method.to("cpu", torch.float64), on_trial(model)
    belief, u = prior(model, RUNS), some_inputs(model)
    y = model.observe(belief.mean)
    arguments = {"start": (y,), "step": (belief, u, y), "predict": (belief, u)}
    return all(
        _passes_on(method, ours, name, (model, *arguments.get(name, (belief, y))))
        for name in names
        if getattr(type(method), name) is not getattr(ours, name)
    )


def _is_our_filter(kind: type) -> bool:
    return kind.__module__.startswith("filterbench.") and issubclass(kind, GaussianFilter)


def _passes_on(method: Filter, ours: type, name: str, given: tuple[Any, ...]) -> bool:
    """Whether `ours` gets the very objects that the override got, and the override returns its.

    Equal values would prove nothing, since a gate or a clamp may leave the trial's alone.
    """
    usual, calls = getattr(ours, name), []

    def record(*arguments: Any, **keywords: Any) -> Any:
        received = inspect.signature(usual).bind(*arguments, **keywords).args
        calls.append((received, result := usual(*received)))
        return result

    watched, recorder = copy.copy(method), type("Recorder", (ours,), {name: record})
    object.__setattr__(watched, "__class__", type("Watched", (type(method), recorder), {}))
    returned = _without_extras(getattr(watched, name)(*given))
    return any(
        _are_identical(received, (watched, *given))
        and _are_identical(_without_extras(result), returned)
        for received, result in calls
    )


def _are_identical(first: Any, second: Any) -> bool:
    first, second = pytrees.leaves(first), pytrees.leaves(second)
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _without_extras(result: Any) -> Any:
    """An override is free to report more, such as diagnostics."""
    return [(p.mean, p.cov, p.predicted) if isinstance(p, Estimate) else p for p in result]
