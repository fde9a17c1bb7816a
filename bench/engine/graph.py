"""Tidy a traced step before it is compiled. Nothing here changes a result.

Physics is written for the reader: it restacks its states and recomputes its rate constants at
every Runge-Kutta stage. Left in, that splits one loop into dozens and lengthens the compile.
"""

from typing import Any

import torch
from torch import Tensor
from torch.fx import GraphModule, Node
from torch.fx.node import map_arg

aten = torch.ops.aten
_FILLS = (aten.new_zeros.default, aten.new_full.default)


def simplify(module: GraphModule) -> GraphModule:
    """Drop needless copies, do repeated work once, and do constant work now."""
    graph = module.graph
    if any(has_side_effect(node) for node in graph.nodes):
        return module
    seen: dict[str, Node] = {}
    for node in list(graph.nodes):
        if node.op != "call_function":
            continue
        twin = _source(node) or seen.setdefault(f"{node.target}{node.args}{node.kwargs}", node)
        if twin is not node:
            node.replace_all_uses_with(twin)
    graph.eliminate_dead_code()
    _fold_constants(module)
    graph.eliminate_dead_code()
    module.recompile()
    return module


def has_side_effect(node: Node) -> bool:
    """Whether `node` writes in place or draws random numbers, so that it may not move or merge."""
    return node.op == "call_function" and node.is_impure()


def _source(node: Node) -> Node | None:
    """Return an earlier node of which `node` is a plain copy."""
    arguments: Any = node.args
    if node.target is aten.expand.default and _shape(arguments[0]) == _shape(node):
        return arguments[0]
    if node.target is aten.select.int:
        return _stacked_row(*arguments)
    if getattr(arguments[0] if arguments else None, "target", None) is aten.unbind.int:
        return _stacked_row(arguments[0].args[0], _axis(arguments[0]), arguments[1])
    return None


def _stacked_row(whole: Any, axis: int, index: int) -> Node | None:
    is_stack = whole.target is aten.stack.default and _axis(whole) == axis
    return whole.args[0][index] if is_stack else None


def _axis(node: Node) -> Any:
    return node.args[1] if len(node.args) > 1 else 0


def _shape(node: Node) -> torch.Size:
    return node.meta["val"].shape


def _fold_constants(module: GraphModule) -> None:
    known: dict[Node, Any] = {}
    node: Any
    for node in list(module.graph.nodes):
        if node.op == "get_attr":
            known[node] = getattr(module, node.target)
        elif node.target in _FILLS:
            meta = node.args[0].meta["val"]
            template = torch.empty(meta.shape, dtype=meta.dtype, device=meta.device)
            known[node] = node.target(template, *node.args[1:], **node.kwargs)
        elif node.op == "call_function" and all(arg in known for arg in node.all_input_nodes):
            args, kwargs = map_arg((node.args, node.kwargs), known.__getitem__)
            known[node] = node.target(*args, **kwargs)
    for index, (node, value) in enumerate(known.items()):
        if isinstance(value, Tensor) and any(user not in known for user in node.users):
            module.register_buffer(f"constant{index}", value)
            with module.graph.inserting_before(node):
                constant = module.graph.get_attr(f"constant{index}")
            constant.meta = node.meta
            node.replace_all_uses_with(constant)
