"""Text whose lines are read one after another, as in formats that count their rows."""

import re

import numpy as np

from dirgnm.data.numbers import NumberReader, kind_of
from dirgnm.data.source import IncompleteError
from dirgnm.errors import InputError


class Lines:
    """Blank lines and comments are passed over. `comment` holds the words of the last one above the present line."""

    def __init__(self, label: str, text: str, decimal: str | None) -> None:
        self.label, self.comment, self.number = label, list[str](), 0
        self._lines = text.replace('"', "").split("\n")
        body = "\n".join(line.partition("#")[0] for line in self._lines[1:])
        commas = re.search(r"\d[ \t;]+-?\d+,\d|\d,\d+[ \t;]+-?\d", body) and not re.search(r"\d\.\d", body)
        decimal = decimal or ("," if commas else ".")
        self._delimiter = re.compile(r" *[\t;] *" if decimal == "," else r" *[\t;,] *")
        self._numbers = NumberReader(decimal, None, (), "data")

    @property
    def place(self) -> str:
        return f"{self.label}, line {self.number}"

    def peek(self, ahead: int = 0) -> list[str]:
        """The words of a later line; none at the end."""
        filled = (words for line in self._lines[self.number : self.number + 200] if (words := self._words(line)))
        return next((words for index, words in enumerate(filled) if index == ahead), [])

    def is_count(self, ahead: int = 0) -> bool:
        words = self.peek(ahead)
        return len(words) == 1 and words[0].isascii() and words[0].isdigit() and len(words[0]) < 10

    def is_text(self) -> bool:
        return bool(words := self.peek()) and kind_of(words[0]) != "number"

    def skip(self) -> None:
        self.number += 1

    def take(self, what: str) -> str:
        self.comment = []
        while self.number < len(self._lines):
            line, self.number = self._lines[self.number], self.number + 1
            if self._words(line):
                return line.partition("#")[0]
            self.comment = self._words(line.partition("#")[2].lstrip("#")) or self.comment
        raise IncompleteError(f"{self.label} is truncated: it ends where {what} should be.")

    def numbers(self, what: str, least: int = 1, width: int | None = None) -> np.ndarray:
        """Empty cells are blanks if they give the row its `width`."""
        line = self.take(what)
        words = self._words(line)
        if width and len(words) < width and len(cells := self._delimiter.split(line.strip(" "))) >= width:
            words = cells[:width]
        if len(words) < least or (width and len(words) != width):
            cut = self.number == len(self._lines)
            raise (IncompleteError if cut else InputError)(
                f"{self.place}: expected {width or least} numbers for {what}, found {len(words)}."
            )
        return self._numbers.row(words, range(len(words)), self.place)

    def count(self, what: str) -> int:
        if not self.is_count():
            line = self.take(what)
            raise InputError(f"{self.place}: expected {what}, found {line.strip()[:40]!r}.")
        return int(self._words(self.take(what))[0])

    def table(self, count: int, what: str) -> tuple[list[str], np.ndarray, list[str]]:
        """The comment above so many rows of one length, those rows, and their places."""
        if not count:
            return [], np.zeros((0, 0)), []
        width = max(len(self.peek(ahead)) for ahead in range(min(count, 40)))
        start = self.number
        self.take(what)
        titles, self.number = self.comment, start
        # A column that is blank at the top still has its title.
        width = len(titles) if len(titles) > width and titles[0].lower() in ("a", "c1") else width
        rows = [(self.numbers(f"{what} {row + 1} of {count}", width=width), self.place) for row in range(count)]
        return titles, np.array([row for row, _ in rows]), [place for _, place in rows]

    def _words(self, line: str) -> list[str]:
        return self._delimiter.sub(" ", line.partition("#")[0]).replace("\x1a", "").split()
