"""The rows of an Excel worksheet."""

import io
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from dirgnm.data.formats import reading
from dirgnm.data.limits import MAX_CELLS
from dirgnm.data.names import fold, listing
from dirgnm.data.numbers import kind_of
from dirgnm.data.options import ReadOptions
from dirgnm.data.rows import TextRow, is_summary, make_row
from dirgnm.errors import InputError


def read_sheet(path: Path, options: ReadOptions, key: str) -> list[TextRow]:
    """The rows of the chosen sheet, or of the only one that holds a table of numbers."""
    import openpyxl

    # openpyxl warns about styles and extensions, which do not touch the values.
    with reading(path), warnings.catch_warnings(action="ignore"):
        content = path.read_bytes()
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet = _choose(book.worksheets, path, options.sheet, key)
        rows = list(_rows(sheet, path))
        if any("" in row.content for row in rows):
            _refuse_bare_formulas(openpyxl.load_workbook(io.BytesIO(content), read_only=True), sheet, path)
    return [row for row in rows if row.number > options.skip_rows]


def _choose(sheets: list[Any], path: Path, wanted: str | int | None, key: str) -> Any:
    if wanted is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(str(wanted)):
                return sheet
        if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
            return sheets[wanted - 1]
        titles = listing(sheet.title for sheet in sheets)
        raise InputError(f"{key}.sheet is {wanted!r}, but the sheets of {path} are {titles}.")
    tables = [sheet for sheet in sheets if len(sheets) == 1 or _holds_numbers(sheet, path)]
    if len(tables) > 1:
        titles = listing(sheet.title for sheet in tables)
        raise InputError(f"{path} has numbers on the sheets {titles}. Choose one with {key}.sheet.")
    return (tables or sheets)[0]


def _holds_numbers(sheet: Any, path: Path) -> bool:
    cells = (cell for row in islice(_rows(sheet, path), 50) for cell in row.content)
    return len(list(islice((cell for cell in cells if kind_of(cell) == "number"), 2))) == 2


def _rows(sheet: Any, path: Path) -> Iterator[TextRow]:
    sheet.reset_dimensions()  # Some exporters declare a wrong extent.
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values) + 1
        if cells > MAX_CELLS:
            raise InputError(f"{path} is beyond the limit of {MAX_CELLS:,} cells. Save it as CSV.")
        if row := make_row(number, [_text(value) for value in values]):
            yield row


def _text(value: object) -> str:
    # With an exponent, 1.234 cannot be taken for a thousand.
    return "" if value is None else f"{value:.16e}" if isinstance(value, float) else str(value)


def _refuse_bare_formulas(formulas: Any, sheet: Any, path: Path) -> None:
    """A formula that was never calculated reads as an empty cell, which would pass for a missing value."""
    written = formulas[sheet.title]
    written.reset_dimensions()
    for sources, results in zip(written.iter_rows(), sheet.iter_rows(), strict=False):
        if is_summary([_text(result.value) for result in results]):
            continue
        for source, result in zip(sources, results, strict=False):
            if source.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"{path}: the formula in cell {source.coordinate} has no stored result. "
                    "Open the file in a spreadsheet program and save it."
                )
