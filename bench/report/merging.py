"""Write the table of several jobs, in a folder of its own or in that of their sweep."""

from collections.abc import Sequence
from pathlib import Path

from filterbench.bench.core.disk import files
from filterbench.bench.report.cases import merged_table
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import OUTPUTS, RESULTS, RUN, SWEEP
from filterbench.plants.errors import InputError


def check_free(out: Path, folders: Sequence[Path]) -> None:
    """Refuse to merge `folders` over another job's results."""
    is_taken = (out / RUN).exists() or (out / SWEEP).exists()
    if is_taken and {folder.resolve() for folder in folders} != {out.resolve()}:
        raise InputError(f"out={out} holds a run or a sweep of its own. Choose another folder.")


def write_table(out: Path, collection: Collection, cases: Sequence[Case]) -> bool:
    """Return whether the table is new. A job's own folder keeps its table."""
    if not collection.outcomes or (out / RUN).exists():
        return False
    stale = tuple(name for name in OUTPUTS if name != SWEEP)
    return files.publish(out, {RESULTS: files.csv(merged_table(collection, cases))}, stale)
