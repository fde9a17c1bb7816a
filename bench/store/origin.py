"""How a job was asked for. Stored jobs are ranked together only if these say the same problem."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from torch import Tensor

from filterbench.bench.core.scenario import Scenario
from filterbench.bench.core.serialising import Serialiser
from filterbench.bench.jobs.problem import Problem
from filterbench.bench.jobs.request import JobRequest
from filterbench.bench.jobs.results import RawResults
from filterbench.filters.filter import Filter
from filterbench.filters.learned_filter import option_fields
from filterbench.plants.plant import Plant

_MOST_NUMBERS = 16  # of an array that is written out. A larger one goes by its hash


class Origin(NamedTuple):
    command: str
    settings: dict[str, Any]  # by dotted key, those that were chosen
    config: dict[str, Any]


class Call(NamedTuple):
    """A call of `compare` or `estimate`, as far as its results do not show it."""

    request: JobRequest
    options: Mapping[str, Mapping[str, Any]]  # by filter

    @classmethod
    def of(cls, problem: Problem) -> Self:
        options = {name: plain_options(method) for name, method in problem.filters.items()}
        return cls(problem.request, options)

    def origin(self, results: RawResults) -> Origin:
        """Put the call in the keys of the command line."""
        request, plant, setup, record = self.request, results.plant, results.setup, results.record
        keys: dict[str, Any] = {"seed": request.seed, "noise": request.noise, "dtype": setup.dtype}
        if results._from_log:
            signals = record.time, record.u, record.y, record.x, record.y_std
            keys |= {"data": f"record {_digest(*signals)}", "smooth": bool(setup.smoothed)}
        else:
            keys |= {"steps": None if setup.steps == plant.steps else setup.steps}
            keys |= {"shard": plain(request.shard)} if request.shard[1] > 1 else {}
        keys |= {"rank": list(setup.rank) or None, "plant": _changed(plant)}
        scenario, nominal = plain(request.scenario), plain(Scenario(request.scenario.name))
        keys |= {"scenario": {k: v for k, v in scenario.items() if v != nominal[k]}}
        keys |= {"filter": {name: dict(options) for name, options in self.options.items()}}
        config = keys | {"compile": bool(setup.compiled), "plant_file": None}
        function = "estimate" if results._from_log else "compare"
        return Origin(f"# In Python, by filterbench.bench.{function}", dict(_dotted(keys)), config)


def plain_options(method: Filter) -> dict[str, Any]:
    return {field.name: plain(getattr(method, field.name)) for field in option_fields(method)}


def _changed(plant: Plant) -> dict[str, Any]:
    try:
        usual = plain(type(plant)().settings())
    except Exception:  # a class that needs arguments has no usual settings
        usual = {}
    return {k: v for k, v in plain(plant.settings()).items() if repr(v) != repr(usual.get(k))}


def _dotted(node: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{path}{key}.")
        elif value is not None:
            yield f"{path}{key}", value


class _Summariser(Serialiser):
    """A job's description is for people to read, so it abridges whatever is long."""

    def array(self, value: Tensor | np.ndarray | np.generic) -> Any:
        value = value.detach().cpu().numpy() if isinstance(value, Tensor) else value
        if value.size > _MOST_NUMBERS:
            return f"array {_digest(value)}"
        return self(value.item() if value.size == 1 else value.tolist())

    def other(self, value: Any, path: str) -> Any:
        if isinstance(value, Plant):
            return {"class": value.name, **_changed(value)}
        return getattr(value, "__qualname__", None) or repr(value)


plain = _Summariser()


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in (each for each in arrays if each is not None):
        digest.update((array.detach().numpy() if isinstance(array, Tensor) else array).tobytes())
    return digest.hexdigest()[:8]
