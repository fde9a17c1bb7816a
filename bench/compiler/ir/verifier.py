"""Check that a program is well formed, so that a faulty pass is caught where it goes wrong."""

from collections.abc import Iterator

from filterbench.bench.compiler.ir.dump import statement
from filterbench.bench.compiler.ir.graph import Function, Node, Program, is_float
from filterbench.bench.compiler.ir.operations import OPERATIONS


class MalformedProgram(Exception):
    """A pass of the compiler has broken a rule of the graph."""


def verified(program: Program, after: str) -> Program:
    """Return `program`, which is what the pass named `after` gave, or raise an error."""
    defined: set[Node] = set()
    for node in program.nodes:
        for fault in _faults(node, program, defined):
            raise MalformedProgram(f"after {after}, `{statement(node)}` {fault}")
        defined.add(node)
    for function in {node.detail for node in program.nodes if isinstance(node.detail, Function)}:
        verified(function.program, after)
    stores = [node for node in program.nodes if node.op == "store"]
    for number, port in program.numbered("next", "output"):
        written = sum(max(node.length, 1) for node in stores if node.detail.port == number)
        if written != port.size * program.copies:
            raise MalformedProgram(f"after {after}, port {number} gets {written} of {port.size}")
    return program


def _faults(node: Node, program: Program, defined: set[Node]) -> Iterator[str]:
    if (operation := OPERATIONS.get(node.op)) is None:
        yield "is no known operation"
        return
    if operation.arity not in (None, len(node.args)):
        yield f"needs {operation.arity} arguments"
    if not defined.issuperset(node.args):
        yield "comes before one of its arguments"
    if operation.is_elementwise:
        yield from _elementwise_faults(node)
    if node.op in ("gather", "search") and node.args[1].shape != node.shape:
        yield "has another shape than its queries"
    if node.op in ("input", "store"):
        port, place = program.ports[node.detail.port], node.detail
        last = place.start + place.step * max(node.length - 1, 0)
        if not (0 <= place.start < port.size and 0 <= last < port.size):
            yield "lies outside its port"
        if port.dtype != node.dtype or (port.kind in ("next", "output")) != (node.op == "store"):
            yield "does not suit its port"
    if node.op == "store" and node.scope:
        yield "lies inside a loop"


def _elementwise_faults(node: Node) -> Iterator[str]:
    operation, dtypes = OPERATIONS[node.op], [arg.dtype for arg in node.args]
    if any(arg.length and arg.shape != node.shape for arg in node.args):
        yield "mixes arrays of two shapes"
    if node.op == "where" and dtypes.pop(0) != "bool":
        yield "chooses by something other than a truth value"
    if len(set(dtypes)) > 1:
        yield "mixes two dtypes"
    if node.op != "cast" and node.dtype != ("bool" if operation.is_test else dtypes[0]):
        yield "has the wrong dtype"
    if operation.is_function and not is_float(node.dtype):
        yield "needs floats"
