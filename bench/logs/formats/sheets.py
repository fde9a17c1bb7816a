"""This module reads Excel workbooks. Cells become text, so a sheet is read as a CSV file is."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from filterbench.bench.logs.cells import as_text
from filterbench.bench.logs.layout.nested_rows import tabulate_level
from filterbench.bench.logs.layout.rows import Row
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import LogTable, NoDataError, normalised
from filterbench.plants.errors import InputError, unknown_name

Sheets = Mapping[str, Callable[[], Iterable[Sequence[Any]]]]


def read_xlsx(path: Path, options: LogOptions) -> LogTable:
    import openpyxl  # type: ignore[import-untyped, unused-ignore]

    def values(sheet: Any) -> Iterable[Sequence[Any]]:
        sheet.reset_dimensions()  # some writers state too few rows
        return sheet.iter_rows(values_only=True)

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        return _choose({sheet.title: partial(values, sheet) for sheet in book.worksheets}, options)


def read_xls(path: Path, options: LogOptions) -> LogTable:
    import xlrd  # type: ignore[import-untyped, unused-ignore]

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return stamp.time() if cell.value < 1 else stamp
        is_error = cell.ctype == xlrd.XL_CELL_ERROR
        return xlrd.error_text_from_code[cell.value] if is_error else cell.value

    def values(sheet: Any) -> Iterable[Sequence[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    book = xlrd.open_workbook(path)
    return _choose({sheet.name: partial(values, sheet) for sheet in book.sheets()}, options)


def _choose(sheets: Sheets, options: LogOptions) -> LogTable:
    names = list(sheets)
    if (wanted := options.sheet) is not None:
        by_name = [name for name in names if normalised(name) == normalised(str(wanted))]
        by_position = [name for place, name in enumerate(names, 1) if place == wanted]
        if not (names := by_name or by_position):
            raise unknown_name("log.sheet", wanted, sheets)
    tables = {}
    for name in names:
        try:
            tables[name] = tabulate_level(_rows(sheets[name]()), options)
        except InputError as error:
            if not isinstance(error, NoDataError) or (name == names[-1] and not tables):
                raise InputError(f"sheet '{name}': {error} See also log.sheet.") from None
    # A sheet of notes may hold a number or two.
    full = [name for name, table in tables.items() if len(table.columns[0].rows) > 2]
    if len(found := full or list(tables)) > 1:
        raise InputError(f"sheets {', '.join(found)} all hold numbers. Choose with log.sheet.")
    tables[found[0]].form.insert(0, f"sheet '{found[0]}'")
    return tables[found[0]]


def _rows(values: Iterable[Sequence[Any]]) -> Iterator[Row]:
    width = 0
    for number, row in enumerate(values, 1):
        width = max(width, len(row))
        yield Row(number, [*map(as_text, row), *[""] * (width - len(row))])
