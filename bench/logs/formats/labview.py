"""This module reads LabVIEW measurement files, whose segments may each have a header."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from filterbench.bench.logs.cells import as_number
from filterbench.bench.logs.layout.rows import Row, trimmed
from filterbench.bench.logs.layout.tabulation import tabulate
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import LogTable
from filterbench.plants.errors import InputError

SIGNATURE = "LabVIEW Measurement"
_SEGMENT_STARTS = ("Channels", "Notes", "***Start_Special***")


def read_labview(rows: Iterator[Row], options: LogOptions, separator: str) -> LogTable:
    settings = {}
    for header in rows:
        key, *values = trimmed(header.text.split(separator)) or [""]
        if key == "X_Value":
            break
        settings[key] = [value for value in values if value]
    else:
        raise InputError("it is a LabVIEW file, but has no row of names that starts with X_Value.")
    declared = "," if settings.get("Decimal_Separator") == [","] else "."
    options = dataclasses.replace(options, header=header.number)
    table = tabulate(itertools.chain([header], _data(rows)), options, separator)
    table.form.insert(0, "LabVIEW")
    table.decimal = declared if "Decimal_Separator" in settings else None
    time = table.columns[0]
    if set(settings.get("X_Dimension", ["Time"])) == {"Time"}:
        time.unit = "s"
    if not time.first():
        steps = {as_number(step, declared) for step in settings.get("Delta_X", [])}
        if len(steps) != 1 or not (step := steps.pop()):
            raise InputError("it has no X values, and its channels do not share one Delta_X.")
        time.content = step * np.arange(len(time.rows))
    return table


def _data(rows: Iterator[Row]) -> Iterator[Row]:
    in_header = False
    for row in rows:
        key = "".join(row.cells[:1]).strip()
        in_header = in_header or key in _SEGMENT_STARTS
        if not (in_header or row.is_empty or key == "X_Value"):
            yield row
        in_header = in_header and key not in ("***End_of_Header***", "***End_Special***")
