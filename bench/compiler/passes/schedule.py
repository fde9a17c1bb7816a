"""Sort a program's nodes into straight-line code and as few loops as their order allows."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from filterbench.bench.compiler.ir.graph import DType, Node, Program, is_given
from filterbench.bench.compiler.passes.ordering import last_uses_early, products_beside_sums

_STAY_EARLY = ("store", "table", "repeat", "result")


class Section(NamedTuple):
    turns: int  # of its loop, or 0 if it is straight-line code
    width: int  # of a row, if the loop is over a matrix
    nodes: list[Node]


class Schedule(NamedTuple):
    sections: list[Section]
    bodies: dict[int, list[Node]]  # of each `repeat`
    buffer_of: dict[Node, int]  # for the arrays that outlive their loop
    buffers: list[tuple[DType, int]]


def schedule(program: Program) -> Schedule:
    """Return `program` as stages, each with its straight-line code and then its loops."""
    nodes = products_beside_sums([node for node in program.nodes if not is_given(node)])
    stages = _stages(nodes)
    sections: dict[tuple[int, int, int], list[Node]] = defaultdict(list)
    bodies: dict[int, list[Node]] = defaultdict(list)
    for node in nodes:
        place = stages[node], node.turns, node.width if node.turns else 0
        (bodies[max(node.scope)] if node.scope else sections[place]).append(node)
    ordered = [
        Section(turns, width, last_uses_early(own))
        for (_, turns, width), own in sorted(sections.items())
    ]
    return Schedule(
        ordered, {n: last_uses_early(own) for n, own in bodies.items()}, *_buffers(nodes, stages)
    )


def _needs(node: Node) -> Iterator[tuple[Node, int]]:
    """Yield each argument that has a statement, and how many stages before `node` that must be."""
    for position, arg in enumerate(node.args):
        is_read_whole = position == 0 and node.operation.reads_whole and arg.turns > 0
        is_read_whole |= node.operation.is_whole and arg.length > 0
        yield arg, is_read_whole or arg.operation.ends_after_loop


def _stages(nodes: list[Node]) -> dict[Node, int]:
    """Each node comes as early as it can. Then elementwise work moves to the loop that first
    needs it, so that it stays in registers."""
    stages: dict[Node, int] = {}
    for node in nodes:
        stages[node] = max((stages[a] + wait for a, wait in _needs(node) if a in stages), default=0)
    latest: dict[Node, int] = {}
    for node in reversed(nodes):
        stays_early = node.op in _STAY_EARLY or node.operation.ends_after_loop
        if node in latest and (node.scope or (node.length and not stays_early)):
            stages[node] = latest[node]
        for arg, wait in _needs(node):
            latest[arg] = min(latest.get(arg, stages[node]), stages[node] - wait)
    return stages


def _buffers(
    nodes: list[Node], stages: dict[Node, int]
) -> tuple[dict[Node, int], list[tuple[DType, int]]]:
    """Give buffers to arrays. One is reused once its array is dead, which spares the cache."""
    last_read: dict[Node, int] = {}
    for node in nodes:
        for arg in node.args:
            if arg.length and arg in stages and (stages[arg] < stages[node] or not arg.turns):
                last_read[arg] = max(last_read.get(arg, 0), stages[node])
    buffer_of, buffers, busy_until = {}, list[tuple[DType, int]](), dict[int, int]()
    for array in sorted(last_read, key=lambda node: (stages[node], node.number)):
        kind = array.dtype, array.length
        free = (n for n, end in busy_until.items() if end < stages[array] and buffers[n] == kind)
        if (number := next(free, len(buffers))) == len(buffers):
            buffers.append(kind)
        buffer_of[array], busy_until[number] = number, last_read[array]
    return buffer_of, buffers
