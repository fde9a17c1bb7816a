"""Find the stack that exported C needs, from the frames that its compiler reports."""

import functools
import re

FLAG = "-fstack-usage"

_DEFINITION = re.compile(r"^\w[^\n(;=]*?(\w+)\([^;{]*\)\s*\{$(.*?)^\}", re.M | re.S)


def stack_bytes(source: str, report: str) -> int:
    """Return the most bytes along any chain of calls in `source`, which has no recursion.

    `report` is what `FLAG` wrote. A function that it leaves out is part of its callers' frames.
    """
    frames: dict[str, int] = {}
    for name, size in re.findall(r":(\w+)[^:\t]*\t(\d+)", report):  # a copy's name has a suffix
        frames[name] = max(frames.get(name, 0), int(size))
    bodies = dict(_DEFINITION.findall(source))

    @functools.cache
    def deepest(name: str) -> int:
        called = bodies.keys() & re.findall(r"(\w+)\(", bodies[name])
        return frames.get(name, 0) + max(map(deepest, called), default=0)

    return max(map(deepest, bodies))
