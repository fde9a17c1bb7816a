"""Scenarios: how the truth differs from what the filters are told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from filterbench.plants import features
from filterbench.plants.checks import as_count, as_number, as_tensor, is_quantity
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant

CHANGED = " (changed)"

Changes = Mapping[str, Any]
"""Plant settings by name. Each is a new value, `{"times": factor}` or `{"per_run": values}`."""


@dataclass(frozen=True)
class Fault:
    """Changes the truth from row `step` on: that row's measurement, and the step that leaves it."""

    step: int
    changes: Changes

    def __post_init__(self) -> None:
        as_count("A fault's step", self.step)
        if isinstance(self.changes, Mapping) and "dt" in self.changes:
            raise InputError("A fault cannot change dt.")


@dataclass(frozen=True)
class Scenario:
    """`truth` changes the simulated plant, and `model` changes the filters' copy of it.

    `dropout` is the chance that any one measurement is lost, and `outliers` the chance that its
    noise is `outlier_scale` times as large. A scenario that changes something is never named
    `nominal`.
    """

    name: str = "nominal"
    truth: Changes = field(default_factory=dict)
    model: Changes = field(default_factory=dict)
    faults: Sequence[Fault] = ()
    dropout: float = 0.0
    outliers: float = field(default=0.0, kw_only=True)
    outlier_scale: float = field(default=10.0, kw_only=True)

    def __post_init__(self) -> None:
        for name, chance in ("dropout", self.dropout), ("outliers", self.outliers):
            if not 0 <= as_number(f"scenario.{name}", chance) <= 1:
                raise InputError(f"scenario.{name} must be from 0 to 1, not {chance}.")
        as_number("scenario.outlier_scale", self.outlier_scale, above=0)
        if not (
            isinstance(self.faults, Sequence) and all(isinstance(f, Fault) for f in self.faults)
        ):
            raise InputError(f"scenario.faults must be a list of Fault, not {self.faults!r}.")
        changes = self.truth, self.model, self.faults, self.dropout, self.outliers
        if self.name == "nominal" and any(changes):
            object.__setattr__(self, "name", f"{self.name}{CHANGED}")

    def truths(self, plant: Plant) -> dict[int, Plant]:
        """Return the true plant, by the row from which it holds."""
        phases = {0: _change(plant, self.truth)}
        for fault in sorted(self.faults, key=lambda fault: fault.step):
            phases[int(fault.step)] = _change(phases[max(phases)], fault.changes)
        return phases

    def assumed(self, plant: Plant) -> Plant:
        """Return the model that filters get."""
        return _change(plant.assumed_model(), self.model)


def _change(plant: Plant, changes: Changes) -> Plant:
    if not isinstance(changes, Mapping):
        raise InputError(f"A scenario's changes must map settings to values, not be {changes!r}.")
    settings = plant.settings()
    shared: dict[str, Any] = {}
    per_run = {}
    for name, change in changes.items():
        if features.is_path(name):
            shared |= _field_changes(plant, name, change)
            continue
        if name not in settings:
            raise unknown_name(f"setting of plant {plant.name} in the scenario:", name, settings)
        if not isinstance(change, Mapping) or isinstance(settings[name], Mapping):
            shared[name] = change
        elif set(change) == {"per_run"}:
            per_run[name] = change["per_run"]
        elif set(change) == {"times"} and is_quantity(value := settings[name]):
            value = as_tensor(name, value) if isinstance(value, tuple | list) else value
            value = value * as_number(f"{name}.times", change["times"])
            if name in plant.varied:
                per_run[name] = value.movedim(-1, 0)
            else:
                shared[name] = value
        else:
            raise InputError(
                f"The scenario cannot change {name} by {dict(change)}. Give a value, or for a "
                "number or array {times: factor} or {per_run: values}."
            )
    return plant.replace(**shared).vary(**per_run)


def _field_changes(plant: Plant, key: str, changes: Any) -> dict[str, Any]:
    """Return the new values of signals' fields, by their paths."""
    values = {}
    for kind, name, field_name, change in features.changes_in(key, changes):
        path = f"{kind.kind}.{name}.{field_name}"
        if isinstance(change, Mapping) and set(change) == {"times"}:
            present = as_number(path, features.field_value(plant, kind, name, field_name))
            change = present * as_number(f"{path}.times", change["times"])
        values[path] = change
    return values
