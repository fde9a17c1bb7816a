"""Work on several runs side by side where one run's chain of operations leaves the core idle.

An integrator's stages follow one another, and each waits for the one before. A second run has
operations ready in the meantime.
"""

from filterbench.bench.compiler.ir.graph import Node, Program
from filterbench.bench.compiler.ir.simplify import Builder
from filterbench.bench.compiler.ir.verifier import verified

_MOST_COPIES, _MOST_NODES = 4, 4000


def copies_worth_having(program: Program) -> int:
    if any(node.length or node.op in ("repeat", "call") for node in program.nodes):
        return 1
    ready: dict[Node, float] = {}
    for node in program.nodes:
        before = max((ready[arg] for arg in node.args), default=0)
        ready[node] = before + node.operation.latency
    busy = sum(node.operation.occupancy for node in program.nodes)
    copies = 1
    while copies < _MOST_COPIES and 2 * copies * len(program.nodes) <= _MOST_NODES:
        if copies * busy >= 1.5 * max(ready.values(), default=0):
            break
        copies *= 2
    return copies


def interleaved(program: Program, copies: int) -> Program:
    """Return straight-line `program` for so many runs, with their operations taking turns."""
    if copies == 1:
        return program
    build, twins = Builder(), dict[Node, list[Node]]()
    for node in program.nodes:
        twins[node] = [
            build.node(
                node.op,
                node.dtype,
                tuple(twins[arg][copy] for arg in node.args),
                node.detail._replace(copy=copy) if node.op in ("input", "store") else node.detail,
            )
            for copy in range(copies)
        ]
    return verified(Program(program.ports, tuple(build.nodes), copies), after="interleaving")
