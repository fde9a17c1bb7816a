"""Write the functions that a program calls, such as a large plant's physics."""

from filterbench.bench.compiler.codegen.dialects import Scalar
from filterbench.bench.compiler.codegen.render import Memory, Renderer
from filterbench.bench.compiler.codegen.syntax import block
from filterbench.bench.compiler.ir.graph import Function, Node, Place, Program

_PART = 600  # statements. A C compiler's time grows with the square of a function's length


class Functions:
    """This writer defines each function once for each dialect, when its first call is written."""

    def __init__(self, memory: Memory, prefix: str = "function") -> None:
        self._memory, self._prefix = _FunctionMemory(memory), prefix
        self._names: dict[tuple[Function, Scalar], str] = {}
        self.definitions: list[str] = []

    def call(self, function: Function, dialect: Scalar, inputs: str, outputs: str) -> str:
        """Return the statement that calls `function` on two arrays."""
        if (key := (function, dialect)) not in self._names:
            self._names[key] = f"{self._prefix}{len(self._names)}"
            self._define(function.program, dialect, self._names[key])
        return self._call(self._names[key], inputs, outputs)

    def _call(self, name: str, *arguments: str) -> str:
        return f"{name}({', '.join([*arguments, *self._memory.context.values()])});"

    def _define(self, program: Program, dialect: Scalar, name: str) -> None:
        kind, restrict = dialect.type(program.ports[0].dtype), dialect.restrict

        def define(name: str, body: list[str], *more: str) -> None:
            arrays = f"const {kind} *{restrict} in", f"{kind} *{restrict} out"
            parameters = ", ".join([*arrays, *more, *self._memory.context])
            head = f"{dialect.function} void {name}({parameters})"
            self.definitions += block(head, ["(void)in, (void)out;", *body])

        members, parts = Renderer(program, dialect, self._memory, self).parts(_PART)
        if len(parts) == 1:
            return define(name, parts[0])
        self.definitions.append(f"typedef struct {{ {' '.join(members)} int none; }} {name}_kept;")
        names = [f"{name}_part{number}" for number in range(len(parts))]
        for own, lines in zip(names, parts, strict=True):
            define(own, ["(void)kept;", *lines], f"{name}_kept *{restrict} kept")
        calls = [self._call(own, "in", "out", "&kept") for own in names]
        return define(name, [f"{name}_kept kept;", *calls])


class _FunctionMemory:
    """A function has its caller's constants, and keeps all else on the stack."""

    def __init__(self, caller: Memory) -> None:
        self._caller, self.context = caller, caller.context

    def read(self, place: Place, element: str) -> str:
        return f"in[{element}]"

    def write(self, place: Place, element: str, value: str) -> str:
        return f"out[{element}] = {value};"

    def constant(self, node: Node) -> str:
        return self._caller.constant(node)

    def table(self, node: Node, index: str) -> str:
        return self._caller.table(node, index)

    def buffer(self, number: int) -> str:
        return f"buffer{number}"
