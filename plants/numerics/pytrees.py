"""Pytrees are tuples, lists and dicts inside one another, with anything else as their leaves."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

from torch import Tensor

# Made once, since every chunk of a job walks its pytrees many times.
_BRANCHES = tuple, list, dict


def leaves(pytree: Any) -> list[Any]:
    if not isinstance(pytree, _BRANCHES):
        return [pytree]
    found = []
    for part in pytree.values() if isinstance(pytree, dict) else pytree:
        if isinstance(part, _BRANCHES):
            found += leaves(part)
        else:
            found.append(part)
    return found


def tensors(pytree: Any) -> list[Tensor]:
    return [leaf for leaf in leaves(pytree) if isinstance(leaf, Tensor)]


def map_tensors(function: Callable[..., Any], pytree: Any, *others: Any) -> Any:
    """Return `pytree` with `function` of each tensor, and of its counterparts in `others`."""
    if isinstance(pytree, Tensor):
        return function(pytree, *others)
    if not isinstance(pytree, _BRANCHES):
        return pytree
    if isinstance(pytree, dict):
        mapped = copy.copy(pytree)
        for key, part in pytree.items():
            mapped[key] = map_tensors(function, part, *(other[key] for other in others))
        return mapped
    if others:
        parts = [map_tensors(function, *part) for part in zip(pytree, *others, strict=True)]
    else:
        parts = [part if part is None else map_tensors(function, part) for part in pytree]
    return type(pytree)(*parts) if hasattr(pytree, "_fields") else type(pytree)(parts)


def with_tensors(pytree: Any, replacements: Iterable[Any]) -> Any:
    """Return `pytree` with its tensors replaced, in the order in which `tensors` lists them."""
    remaining = iter(replacements)
    return map_tensors(lambda _: next(remaining), pytree)
