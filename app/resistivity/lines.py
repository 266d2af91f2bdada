"""Text whose lines are read one after another, as in formats that count their rows."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from dirgnm.data.grid import Grid
from dirgnm.data.numbers import NumberReader, kind_of
from dirgnm.data.request import IncompleteError
from dirgnm.errors import InputError

_TITLE = re.compile(r"\S+(?: [(\[][^)\]]*[)\]])?")  # with its unit in brackets


def unread(label: str, numbers: Sequence[int]) -> str:
    """Return the doubt about a footer, which has the lines with these `numbers`."""
    lines = f"line {numbers[0]}" if len(numbers) == 1 else f"lines {numbers[0]} to {numbers[-1]}"
    return f"{label}: nothing was read of {lines}."


class Lines:
    """A place in such a text, which passes over blank lines and comments.

    `comment` holds the words of the last comment above the line that was taken last, and `number` counts that line.
    """

    def __init__(self, label: str, text: str, decimal: str | None) -> None:
        self.label, self.comment, self.number = label, list[str](), 0
        self._lines = text.replace('"', "").split("\n")
        body = "\n".join(line.partition("#")[0] for line in self._lines[1:])
        commas = re.search(r"\d[ \t;]+-?\d+,\d|\d,\d+[ \t;]+-?\d", body) and not re.search(r"\d\.\d", body)
        self.decimal = decimal = decimal or ("," if commas else ".")
        self._delimiter = re.compile(r" *[\t;] *" if decimal == "," else r" *[\t;,] *")
        self._numbers = NumberReader(decimal, None, (), "data")

    @property
    def place(self) -> str:
        """The line that was taken last, for messages."""
        return f"{self.label}, line {self.number}"

    def peek(self, ahead: int = 0) -> list[str]:
        """The words of a later line; none at the end."""
        filled = (words for line in self._lines[self.number : self.number + 200] if (words := self._words(line)))
        return next(islice(filled, ahead, None), [])

    def is_count(self, ahead: int = 0) -> bool:
        """Whether a later line holds one whole number."""
        words = self.peek(ahead)
        return len(words) == 1 and words[0].isascii() and words[0].isdigit() and len(words[0]) < 10

    def is_text(self) -> bool:
        """Whether the next line begins with something other than a number."""
        return bool(words := self.peek()) and kind_of(words[0]) != "number"

    def skip(self) -> None:
        """Pass over one line, even if it is blank."""
        self.number += 1

    def skip_text(self) -> None:
        """Pass over the lines that begin with something other than a number."""
        while self.is_text():
            self.take("a line of text")

    def take(self, what: str) -> str:
        """The next line without its comment. `what` names its content, for the message if the file ends first."""
        self.comment = []
        while self.number < len(self._lines):
            line, self.number = self._lines[self.number], self.number + 1
            if self._words(line):
                return line.partition("#")[0]
            self.comment = self._words(line.partition("#")[2].lstrip("#")) or self.comment
        raise IncompleteError(f"{self.label} is truncated: it ends where {what} should be.")

    def numbers(self, what: str, least: int = 1) -> np.ndarray:
        """The numbers of the next line, of which there must be `least` or more."""
        words = self._cells(what, least, None)
        return self._numbers.row(words, range(len(words)), self.place)

    def count(self, what: str) -> int:
        """The whole number that the next line must hold."""
        if not self.is_count():
            line = self.take(what)
            raise InputError(f"{self.place}: expected {what}, found {line.strip()[:40]!r}.")
        return int(self._words(self.take(what))[0])

    def words(self, what: str) -> list[str]:
        """The words of the next line."""
        return self._words(self.take(what))

    def rest(self) -> list[str]:
        """Pass to the end, and return a doubt if any of the lines that were left holds more than zeros."""
        left = enumerate(map(self._words, self._lines[self.number :]), self.number + 1)
        stating = [number for number, words in left if "".join(words).strip("0.")]
        self.number = len(self._lines)
        return [unread(self.label, stating)] if stating else []

    def table(self, what: str, lenient: bool = False) -> Grid:
        """A count, and so many rows of one length. The header is the comment above them, whatever its length.

        If `lenient`, a row of another length is one of the grid's `faults`, and no error.
        """
        count = self.count(f"the number of {what}s")
        if not count:
            return Grid(self.label, None, [], [], self._numbers)
        widths = sorted(len(self.peek(ahead)) for ahead in range(min(count, 40)))
        width = widths[-2 if lenient and count > 3 else -1]  # one row may be bad
        start = self.number
        self.take(what)
        titles, self.number = _TITLE.findall(" ".join(self.comment)), start
        # A column that is blank at the top still has its title.
        width = len(titles) if len(titles) > width and titles[0].lower() in ("a", "c1") else width
        table, numbers, faults = [], [], {}
        for row in range(count):
            try:
                table.append(self._cells(f"{what} {row + 1} of {count}", width, width))
            except InputError as fault:
                if not lenient or isinstance(fault, IncompleteError):
                    raise
                table.append([""] * width)
                faults[self.number] = str(fault)
            numbers.append(self.number)
        return Grid(self.label, titles, list(zip(*table, strict=True)), numbers, self._numbers, "line", faults=faults)

    def _cells(self, what: str, least: int, width: int | None) -> list[str]:
        """Empty cells are blanks if they give the row its `width`."""
        line = self.take(what)
        words = self._words(line)
        if width and len(words) < width and len(cells := self._delimiter.split(line.strip(" "))) >= width:
            words = cells[:width]
        if len(words) < least or (width and len(words) > width):
            cut = self.number == len(self._lines)
            raise (IncompleteError if cut else InputError)(
                f"{self.place}: expected {least} numbers for {what}, found {len(words)}."
            )
        return words

    def _words(self, line: str) -> list[str]:
        return self._delimiter.sub(" ", line.partition("#")[0]).replace("\x1a", "").split()
