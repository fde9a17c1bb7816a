"""Nests: tuples, lists and dicts inside one another, with anything else as their leaves."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

from torch import Tensor


def leaves(nest: Any) -> list[Any]:
    if isinstance(nest, dict):
        nest = list(nest.values())
    if isinstance(nest, tuple | list):
        return [leaf for part in nest for leaf in leaves(part)]
    return [nest]


def tensors(nest: Any) -> list[Tensor]:
    return [leaf for leaf in leaves(nest) if isinstance(leaf, Tensor)]


def map_tensors(function: Callable[..., Any], nest: Any, *others: Any) -> Any:
    """Return `nest` with `function` of each tensor, and of its counterparts in `others`."""
    if isinstance(nest, Tensor):
        return function(nest, *others)
    if isinstance(nest, dict):
        mapped = copy.copy(nest)
        for key, part in nest.items():
            mapped[key] = map_tensors(function, part, *(other[key] for other in others))
        return mapped
    if isinstance(nest, tuple | list):
        parts = [map_tensors(function, *part) for part in zip(nest, *others, strict=True)]
        return type(nest)(*parts) if hasattr(nest, "_fields") else type(nest)(parts)
    return nest


def with_tensors(nest: Any, replacements: Iterable[Any]) -> Any:
    """Return `nest` with its tensors replaced, in the order in which `tensors` lists them."""
    remaining = iter(replacements)
    return map_tensors(lambda _: next(remaining), nest)
