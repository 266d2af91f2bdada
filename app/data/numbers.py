"""Numbers as people and their programs write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from dirgnm.errors import InputError

MISSING = frozenset({"", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--"})

_EXPONENT = r"(?:[ed][+-]?\d+)?"
_PLAIN = re.compile(rf"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+){_EXPONENT}|[+-]?inf(?:inity)?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", re.ASCII)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_TIME = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}\b.*|\d+:\d\d.*|[ap]m", re.ASCII)


def _tidy(cell: str) -> str:
    if not cell.isascii() and not re.search("[²³¹⁰-₟]", cell):  # Folding would turn 10² into 102.
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return cell.strip().lower()


def kind_of(cell: str) -> Literal["number", "missing", "time", "word"]:
    """What a cell holds, whichever the decimal mark is."""
    text = _tidy(cell)
    if text in MISSING:
        return "missing"
    if _PLAIN.fullmatch(text) or _GROUPED.fullmatch(text) or _BARE_EXPONENT.fullmatch(text):
        return "number"
    return "time" if _TIME.fullmatch(text) else "word"


def is_whole(cell: str) -> bool:
    """Whether a cell is written as a whole number."""
    return re.fullmatch(r"[+-]?\d{1,18}", cell.strip(), re.ASCII) is not None


class NumberReader:
    """The parser of one file's cells. Only the likes of 1,234 and 1.234 depend on the rest of the file."""

    def __init__(self, decimal: str | None, delimiter: str | None, sample: Iterable[str], key: str) -> None:
        self._stated = decimal
        self._key = key
        marks = {
            "," if "," in text else "."
            for text in map(_tidy, sample)
            if ("," in text or "." in text) and _PLAIN.fullmatch(text) and not _EITHER_MARK.fullmatch(text)
        }
        self._comma_seen = "," in marks
        self._comma_is_decimal = marks == {","} or (not marks and delimiter in (";", " "))

    def row(self, cells: Sequence[str], columns: Sequence[int], place: str) -> np.ndarray:
        """The values in `columns`, with NaN for missing ones."""
        return self._read([cells[column] for column in columns], lambda index: f"{place}, column {columns[index] + 1}")

    def rows(self, rows: Sequence[tuple[str, Sequence[str]]], columns: Sequence[int]) -> np.ndarray:
        """A `row` for each place with its cells, all at once."""
        cells, width = [cells[column] for _, cells in rows for column in columns], len(columns)
        values = self._read(cells, lambda index: f"{rows[index // width][0]}, column {columns[index % width] + 1}")
        return values.reshape(len(rows), width)

    def column(self, cells: Sequence[str], column: int, place: Callable[[int], str]) -> np.ndarray:
        """The values of one column, with NaN for missing ones. `place` says where a row is."""
        return self._read(cells, lambda row: f"{place(row)}, column {column + 1}")

    def _read(self, cells: Sequence[str], place: Callable[[int], str]) -> np.ndarray:
        values = self._quickly(cells)
        if values is not None:
            return values
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = self._value(cell)
            except InputError as cause:
                raise InputError(f"{place(index)}: {cause}") from None
        return values

    def _quickly(self, cells: Sequence[str]) -> np.ndarray | None:
        joined = "\n".join(cells)
        comma_file = self._stated == "," or (self._stated is None and self._comma_seen)
        if "_" in joined or (comma_file and "." in joined):
            return None
        if self._stated == "," or (self._stated is None and self._comma_is_decimal):
            joined = joined.replace(",", ".")
        respelled = joined.replace("D", "e").replace("d", "e").split("\n")
        with suppress(ValueError):
            values = np.array([cell or "nan" for cell in respelled], dtype=float)
            if len(values) == len(cells) and not np.isinf(values).any():
                return values
        return None

    def _value(self, cell: str) -> float:
        text = _tidy(cell)
        if text in MISSING:
            return math.nan
        if _EITHER_MARK.fullmatch(text):
            text = self._settle(text)
        elif grouped := _GROUPED.fullmatch(text):
            text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}"
        elif bare := _BARE_EXPONENT.fullmatch(text):
            text = f"{bare[1]}e{bare[2]}"
        elif not _PLAIN.fullmatch(text):
            raise InputError(f"expected a number, found {cell.strip()[:40]!r}.")
        value = float(text.replace(",", ".").replace("d", "e"))
        if math.isinf(value):
            raise InputError(f"expected a finite number, found {cell.strip()[:40]!r}.")
        return value

    def _settle(self, text: str) -> str:
        mark = text[-4]
        if self._stated is not None:
            return text if mark == self._stated else text.replace(mark, "")
        if self._comma_is_decimal if mark == "," else not self._comma_seen:
            return text
        raise InputError(
            f'in {text!r}, "{mark}" may mark decimals or thousands. Set {self._key}.decimal to "." or ",".'
        )
