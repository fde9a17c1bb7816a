"""Nests of tensors as flat lists, which is what compiled code takes."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor
from torch.utils import _pytree as pytree


class Layout:
    """The shape of a nest of tensors and Nones, to take such nests apart and rebuild them."""

    def __init__(self, nest: Any) -> None:
        leaves, self._spec = pytree.tree_flatten(nest)
        self._present = [leaf is not None for leaf in leaves]
        self.shapes: list[Any] = [
            getattr(leaf, "shape", None) for leaf in leaves if leaf is not None
        ]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(self.shapes))

    @staticmethod
    def flatten(nest: Any) -> list[Tensor]:
        return [leaf.contiguous() for leaf in pytree.tree_leaves(nest) if leaf is not None]

    def rebuild(self, tensors: Sequence[Tensor]) -> Any:
        remaining = iter(tensors)
        leaves = [next(remaining) if present else None for present in self._present]
        return pytree.tree_unflatten(leaves, self._spec)
