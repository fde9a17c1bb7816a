"""Keep a user's filter's positional options in order when a base gains one of the same name."""

import inspect
from collections.abc import Collection
from dataclasses import KW_ONLY, fields, make_dataclass


def keep_own_order(kind: type, new_options: Collection[str]) -> None:
    """Call this before `dataclass` sees `kind`. `new_options` are keyword-only in its bases.

    A field that is declared again keeps the place where the last base first had it, ahead of the
    fields in between. So `kind` gets one more base, which only lists the fields as it wrote them.
    """
    annotations = inspect.get_annotations(kind).items()
    own = [name for name, hint in annotations if hint not in (KW_ONLY, "KW_ONLY")]
    inherited = {each.name: each for each in fields(kind)}
    taken = {
        name
        for name in new_options
        if name in own and name in inherited and inherited[name].kw_only
    }
    if taken:
        names = dict.fromkeys([*(name for name in inherited if name not in taken), *own])
        kind.__bases__ += (make_dataclass("FieldOrder", names, frozen=True, repr=False, eq=False),)
