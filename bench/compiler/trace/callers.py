"""Find whose line of Python asked for the operation that is being traced."""

import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

_LIBRARIES = "torch.", "filterbench.bench.compiler."
_GUARDED = (
    "filterbench.bench.",
    "filterbench.filters.",
    "filterbench.plants.numerics.integrators",
    "filterbench.plants.numerics.jacobians",
    "filterbench.plants.numerics.branches",
)


class Caller(NamedTuple):
    line: Hashable
    is_guarded: bool  # whether it belongs to filterbench's own numerics, which allow for round-off


def caller() -> Caller:
    """Return the innermost line that is running outside torch and the compiler."""
    frame: Any = sys._getframe(1)
    while frame.f_back and _module(frame).startswith(_LIBRARIES):
        frame = frame.f_back
    return Caller((frame.f_code, frame.f_lineno), _module(frame).startswith(_GUARDED))


def _module(frame: Any) -> str:
    return str(frame.f_globals.get("__name__"))
