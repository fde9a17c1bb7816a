"""Order the statements within one loop, or one stretch of straight-line code.

A batched step is traced one operation at a time over all its elements. That keeps a core busy, but
a C compiler that follows it holds whole matrices, and spills them to memory.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator

from filterbench.bench.compiler.ir.graph import DType, Node, is_given

_WORTH_A_VECTOR = 3  # calls


def depth_first(stores: Iterable[Node]) -> tuple[Node, ...]:
    """Return what `stores` need, with each finished before the next is begun.

    Physics that is written on slices is then worked out cell by cell, in registers.
    """
    placed: dict[Node, None] = {}
    waiting = [(store, False) for store in reversed(list(stores))]
    while waiting:
        node, has_arguments = waiting.pop()
        if has_arguments:
            placed[node] = None
        elif node not in placed:
            needs = node.args + (node.detail.variables if node.op == "repeat" else ())
            waiting += [(node, True), *((arg, False) for arg in reversed(needs))]
    return tuple(placed)


def products_beside_sums(nodes: list[Node]) -> list[Node]:
    """Put each product with a weight just before the sum that takes it.

    A matrix product is traced as all its products and then all its sums. In that order a C
    compiler would load every weight first.
    """
    uses = Counter(arg for node in nodes for arg in node.args)
    late = {
        arg
        for node in nodes
        if node.op == "add"
        for arg in node.args
        if arg.op == "mul" and uses[arg] == 1 and arg.scope == node.scope
        if any(is_given(factor) and uses[factor] == 1 for factor in arg.args)
    }
    return [
        each
        for node in nodes
        if node not in late
        for each in (*(arg for arg in node.args if arg in late), node)
    ]


def last_uses_early(nodes: list[Node]) -> list[Node]:
    """Bring forward each store, and each quick operation that is the last to need a value.

    None follows a slow operation at once, since the core would then wait for that one's result.
    """
    own = set(nodes)
    needs = {node: [arg for arg in dict.fromkeys(node.args) if arg in own] for node in nodes}
    waiting: dict[Node, dict[Node, None]] = defaultdict(dict)  # each value's users, in order
    for node, args in needs.items():
        for arg in args:
            waiting[arg][node] = None
    placed: dict[Node, None] = {}

    def is_due(node: Node) -> bool:
        if not node.operation.is_movable or not all(arg in placed for arg in needs[node]):
            return False
        return node.op in ("store", "argument") or any(
            len(waiting[arg]) == 1 for arg in needs[node]
        )

    for first in nodes:
        queue = deque([first])
        while queue:
            if (node := queue.popleft()) in placed:
                continue
            placed[node] = None
            for arg in needs[node]:
                del waiting[arg][node]
            if not node.operation.is_slow:
                nearly_free = (arg for arg in needs[node] if len(waiting[arg]) == 1)
                users = (user for value in (node, *nearly_free) for user in waiting[value])
                queue.extend(filter(is_due, users))
    return list(placed)


def packs(nodes: Iterable[Node], most: Callable[[str, DType], int]) -> Iterator[list[Node]]:
    """Yield `nodes` in order, with neighbours together where one call can serve them all."""
    found: list[list[Node]] = []
    for node in nodes:
        last = found[-1] if found else []
        is_alike = bool(last) and (last[0].op, last[0].dtype) == (node.op, node.dtype)
        if is_alike and len(last) < most(node.op, node.dtype) and set(last).isdisjoint(node.args):
            last.append(node)
        else:
            found.append([node])
    for pack in found:
        yield from [pack] if len(pack) >= _WORTH_A_VECTOR else ([node] for node in pack)
