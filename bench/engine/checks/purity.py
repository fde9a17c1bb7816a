"""Find physics that is not a function of one run's signals alone.

It may draw random numbers, remember earlier calls, or mix the runs of a batch.
"""

import dataclasses
import functools
import logging
import random
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.user_traceback import defined_at, first_reduction_at
from filterbench.bench.engine.checks.hidden_state import hidden_state
from filterbench.bench.engine.checks.trial import RUNS, is_ours, on_trial, some_inputs
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant
from filterbench.plants.structure import is_integrated, measure_arguments

log = logging.getLogger(__name__)

_FAULT = "draws random numbers of its own, or remembers earlier calls"
_REMEMBER = "make a state of anything that must be remembered."
_ADVICE = (
    f"Put noise in Q or R, with `disturbances` if it enters within the equations, and {_REMEMBER}"
)

_SPREADS = (1e-3, 1, 1e3, 1e6)  # of signals about their usual values, so that any limit binds
_KEPT_RUNS = [0, 3, 4, 9]
_TOLERANCE = 1e-6  # a solver may rightly go on until the slowest run has converged
_MOST_READS = 1000
_READS, _EXITS = ("__bool__", "__float__", "item", "allclose"), ("numpy", "__array__", "tolist")


class _Signals(NamedTuple):
    x: Tensor
    u: Tensor
    w: Tensor
    is_far: bool = False  # from any that the plant is meant for


_Call = Callable[[_Signals], Any]


def allowing_for_noise(runtime: Runtime, *plants: Plant) -> Runtime:
    """Warn of a plant that is not pure. If a kernel would freeze what changes, use none."""
    for plant in {id(plant): plant for plant in plants if not is_ours(plant)}.values():
        if method := _unrepeatable_method(on_trial(plant)):
            log.warning(
                "%s.%s %s. No seed repeats that, filters take it for physics, and nothing is "
                "compiled. %s",
                *(type(plant).__name__, method, _FAULT, _ADVICE),
            )
            return dataclasses.replace(runtime, compile=False)
        if _warns_of_memory(on_trial(plant)):
            return dataclasses.replace(runtime, compile=False)
        if _warns_of_mixing(on_trial(plant)):
            break
    return runtime


def refuse_own_noise(plant: Plant, consequence: str) -> None:
    """A fault that may never show in one run's results only gets a warning."""
    if is_ours(plant):
        return
    if method := _unrepeatable_method(on_trial(plant)):
        raise InputError(f"{type(plant).__name__}.{method} {_FAULT}, so {consequence}. {_ADVICE}")
    _warns_of_memory(on_trial(plant))
    _warns_of_mixing(on_trial(plant))


def _physics(plant: Plant) -> dict[str, _Call]:
    calls: dict[str, _Call] = {}
    if isinstance(plant, ContinuousPlant):
        calls["derivative"] = lambda given: plant.derivative(given.x, given.u, given.w)
    if not is_integrated(plant):
        calls["step"] = lambda given: plant.step(given.x, given.u, given.w)
    calls["measure"] = lambda given: plant.measure(*measure_arguments(plant, given.x, given.u))
    calls["drivers"] = lambda given: plant.drivers(given.u)
    for name in ("switch", "confine", "constraints", "quantities"):
        calls[name] = lambda given, name=name: getattr(plant, name)(given.x)  # type: ignore[misc]
    return {
        name: call
        for name, call in calls.items()
        if getattr(getattr(plant, name), "__func__", None) is not getattr(Plant, name, Plant)
    }


def _usual(plant: Plant) -> _Signals:
    x = with_run_axis(plant.x0, 1).expand(-1, RUNS)
    return _Signals(x, some_inputs(plant), x.new_zeros(len(plant.disturbances), 1))


def _scattered(plant: Plant, spread: float, seed: int = 0) -> _Signals:
    """Return signals about x0, about inputs of 1, and about no disturbance.

    Each run's are all to one side, so that some lie in the domain of a root or a logarithm.
    """
    generator, (x0, u, w, _) = torch.Generator().manual_seed(seed), _usual(plant)
    sides = (-1) ** torch.arange(RUNS)

    def about(centre: Tensor) -> Tensor:
        draws = torch.rand(len(centre), RUNS, generator=generator, dtype=centre.dtype)
        return centre + spread * centre.abs().clamp(min=1) * draws * sides

    return _Signals(about(x0), about(torch.ones_like(u)), about(w), spread > 1)


def _unrepeatable_method(plant: Plant) -> str | None:
    """The shared generators also give away a draw that seldom has an effect.

    Other signals come in between, for a plant that remembers its last call or an extreme one.
    """
    usual, others = _usual(plant), [_scattered(plant, spread) for spread in _SPREADS]
    for name, call in _physics(plant).items():
        before, first = _shared_generators(), _outcome(call, usual)
        for between in (usual, *others):
            _outcome(call, between)
            if _differ(first, _outcome(call, usual)):
                return name
        if before != _shared_generators():
            return name
    return None


def _shared_generators() -> tuple[Any, ...]:
    numpy: Any = np.random.get_state()
    return torch.get_rng_state().numpy().tobytes(), numpy[1].tobytes(), numpy[2], random.getstate()


def _warns_of_memory(plant: Plant) -> bool:
    """Find what keeps changing, such as a counter, though no result shows it yet.

    A cache or a scratch value is the same after the same call, and so passes.
    """
    usual = _usual(plant)
    for name, call in _physics(plant).items():
        _outcome(call, usual)
        before = hidden_state(plant)
        _outcome(call, usual)
        after = hidden_state(plant)
        if changed := [place for place in after if before.get(place) != after[place]]:
            log.warning(
                "%s.%s remembers earlier calls: each changes `%s`. Filters call it many times in "
                "a row, and a kernel would freeze that value, so jobs stay on torch. Read the time "
                "from self.time, and %s See %s.",
                *(type(plant).__name__, name, changed[0], _REMEMBER),
                defined_at(getattr(plant, name)),
            )
            return True
    return False


def _warns_of_mixing(plant: Plant) -> bool:
    """Keep the signals of a few runs, and see whether their results move with the others'."""
    is_kept = torch.isin(torch.arange(RUNS), torch.tensor(_KEPT_RUNS))
    spreads = zip(_SPREADS, (*_SPREADS[1:], _SPREADS[0]), strict=True)
    pairs = []
    for spread, other in spreads:
        first, second = _scattered(plant, spread), _scattered(plant, other, seed=1)
        second = pytrees.map_tensors(lambda a, b: b.where(is_kept, a), second, first)
        pairs.append((first, second._replace(is_far=first.is_far or second.is_far)))
    for name, call in _physics(plant).items():
        for first, second in pairs:
            before, after = (_of_kept_runs(_outcome(call, signals)) for signals in (first, second))
            if _differ(before, after, _TOLERANCE):
                place = first_reduction_at(functools.partial(_outcome, call, first), RUNS)
                log.warning(
                    "%s.%s mixes runs: one run's result can depend on the signals of others, so "
                    "no score or estimate can be trusted. Runs, sigma points and particles lie "
                    "along the later axes, so reduce over the channels alone, as in "
                    "`x.norm(dim=0)`. See %s.",
                    *(type(plant).__name__, name, place or defined_at(getattr(plant, name))),
                )
                return True
    return False


def _of_kept_runs(parts: list[Tensor] | None) -> list[Tensor] | None:
    return parts and [p[..., _KEPT_RUNS] if p.shape[-1:] == (RUNS,) else p for p in parts]


def _outcome(call: _Call, signals: _Signals) -> list[Tensor] | None:
    """Return None for an error, which is for the job to report if it ever meets it."""
    try:
        with torch.no_grad(), _FewReads(signals.is_far), np.errstate(all="ignore"):
            result = call(pytrees.map_tensors(Tensor.clone, signals))
        return [
            torch.as_tensor(leaf, dtype=torch.float64).clone() for leaf in pytrees.leaves(result)
        ]
    except Exception:
        return None


def _differ(
    first: Sequence[Tensor] | None, second: Sequence[Tensor] | None, tolerance: float = 0
) -> bool:
    if first is None or second is None:
        return False
    return [a.shape for a in first] != [b.shape for b in second] or not all(
        torch.allclose(a, b, tolerance, tolerance**2, equal_nan=True)
        for a, b in zip(first, second, strict=True)
    )


class _FewReads(TorchFunctionMode):
    """This ends a `while` loop that waits in vain for made-up signals to converge.

    It cannot end one outside torch, so signals that are far off may not leave it.
    """

    def __init__(self, is_far: bool) -> None:
        super().__init__()
        self._is_far, self._reads = is_far, 0

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(func, "__name__", "")
        self._reads += name in _READS
        if self._reads > _MOST_READS or (self._is_far and name in _EXITS):
            raise TimeoutError
        return func(*args, **(kwargs or {}))
