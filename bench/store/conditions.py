"""What a job's costs were measured on, as columns beside its figures."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from filterbench.bench.jobs.results import Setup
from filterbench.bench.metrics.table import TIMINGS

ENGINE, PROCESSOR = "engine", "processor"
SHARED = "shared_device"
"""True for a timing from a busy machine. A file leaves the column out if it has no such timing."""
COUNTED = "counted"
"""True if the filter's `operations` are those of its kernel. No file has this column."""
CONDITIONS = [SHARED, ENGINE, PROCESSOR, COUNTED]


def setup_of(run: Mapping[str, Any]) -> dict[str, Any]:
    """Return the setup in a `run.json`, with what format 1, of release 0.1.0, did not store."""
    return Setup._field_defaults | {"busy": run[SHARED]} | run["setup"]


def engine(setup: Mapping[str, Any], name: str) -> str:
    if name not in setup["compiled"]:
        return "torch"
    return "kernel" if setup.get("processor") else "inductor"  # with which 0.1.0 compiled


def processor(setup: Mapping[str, Any]) -> str:
    return setup.get("processor") or f"an unrecorded {setup['device']}"


def with_conditions(table: pd.DataFrame, setup: Mapping[str, Any]) -> pd.DataFrame:
    """Add the conditions to every row, so that `dropna` drops no score."""
    names = table["filter"]
    columns = {
        SHARED: table["metric"].isin(TIMINGS) & bool(setup["busy"]),
        ENGINE: names.map({name: engine(setup, name) for name in names.unique()}),
        PROCESSOR: processor(setup),
        COUNTED: names.isin(setup["counted"]),
    }
    return table.assign(**columns)


def as_stored(table: pd.DataFrame) -> pd.DataFrame:
    """The conditions come last, so that the columns of release 0.1.0 keep their places."""
    kept = [SHARED] * bool(table[SHARED].any()) + [ENGINE, PROCESSOR]
    return table[[*table.columns.drop(CONDITIONS), *kept]]
