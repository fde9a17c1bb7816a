"""Work on several runs side by side where one run's chain of operations leaves the core idle.

An integrator's stages follow one another, and each waits for the one before. A second run has
operations ready in the meantime.
"""

from filterbench.bench.compiler.graph import FUNCTIONS, Node, Program
from filterbench.bench.compiler.simplify import Builder

# Roughly, in cycles: until an operation's result is ready, and until the next can start.
_LATENCY = {**dict.fromkeys(FUNCTIONS, 50), "div": 15, "sqrt": 20, "constant": 0, "input": 0}
_OCCUPANCY = {**dict.fromkeys(FUNCTIONS, 16), "div": 9, "sqrt": 14, "constant": 0, "input": 0}
_USUAL_LATENCY, _USUAL_OCCUPANCY = 3, 0.7
_MOST_COPIES, _MOST_NODES = 4, 4000


def copies_worth_having(program: Program) -> int:
    if any(node.length or node.op == "repeat" for node in program.nodes):
        return 1
    ready: dict[Node, float] = {}
    for node in program.nodes:
        before = max((ready[arg] for arg in node.args), default=0)
        ready[node] = before + _LATENCY.get(node.op, _USUAL_LATENCY)
    busy = sum(_OCCUPANCY.get(node.op, _USUAL_OCCUPANCY) for node in program.nodes)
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
    return Program(program.ports, tuple(build.nodes), copies)
