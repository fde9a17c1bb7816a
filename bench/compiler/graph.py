"""Tidy a traced step before it is compiled. Nothing here changes a result.

Physics is written for the reader: it restacks its states and recomputes its rate constants at
every Runge-Kutta stage. Left in, that splits one loop into dozens and lengthens the compile.
"""

from typing import Any

import torch
from torch import Tensor
from torch.fx import Graph, GraphModule, Node
from torch.fx.node import map_arg

aten = torch.ops.aten
_FILLS = (aten.new_zeros.default, aten.new_full.default)
_COSTLY = {aten.div, aten.reciprocal, aten.sqrt, aten.rsqrt, aten.exp, aten.log}
_COSTLY |= {aten.tanh, aten.sigmoid, aten.sin, aten.cos}


def simplify(module: GraphModule) -> GraphModule:
    """Drop needless copies, do repeated work once, and do constant work now."""
    graph = module.graph
    if any(has_side_effect(node) for node in graph.nodes):
        return module
    seen: dict[str, Node] = {}
    for node in list(graph.nodes):
        if node.op != "call_function" or _starts_a_loop(node):
            continue
        twin = _source(node) or seen.setdefault(f"{node.target}{node.args}{node.kwargs}", node)
        if twin is not node:
            node.replace_all_uses_with(twin)
    graph.eliminate_dead_code()
    _fold_constants(module)
    for node in graph.find_nodes(op="call_function", target=aten.where.self):
        _choose_twice(node)
    graph.eliminate_dead_code()
    _store_before_broadcasting(graph)
    module.recompile()
    return module


def has_side_effect(node: Node) -> bool:
    """Whether `node` writes in place or draws random numbers, so that it may not move or merge."""
    return node.op == "call_function" and node.is_impure()


def _starts_a_loop(node: Node) -> bool:
    """What a loop carries must not share memory, so it is neither merged nor made a constant."""
    is_loop = (user.target is torch.ops.higher_order.while_loop for user in node.users)
    return node.op == "call_function" and any(is_loop)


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
        elif _starts_a_loop(node):
            continue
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


def _choose_twice(choice: Node) -> None:
    """`where(a & b, x, y)` as `where(a, where(b, x, y), y)`: joining float64 masks is slow."""
    arguments: Any = choice.args
    condition, chosen, other = arguments
    if condition.target is aten.bitwise_and.Tensor:
        first, second = condition.args
        with choice.graph.inserting_before(choice):
            inner = choice.graph.call_function(aten.where.self, (second, chosen, other))
        inner.meta = choice.meta
        choice.args = first, inner, other


def _store_before_broadcasting(graph: Graph) -> None:
    """Inductor would work out a run's quotient or root anew for each point that it applies to."""
    origins: dict[Node, Node] = {}  # of values that are costly and not stored, and views of them
    for node in list(graph.nodes):
        if not isinstance(node.target, torch._ops.OpOverload):
            continue
        sources = [source for source in node.all_input_nodes if source in origins]
        if node.target.is_view and sources:
            origins[node] = origins[sources[0]]
        elif torch.Tag.pointwise in node.target.tags:
            for origin in dict.fromkeys(origins[source] for source in sources):
                if _shape(origin).numel() < _shape(node).numel():
                    _store(origin)
                    origins = {k: v for k, v in origins.items() if v is not origin}
            if node.target.overloadpacket in _COSTLY or any(s in origins for s in sources):
                origins[node] = node


def _store(node: Node) -> None:
    from torch._inductor.inductor_prims import force_stride_order

    with node.graph.inserting_after(node):
        strides = list(node.meta["val"].stride())
        stored = node.graph.call_function(force_stride_order, (node, strides))
    stored.meta = node.meta
    node.replace_all_uses_with(stored, lambda user: user is not stored)
