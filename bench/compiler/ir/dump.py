"""Write a program's graph as text that a person can read, with a line for each node."""

import re
from collections.abc import Iterator
from pathlib import Path

from filterbench.bench.compiler.ir.graph import Function, Node, Program
from filterbench.bench.core.disk import files


def dump(program: Program) -> str:
    """Return the ports, and then the nodes. Those in the body of a `repeat` are indented."""
    return "\n".join(_lines(program)) + "\n"


def write_dump(program: Program, folder: Path, label: str) -> None:
    """Write the dump into `folder`, as a file that is named after the step's `label`."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / (re.sub(r"\W+", "_", label).lower() + ".graph")
    files.overwrite(path, files.binary(dump(program).encode()))


def statement(node: Node) -> str:
    """Return one node, as in `%7: f64[5] = mul %3, 0.5`."""
    operands = ", ".join(filter(None, [*map(_operand, node.args), _detail(node)]))
    length = str(list(node.shape[not node.width :])) if node.length else ""
    return f"%{node.number}: {node.dtype}{length} = {node.op} {operands}".rstrip()


def _lines(program: Program) -> Iterator[str]:
    for number, port in enumerate(program.ports):
        yield f"port{number}: {port.kind} {port.dtype}{list(port.shape)}"
    for node in program.nodes:
        if node.op != "constant":
            yield "    " * len(node.scope) + statement(node)
    for function in dict.fromkeys(
        n.detail for n in program.nodes if isinstance(n.detail, Function)
    ):
        yield f"{function}:"
        yield from ("    " + line for line in _lines(function.program))


def _operand(node: Node) -> str:
    return f"{node.value:g}" if node.op == "constant" else f"%{node.number}"


def _detail(node: Node) -> str:
    if node.op in ("input", "store"):
        port, start, step, _ = node.detail
        return f"port{port}[{start}{f' + {step} i' * bool(node.length)}]"
    if node.op == "repeat":
        return f"loop {node.detail.loop}, at most {node.detail.most} times"
    return "" if node.detail is None else str(node.detail)
