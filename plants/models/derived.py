"""Plants with settings that follow from others, such as a start at the steady state."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from filterbench.plants.errors import unknown_name
from filterbench.plants.plant import Plant


class DerivingPlant(Plant):
    """A plant that works out `derive` after every change, apart from what was set by name."""

    x0: Any = 0.0
    P0: Any = 0.0
    Q: Any = 0.0
    R: Any = 0.0
    _given: frozenset[str] = frozenset()

    @abstractmethod
    def derive(self) -> dict[str, Any]:
        """Return the settings that follow from the others."""

    def given(self, *names: str) -> dict[str, Any]:
        """Return those of `names` that were set by name, with their values."""
        return {name: getattr(self, name) for name in names if name in self._given}

    def _configure(self, settings: Mapping[str, Any]) -> None:
        self._given = self._given.union(settings)
        super()._configure(settings)

    def _prepare(self) -> None:
        if not self.varied:
            vars(self).update({k: v for k, v in self.derive().items() if k not in self._given})
        super()._prepare()


def choose(setting: str, name: Any, options: Mapping[str, Any]) -> Any:
    """Return the option that a plant's `setting` names."""
    if not isinstance(name, str) or name not in options:
        raise unknown_name(f"plant.{setting}", name, options)
    return options[name]
