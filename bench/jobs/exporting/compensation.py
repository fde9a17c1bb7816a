"""Let a state in float32 keep changes that lie below its last digit, by Kahan's (1965) summation.

Where a step only adds to a state, each sum hands what it rounded away to the next, and the last
hands it to the next step. That takes three more operations for each sum, and no `double`.
"""

from collections import defaultdict
from typing import Any

from filterbench.bench.compiler.ir.graph import Constant, DType, Node, Place, Program
from filterbench.bench.jobs.exporting.estimator import Estimator


def with_compensated_sums(estimator: Estimator) -> Estimator:
    """The programs' nodes are changed in place, so `estimator` is of no further use."""
    if "mean" not in estimator.results:
        return estimator
    step = estimator.step
    states, nexts = ([number for number, _ in step.numbered(kind)] for kind in ("state", "next"))
    chains = _chains(step, dict(zip(nexts, states, strict=True)))
    if not chains:
        return estimator

    # The remainders lengthen the part of the filter's memory that holds the first of those states.
    part = states.index(next(iter(chains.values()))[0].detail.port)
    opening = estimator.start.numbered("output")[part][0]
    rewriter, zeros, stores = _Rewriter(), [], []
    for element, chain in enumerate(chains.values(), step.ports[states[part]].size):
        remainder = rewriter.compensate(chain, _node("input", detail=Place(states[part], element)))
        stores.append(_node("store", remainder, detail=Place(nexts[part], element)))
        zeros += [zero := _zero(), _node("store", zero, detail=Place(opening, element))]
    nodes = [*rewriter.merged(step.nodes), *stores]
    return estimator._replace(
        start=_program(estimator.start, [*estimator.start.nodes, *zeros], {opening}, len(chains)),
        step=_program(step, nodes, {states[part], nexts[part]}, len(chains)),
        compensated=tuple(chains),
    )


def _chains(step: Program, state_port_of: dict[int, int]) -> dict[int, list[Node]]:
    """Return the nodes through which each state passes whole, from its old value to its new."""
    stores = [node for node in step.nodes if node.op == "store" and not node.length]
    inputs = {node.detail: node for node in step.nodes if node.op == "input" and not node.length}
    old_values = {
        store.args[0]: inputs.get(store.detail._replace(port=state_port_of[store.detail.port]))
        for store in stores
        if store.detail.port in state_port_of
    }
    mean_port, chains, taken = step.numbered("output")[0][0], {}, set[Node]()
    for store in (store for store in stores if store.detail.port == mean_port):
        old = old_values.get(new := store.args[0])
        chain = _chain(step, old, new) if old and old.dtype == "f32" else []
        if chain and taken.isdisjoint(chain):
            chains[store.detail.start] = chain
            taken.update(chain)
    return chains


def _chain(step: Program, old: Node, new: Node) -> list[Node]:
    holders = {old}  # of the old value, with at most something added to it
    for node in step.nodes:
        held = [arg in holders for arg in node.args]
        if node.op == "sub" and all(held):
            # A change that is found as such a difference, as by sigma points, is already rounded.
            return []
        if any(held) and not (node.length or node.scope) and _passes_on(node, held):
            holders.add(node)
    needed = {new} & holders
    for node in reversed(step.nodes):
        if node in needed:
            needed.update(holders.intersection(node.args))
    return [node for node in step.nodes if node in needed]


def _passes_on(node: Node, held: list[bool]) -> bool:
    """`held` says which of the arguments hold the state."""
    if node.op == "mul":
        return any(arg.value == 1 for arg in node.args)
    if node.op in ("add", "sub"):
        return not all(held) and (node.op == "add" or held[0])
    return node.op in ("where", "max", "min")


class _Rewriter:
    def __init__(self) -> None:
        self._before: dict[Node, list[Node]] = defaultdict(list)
        self._after: dict[Node, list[Node]] = defaultdict(list)

    def compensate(self, chain: list[Node], first: Node) -> Node:
        """Return the remainder of the last of `chain`, given that of the first."""
        zero, remainders = _zero(), {chain[0]: first}
        self._after[chain[0]] += [zero, first]
        for node in chain[1:]:
            held = next(arg for arg in node.args if arg in remainders)
            if node.op in ("add", "sub"):
                remainders[node] = self._sum(node, held, remainders[held])
            elif node.op == "mul":
                remainders[node] = remainders[held]
            else:  # a choice, such as a bound, which takes the remainder of what it chooses
                *test, a, b = node.args
                test = test or [self._then(node, _node("eq", node, a, dtype="bool"))]
                choice = _node("where", *test, remainders.get(a, zero), remainders.get(b, zero))
                remainders[node] = self._then(node, choice)
        return remainders[chain[-1]]

    def merged(self, nodes: tuple[Node, ...]) -> list[Node]:
        return [each for node in nodes for each in (*self._before[node], node, *self._after[node])]

    def _sum(self, total: Node, held: Node, remainder: Node) -> Node:
        change = total.args[total.args[0] is held]
        change = _node(total.op, remainder, change)
        self._before[total].append(change)
        total.op, total.args = "add", (held, change)
        kept = self._then(total, _node("sub", total, held))
        return self._then(total, _node("sub", change, kept))

    def _then(self, place: Node, node: Node) -> Node:
        self._after[place].append(node)
        return node


def _node(op: str, *args: Node, detail: Any = None, dtype: DType = "f32") -> Node:
    return Node(0, op, dtype, args, detail, 0, frozenset())


def _zero() -> Node:
    return _node("constant", detail=Constant(0.0, None))


def _program(old: Program, nodes: list[Node], longer: set[int], by: int) -> Program:
    """Return a program of `nodes`, in whose ports `longer` there is room for more numbers."""
    for number, node in enumerate(nodes):
        node.number = number
    ports = [
        port._replace(shape=(port.size + by,)) if number in longer else port
        for number, port in enumerate(old.ports)
    ]
    return Program.of(ports, (node for node in nodes if node.op == "store"))
