"""This module reads JSON lines, where each row is an object whose keys are the columns."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from filterbench.bench.logs.formats.arrays import flatten, vector_column
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import MAX_DEPTH, LogTable, NoDataError, check_extent, check_size
from filterbench.plants.errors import InputError

# One object above a table is only that table's settings.
OPENING = re.compile(r'[\s\ufeff]*\{\s*["}][^\r\n]*+\s*(\{|\Z)')


def read_json_lines(lines: Iterable[tuple[int, str]], options: LogOptions) -> LogTable:
    rows: list[int] = []
    found: dict[str, dict[int, Any]] = defaultdict(dict)
    for number, line in lines:
        if number > (options.last_row or number):
            break
        if line.strip() and number >= (options.first_row or 1):
            for name, value in flatten("", _object(number, line)):
                found[name][len(rows)] = value
            rows.append(number)
            check_extent(columns=len(found))
            check_size(8 * len(rows) * len(found), "as a table, it")
    columns = []
    for name, cells in found.items():
        is_numeric = not any(isinstance(value, str) for value in cells.values())
        values = np.full(len(rows), np.nan if is_numeric else None)
        values[list(cells)] = list(cells.values())
        (column,) = vector_column(name, values, LogOptions())
        column.rows = np.array(rows)
        if re.search(r"\.\d+$", name):  # the entries of a list are a matrix's columns
            column.group = name.rpartition(".")[0]
        columns.append(column)
    if not columns:
        raise NoDataError
    return LogTable(columns, ["JSON lines"])


def _object(number: int, line: str) -> dict[str, Any]:
    try:
        value = json.loads(line, parse_int=float)
    except RecursionError:
        raise InputError(f"row {number} is nested past the limit of {MAX_DEPTH} levels.") from None
    except ValueError as error:
        problem = getattr(error, "msg", error)
        raise InputError(f"row {number} is not JSON ({problem}). See log.last_row.") from None
    if not isinstance(value, dict):
        raise InputError(f"row {number} is not a JSON object.")
    return value
