"""Rows of text or of a worksheet, split into cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dirgnm.data.numbers import kind_of
from dirgnm.data.request import IncompleteError
from dirgnm.errors import InputError

# Spreadsheets write errors and missing values with a leading #, and those are no comments.
_HASH = r"#(?!N/A|DIV/0|VALUE!|REF!|NAME\?|NUM!|NULL!|#{3,}[,;\t])"
_COMMENT = re.compile(rf"\s*(?:(?:{_HASH})+|%+|//|!|```\w*)")
_TRAILING_COMMENT = re.compile(rf" +#\s[^,;\t]*$|(?<=\d)\s+{_HASH}(?!\d).*")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s\d]*[)\]])?)')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t]) ?"(?:[^"]|"")*$')
# What a serial log puts before its values, as in "volts : 0.1, 0.2". A colon between digits is a clock's.
_LABEL = re.compile(r'[^,;\t|"]{0,80}(?:[^\d,;\t|"][:=]|[:=] |->)(?=\s*[^\s:=>])')
_MAX_CELL_LINES = 20
_GUESS_LENGTH = 4000
_SUMMARY_WORDS = "(grand )?(totals?|sum|summe|mean|average)|end of (data|file).*"
_SUMMARY = re.compile(rf"\W*({_SUMMARY_WORDS})\W*", re.IGNORECASE)
_ODD_START = re.compile(rf"\n(?!\d)([^\w\n]*(\n|{_SUMMARY_WORDS})|\s*[%/!`])", re.IGNORECASE)


@dataclass(frozen=True)
class TextRow:
    """A line of text, or the cells of a worksheet's row. `ended` is false for a line with no line end."""

    number: int
    content: str | list[str]
    comment: bool = False
    ended: bool = True

    def cells(self, delimiter: str | None) -> list[str]:
        """The cells, with the delimiter that the line itself suggests if none is given."""
        line = self.content
        if not isinstance(line, str):
            return line
        delimiter = delimiter or guess_delimiter(line)
        if (label := _LABEL.match(line)) and delimiter != " " and line.count(delimiter) > 2:
            values = TextRow(0, line[label.end() :]).cells(delimiter)
            if delimiter not in label[0] and kind_of(values[0]) in ("number", "missing") and values[0].strip():
                return [label[0].strip(), *values]
        if delimiter == " ":
            if '"' in line or "(" in line or "[" in line:
                return [quoted or bare for quoted, bare in _WORD.findall(line)]
            return line.split()
        if '"' in line:
            try:
                return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                return [line]
        return line.split(delimiter)


def make_row(number: int, content: str | list[str], ended: bool = True) -> TextRow | None:
    """A row with any comment taken off or marked; None if it is blank."""
    if not isinstance(content, str):
        first = next((cell for cell in content if cell.strip()), None)
        return None if first is None else TextRow(number, content, comment=first.startswith(("# ", "% ")))
    if mark := _COMMENT.match(content):
        return TextRow(number, content[mark.end() :], comment=True)
    if "#" in content:
        content = _TRAILING_COMMENT.sub("", content)
    return TextRow(number, content, ended=ended) if re.search(r'[^\s,;"\x1a]', content) else None


class RowMaker:
    """Numbers lines and makes rows of them. A quoted cell may run over several lines."""

    def __init__(self, label: str, skip: int, lines_before: int = 0) -> None:
        self._label, self._skip, self._count = label, skip, lines_before
        self._open: list[str] = []

    @property
    def in_quotes(self) -> bool:
        """Whether the last line ended within a quoted cell."""
        return bool(self._open)

    def pass_over(self, count: int) -> range:
        """The numbers of so many further lines, which the caller splits itself."""
        self._count += count
        return range(self._count - count + 1, self._count + 1)

    def rows(self, lines: Iterable[str]) -> Iterator[TextRow]:
        """The rows that `lines` complete."""
        for line in lines:
            self._count += 1
            if self._count <= self._skip:
                continue
            self._open.append(line)
            text, number = " ".join(self._open), self._count - len(self._open) + 1
            if _has_open_quote(text):
                if len(self._open) > _MAX_CELL_LINES:
                    raise InputError(f"{self._label}, row {number}: a quotation mark is never closed.")
                continue
            self._open.clear()
            if row := make_row(number, text):
                yield row

    def last(self, line: str) -> Iterator[TextRow]:
        """The row of a final line that has no line end."""
        text, number = " ".join([*self._open, line]), self._count - len(self._open) + 1
        if _has_open_quote(text):
            raise IncompleteError(f"{self._label}, row {number}: a quotation mark is never closed.")
        self._open.clear()
        if self._count >= self._skip and (row := make_row(number, text, ended=False)):
            yield row


def are_plain(lines: list[str]) -> bool:
    """Whether surely none of these lines is blank, has a comment or is a row of totals."""
    text = "\n".join(["", *lines, ""])
    return "#" not in text and not _ODD_START.search(text)


def _has_open_quote(text: str) -> bool:
    return text.count('"') % 2 == 1 and bool(_OPEN_QUOTE.search(text)) and not _COMMENT.match(text)


def guess_delimiter(line: str) -> str:
    """The delimiter of a line, where " " stands for any run of blanks."""
    if len(line) > _GUESS_LENGTH:
        line = re.sub(r"[ ,;\t][^ ,;\t]*$", "", line[:_GUESS_LENGTH])
    line = re.sub(r'"[^"]*"', "q", line)
    for delimiter in ";|":
        if delimiter in line.strip().rstrip(delimiter):
            return delimiter
    if "\t" in line.strip() and ",\t" not in line:
        padded = any(kind_of(cell) == "word" and _all_numbers(cell.split()) for cell in line.split("\t"))
        return " " if padded else "\t"
    words = line.split()
    if "," not in line:
        return ";" if ";" in line else "\t" if line.endswith("\t") else " "
    # Either "0,5 1,5", with decimal commas, or "0.5, 1.5" and "Well 1,2".
    kinds = [kind_of(word) for word in words]
    spaced = len(words) > 1 and not any(word.count(",") > 1 or "," in (word[0], word[-1]) for word in words)
    commas = [kind for word, kind in zip(words, kinds, strict=True) if "," in word]
    return " " if spaced and set(commas) == {"number"} and kinds[-1] != "word" else ","


def _all_numbers(words: list[str]) -> bool:
    return all(kind_of(word) == "number" for word in words)


def is_summary(cells: list[str]) -> bool:
    """Whether this is a row of totals, as spreadsheets have below their data, or a logger's last words."""
    first = next((cell for cell in cells if cell.strip()), "")
    return _SUMMARY.fullmatch(" ".join(cells) if first == "END" else first) is not None  # blanks may part those words
