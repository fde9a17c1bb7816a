"""Compile a step once for all the jobs in which only the values of its tensors differ.

A noise level is a constant of the traced step, and would end up in the generated code. Passed
as an argument instead, it leaves one graph, which this process remembers and which other
processes find in torch's cache on disk.
"""

import functools
from collections.abc import Hashable

import torch
from torch import Tensor
from torch.fx import GraphModule, Node

from filterbench.bench.compiler import inductor
from filterbench.bench.compiler.inductor import FlatStep

_compiled: dict[Hashable, FlatStep] = {}


def compile_once(module: GraphModule, inputs: list[Tensor]) -> FlatStep:
    packs = _lift_constants(module)
    arguments = [*packs, *inputs]
    layout = tuple((t.shape, t.stride(), t.dtype, t.device) for t in arguments)
    code = tuple(part.code for part in module.modules() if isinstance(part, GraphModule))
    key = code, layout, torch.get_num_threads()
    if key not in _compiled:
        _compiled[key] = inductor.compile_graph(module, arguments)
    return functools.partial(_compiled[key], *packs)


def _lift_constants(module: GraphModule) -> list[Tensor]:
    """Make the constants leading arguments: one flat tensor a type, to keep calls cheap."""
    graph = module.graph
    kinds: dict[Hashable, list[tuple[Node, Tensor]]] = {}
    for node in graph.find_nodes(op="get_attr"):
        if isinstance(value := getattr(module, str(node.target)), Tensor):
            kinds.setdefault((value.dtype, value.device), []).append((node, value))
    first = next(iter(graph.nodes))
    for number, constants in enumerate(kinds.values()):
        with graph.inserting_before(first):
            pack = graph.placeholder(f"constants{number}")
        start = 0
        for node, value in constants:
            with graph.inserting_before(node):
                end = start + value.numel()
                part = graph.call_function(torch.ops.aten.slice.Tensor, (pack, 0, start, end))
                part = graph.call_function(torch.ops.aten.view.default, (part, list(value.shape)))
            node.replace_all_uses_with(part)
            graph.erase_node(node)
            start = end
    module.recompile()
    return [torch.cat([value.flatten() for _, value in kind]) for kind in kinds.values()]
