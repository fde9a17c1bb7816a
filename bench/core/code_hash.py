"""Hashes of code, by which stored results and weights are known to be stale."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


@functools.cache
def of_filterbench(*left_out: str) -> str:
    """Hash all our code but the named layers of `bench`, so that new code counts unasked."""
    skipped = [_PACKAGE / "bench" / layer for layer in left_out]
    return of_files(
        path
        for folder in ("bench", "filters", "plants")
        for path in sorted((_PACKAGE / folder).rglob("[!.]*"))
        if path.is_file()
        and path.parent.name != "__pycache__"
        and not any(map(path.is_relative_to, skipped))
    )


def of_files(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
