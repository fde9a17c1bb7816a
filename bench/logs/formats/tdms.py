"""This module reads LabVIEW's TDMS files, whose channels may be waveforms with their own rates."""

from pathlib import Path
from typing import Any

from filterbench.bench.logs.formats.arrays import vector_column
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import LogTable, NoDataError, check_extent, check_size
from filterbench.bench.logs.units import seconds_in


def read_tdms(path: Path, options: LogOptions) -> LogTable:
    from nptdms import TdmsFile

    # Given a path, the library would also open any index file beside it.
    with path.open("rb") as stream:
        declared = _channels(TdmsFile.read_metadata(stream))
        check_extent(columns=len(declared))
        check_size(8 * sum(map(len, declared)), "unpacked, it")
        stream.seek(0)
        channels = _channels(TdmsFile.read(stream))
    columns = []
    for channel in channels:
        for column in vector_column(f"{channel.group_name}.{channel.name}", channel[:], options):
            column.unit = str(channel.properties.get("unit_string", ""))
            column.is_utc = True
            column.waveform = _waveform(channel.properties)
            columns.append(column)
    if not columns:
        raise NoDataError
    return LogTable(columns, ["TDMS"])


def _channels(file: Any) -> list[Any]:
    return [channel for group in file.groups() for channel in group.channels()]


def _waveform(properties: dict[str, Any]) -> tuple[str, float, float] | None:
    seconds = seconds_in(str(properties.get("wf_xunit_string") or "s"))
    if not (seconds and properties.get("wf_increment")):
        return None
    offset, increment = (float(properties.get(f"wf_{k}", 0)) for k in ("start_offset", "increment"))
    return str(properties.get("wf_start_time", "")), seconds * offset, seconds * increment
