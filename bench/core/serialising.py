"""Turn the settings of plants, filters and scenarios into what YAML and JSON can hold."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from filterbench.filters.learned_filter import option_fields


class Serialiser(ABC):
    """This walks through nested settings. A stored format subclasses it to say where it differs.

    `path` is the dotted key of a value, for the sake of error messages.
    """

    def __call__(self, value: Any, path: str = "") -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, Tensor | np.ndarray | np.generic):
            return self.array(value)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return self.dataclass(value, path)
        if isinstance(value, Mapping):
            return {self.key(key): self(item, f"{path}.{key}") for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self(item, path) for item in value]
        return self.other(value, path)

    def key(self, key: Any) -> Any:
        return str(key)

    def array(self, value: Tensor | np.ndarray | np.generic) -> Any:
        return value.tolist()

    def dataclass(self, value: Any, path: str) -> Any:
        options = {each.name: getattr(value, each.name, None) for each in option_fields(value)}
        return self({"class": type(value).__name__} | options, path)

    @abstractmethod
    def other(self, value: Any, path: str) -> Any:
        """Serialise or refuse any other object, such as a plant or a function."""
