"""Pytrees: tuples, lists and dicts inside one another, with anything else as their leaves."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

from torch import Tensor


def leaves(pytree: Any) -> list[Any]:
    if isinstance(pytree, dict):
        pytree = list(pytree.values())
    if isinstance(pytree, tuple | list):
        return [leaf for part in pytree for leaf in leaves(part)]
    return [pytree]


def tensors(pytree: Any) -> list[Tensor]:
    return [leaf for leaf in leaves(pytree) if isinstance(leaf, Tensor)]


def map_tensors(function: Callable[..., Any], pytree: Any, *others: Any) -> Any:
    """Return `pytree` with `function` of each tensor, and of its counterparts in `others`."""
    if isinstance(pytree, Tensor):
        return function(pytree, *others)
    if isinstance(pytree, dict):
        mapped = copy.copy(pytree)
        for key, part in pytree.items():
            mapped[key] = map_tensors(function, part, *(other[key] for other in others))
        return mapped
    if isinstance(pytree, tuple | list):
        parts = [map_tensors(function, *part) for part in zip(pytree, *others, strict=True)]
        return type(pytree)(*parts) if hasattr(pytree, "_fields") else type(pytree)(parts)
    return pytree


def with_tensors(pytree: Any, replacements: Iterable[Any]) -> Any:
    """Return `pytree` with its tensors replaced, in the order in which `tensors` lists them."""
    remaining = iter(replacements)
    return map_tensors(lambda _: next(remaining), pytree)
