"""Find the table among titles, comments and notes: its first row, its header and its dialect."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, zip_longest

import numpy as np

from dirgnm.data.limits import MAX_PREAMBLE_ROWS
from dirgnm.data.logger_notes import notes_in, unit_in, with_channel_titles
from dirgnm.data.names import find_columns, fold, is_index_name, without_unit
from dirgnm.data.numbers import NumberReader, is_whole, kind_of
from dirgnm.data.options import ReadOptions
from dirgnm.data.quadrupoles import NUMBERED_LABEL
from dirgnm.data.rows import TextRow, guess_delimiter
from dirgnm.data.units import is_unit, name_and_unit
from dirgnm.errors import InputError

SAMPLE_ROWS = 8


@dataclass(frozen=True)
class TableLayout:
    """Where a table is among a file's rows, and how it is written.

    `start` indexes the first row of data. `width` leaves out empty columns on the right.
    """

    label: str
    start: int
    delimiter: str | None
    header: list[str] | None
    width: int
    numbers: NumberReader
    heading: tuple[str | list[str], ...]
    """The rows above the data, which come again where files have been joined."""
    labelled: bool = False
    """Whether each row of data starts with a label and a colon."""
    titled: bool = False
    """Whether it was found by its titles, so that a row may lack its last cells."""
    notes: str = ""
    """The lines above those titles."""

    def place(self, row: TextRow) -> str:
        """Where a row is, for messages."""
        return f"{self.label}, row {row.number}"

    def holds_data(self, row: TextRow) -> bool:
        """Whether a row below the header is neither a comment nor the header again."""
        if self.labelled and not row.comment:  # a serial log has other messages between its frames
            cells = row.cells(self.delimiter)
            numbers, expected = sum(kind_of(cell) == "number" for cell in cells[:16]), min(self.width, 16)
            if len(cells) < expected and 2 * numbers < expected:
                return False
        return not row.comment and row.content not in self.heading

    def cells(self, row: TextRow) -> list[str]:
        """A row's cells: `width` of them, unless the row is too short or too long."""
        cells = row.cells(self.delimiter)
        if isinstance(row.content, str):
            return cells[: max(self.width, _filled(cells))]
        return (cells + [""] * self.width)[: max(self.width, _filled(cells))]


def find_layout(
    rows: Sequence[TextRow], label: str, needed: int, names: Sequence[str], options: ReadOptions, key: str
) -> TableLayout | None:
    """The layout of a table with `needed` numbers a row, or None if no row of numbers has come yet."""
    delimiter = options.delimiter or _declared_delimiter(rows)
    start = _first_data_row(rows, delimiter, needed, names)
    if start is None:
        return None
    first = rows[start]
    if isinstance(first.content, str):
        delimiter = delimiter or _table_delimiter(first.content, rows[:start])
    start = _with_rows_of_blanks(rows, start, delimiter)
    sample = [row.cells(delimiter) for row in islice((r for r in rows[start:] if not r.comment), SAMPLE_ROWS)]
    header = None
    if _is_numbered_header(sample, names, options.header) and not _named(rows[:start], delimiter, names):
        header, start, sample = sample[0], start + 1, sample[1:]
        start += next((index for index, row in enumerate(rows[start:]) if not row.comment), 0)
        if not sample:
            return None
    width = max(map(_filled, sample))
    if isinstance(first.content, str):
        width = min(width, len(sample[0]))
    header = header or _choose_header(rows[:start], delimiter, sample[0], width, names, label, key)
    if header:
        width = _filled(header)
        header = header[:width]
        for above, below in pairwise(row.cells(delimiter) for row in rows[:start]):
            if above[:width] == header and _has_units(below):
                header = _with_units(header, below)
    numbers = _number_reader(rows[start:], delimiter, options, key)
    heading = tuple(row.content for row in rows[:start] if not row.comment)
    labelled = not header and width > 8 and sample[0][0].rstrip().endswith((":", "=", "->"))
    return TableLayout(label, start, delimiter, header, width, numbers, heading, labelled)


def find_titled_layout(
    rows: Sequence[TextRow], label: str, is_header: Callable[[list[str]], bool], options: ReadOptions, key: str
) -> TableLayout | None:
    """The layout of a table whose header is known by its titles, or None if no row is that header."""
    delimiter = options.delimiter or _declared_delimiter(rows)
    rows = with_channel_titles(rows, MAX_PREAMBLE_ROWS)
    top = next((index for index, row in enumerate(rows[:MAX_PREAMBLE_ROWS]) if is_header(row.cells(delimiter))), None)
    if top is None:
        return None
    titles, start = rows[top], top + 1
    header = titles.cells(delimiter)
    stated, delimiter = delimiter, delimiter or _own_delimiter(titles)
    for row in rows[start:]:  # units and notes
        cells = row.cells(delimiter)
        if not row.comment and {"number", "time"} & {*map(kind_of, cells + row.cells(stated))}:
            if len(cells) == 1 and len(row.cells(stated)) == len(header):  # the titles have a delimiter of their own
                delimiter = _own_delimiter(row)
            break
        if start == top + 1 and (not row.comment or _has_units(cells)):
            header = _with_units(header, cells)
        elif not row.comment and re.search(r"\d", str(row.content)):  # faulty data, and no note
            break
        start += 1
    if notes := notes_in(rows[:top]):
        header = _with_units(header, [unit_in(notes, title) for title in header])
    heading = tuple(row.content for row in rows[top:start])
    numbers = _number_reader(rows[start:], delimiter, options, key)
    return TableLayout(label, start, delimiter, header, len(header), numbers, heading, titled=True, notes=notes)


def _own_delimiter(row: TextRow) -> str | None:
    return guess_delimiter(row.content) if isinstance(row.content, str) else None


def _has_units(cells: list[str]) -> bool:
    return any(is_unit(cell.strip(" ()[]")) for cell in cells)


def _with_units(header: list[str], units: list[str]) -> list[str]:
    """Titles with the units of a row below them, unless they have their own."""
    pairs = zip_longest(header, (cell.strip(" ()[]-") for cell in units[: len(header)]), fillvalue="")
    return [f"{title} ({unit})" if title and unit and not name_and_unit(title)[1] else title for title, unit in pairs]


def _number_reader(rows: Sequence[TextRow], delimiter: str | None, options: ReadOptions, key: str) -> NumberReader:
    sample = (cell for row in rows[:200] if not row.comment for cell in row.cells(delimiter)[:200])
    return NumberReader(options.decimal, delimiter, sample, key)


def _with_rows_of_blanks(rows: Sequence[TextRow], start: int, delimiter: str | None) -> int:
    """A row with blanks may have too few numbers to pass for data, unless its other cells are like those below."""
    below = list(map(kind_of, rows[start].cells(delimiter)))
    while start > 1 and not rows[start - 1].comment:
        cells = rows[start - 1].cells(delimiter)
        kinds = list(map(kind_of, cells))
        alike = len(kinds) == len(below) and all(
            kind in ("missing", other) for kind, other in zip(kinds, below, strict=True)
        )
        # A spreadsheet pads a note such as "Gain, 10" with blanks, but all of those come after its value.
        if not (alike and "number" in kinds and "missing" in kinds[: _filled(cells)]):
            break
        start -= 1
    return start


def is_counter(cells: Sequence[str]) -> bool:
    """Whether the cells read 0, 1, 2, ... or 1, 2, 3, ..."""
    texts = [cell.strip() for cell in cells]
    return any(texts == [str(first + step) for step in range(len(texts))] for first in (0, 1))


def starts_with_index(values: np.ndarray) -> bool:
    """Whether the unnamed first column of a few rows is clearly a count or a time, and no measurement."""
    first, rest = values[:, 0], values[:, 1:]
    steps = np.diff(first)
    if not (np.isfinite(first).all() and (steps > 0).all()):
        return False
    whole, rest_whole = (first % 1 == 0).all(), (np.nan_to_num(rest) % 1 == 0).all()
    if (whole and not rest_whole) or (first[0] > 1e9 and np.nan_to_num(np.abs(rest)).max() < 1e8):
        return True
    if len(first) > 1 and whole and (steps == 1).all() and not (np.diff(rest, axis=0) == 1).all():
        return True
    regular = len(first) > 2 and np.ptp(steps) < 0.02 * steps[0]
    all_rise = (np.diff(rest, axis=0) > 0).all()
    return bool((regular or len(first) >= SAMPLE_ROWS) and (not all_rise or (first[0] == 0 and not whole)))


def _filled(cells: Sequence[str]) -> int:
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


def _declared_delimiter(rows: Sequence[TextRow]) -> str | None:
    declared = re.fullmatch(r'"?sep=([^"])"?', str(rows[0].content)) if rows else None
    return declared[1] if declared else None


def _table_delimiter(line: str, above: Sequence[TextRow]) -> str:
    """The first line's own delimiter, unless the header's fits both: "Well 1,5" is no decimal."""
    own, first = guess_delimiter(line), TextRow(0, line)
    if above and own == " ":
        theirs = guess_delimiter(str(above[-1].content))
        width = len(first.cells(theirs))
        if width > 1 and len(above[-1].cells(theirs)) == width:
            return theirs
    return own


def _named(rows: Sequence[TextRow], delimiter: str | None, names: Sequence[str]) -> bool:
    return bool(names) and any(len(find_columns(_unique(r.cells(delimiter)), names, "")) > 1 for r in rows)


def _unique(cells: Sequence[str]) -> list[str]:
    return list({without_unit(cell): cell for cell in cells}.values())


def _first_data_row(rows: Sequence[TextRow], delimiter: str | None, needed: int, names: Sequence[str]) -> int | None:
    wanted = {fold(name) for name in names}
    live = ((index, row.cells(delimiter)) for index, row in enumerate(rows) if not row.comment)
    start = next((i for i, cells in live if _is_data(cells, needed) or _is_reading(cells, wanted)), None)
    if wanted >= set("abmn"):
        start = next(_labelled_quadrupoles(rows[:start], delimiter, wanted), start)
    if start is None:
        return None
    # Notes such as "Rate, 100, 200" can pass for data; a header that has every name outranks them.
    for index, row in enumerate(rows[start + 1 : start + 20], start + 1):
        cells = row.cells(delimiter)
        if wanted and not row.comment and not _is_data(cells, needed) and wanted <= set(map(fold, cells)):
            notes = (r.cells(delimiter) for r in rows[start:index] if not r.comment)
            if all(kind_of(note[0]) == "word" and _filled(note) != _filled(cells) for note in notes):
                later = _first_data_row(rows[index:], delimiter, needed, ())
                return None if later is None else index + later
    return start


def _labelled_quadrupoles(rows: Sequence[TextRow], delimiter: str | None, titles: set[str]) -> Iterator[int]:
    """The rows like `E2,E1,E3,E4,22.3`. Below their titles, the electrodes may have any labels."""
    titled = False
    for index, row in enumerate(rows):
        cells = row.cells(delimiter)
        if len(titles.intersection(map(without_unit, cells))) >= 4 and "number" not in map(kind_of, cells):
            titled = True
        elif not row.comment and len(cells) >= 4:
            numbered = all(map(NUMBERED_LABEL.fullmatch, cells[:4]))
            if numbered or (titled and "number" in map(kind_of, cells)):
                yield index


def _is_data(cells: Sequence[str], needed: int) -> bool:
    kinds = [kind_of(cell) for cell in cells[:400] if cell.strip()]
    numbers, words, needed = kinds.count("number"), kinds.count("word"), min(needed, 200)
    if not numbers:
        return any(cell.strip().lower() in ("nan", "na", "n/a", "#n/a") for cell in cells) and words <= 1
    if kinds[0] != "word":
        return numbers >= min(words, max(needed, 2))
    return numbers >= max(needed, 2) or (numbers > words and 2 * numbers >= needed)


def _is_reading(cells: Sequence[str], names: set[str]) -> bool:
    """Whether this is one channel's name with its value, such as "P1, 0.25", and not "Gain: 0.25"."""
    words = [fold(cell) for cell in cells[:8] if kind_of(cell) == "word"]
    if not words or "number" not in map(kind_of, cells[:8]):
        return False
    if names:
        return len(names.intersection(words)) == 1 and not names & {"x", "y"}
    return len(cells) == 2 and re.fullmatch(r"[^\s:=]*\d|\w", words[0]) is not None


def _is_numbered_header(sample: list[list[str]], names: Sequence[str], stated: bool | None) -> bool:
    cells = sample[0][: _filled(sample[0])]
    lead = next((count for count, cell in enumerate(cells) if not is_index_name(cell)), 0)
    if stated is not None:
        return stated and all(is_whole(cell) for cell in cells if kind_of(cell) == "number")
    if names and {fold(name) for name in names} <= set(map(fold, cells)):
        return True
    if len(cells) - lead < 2 or not is_counter(cells[lead:]):
        return False
    below = [cell for row in sample[1:] for cell in row[lead:] if kind_of(cell) == "number"]
    titled = lead > 0 and (len(sample) == 1 or sample[1][:lead] != cells[:lead])
    return titled or (len(cells) > 2 and 2 * sum(map(is_whole, below)) < len(below))


def _is_faulty_data(cells: Sequence[str]) -> bool:
    """Whether a row in the header's place mixes numbers and words, and is no note like "Gain:, 10"."""
    kinds = set(map(kind_of, cells))
    return {"number", "word"} <= kinds and not cells[0].strip().endswith((":", "="))


def _choose_header(
    above: Sequence[TextRow],
    delimiter: str | None,
    first: list[str],
    width: int,
    names: Sequence[str],
    label: str,
    key: str,
) -> list[str] | None:
    """The row above the data with the most of `names`, or else the fullest that fits the data."""
    labels = next((count for count, cell in enumerate(first) if kind_of(cell) == "number"), 0)
    best, best_score = None, (0, False, 0)
    for row in above:
        cells = row.cells(delimiter)
        filled = _filled(cells)
        # R writes no name above its row labels, and a date with its time has one name for two cells.
        may_lack = labels or int(is_whole(first[0]))
        if 0 < width - filled <= may_lack and filled > 1 and len(cells) == filled:
            shifted = delimiter == " " and (labels != 1 or '"' in row.content) and not row.comment
            cells = [""] * (width - filled) + cells if shifted else cells
        fits = width <= _filled(cells) <= (len(first) if delimiter else width + 50)
        if (row.comment or delimiter == " ") and not fits:
            continue
        known = len(find_columns(cells if fits else _unique(cells), names, f"{label}, row {row.number}"))
        if row.comment and not (2 * known > len(names) or is_index_name(cells[0])):
            continue
        if fits and not known and row is above[-1] and not row.comment and _is_faulty_data(cells):
            word = next(cell for cell in reversed(cells) if kind_of(cell) in ("word", "time"))
            raise InputError(
                f"{label}, row {row.number}: expected a number, found {word.strip()[:40]!r}. "
                f"If the row is a title, set {key}.skip_rows."
            )
        score = (known if fits or known > 1 else 0, fits, sum(bool(cell.strip()) for cell in cells))
        if (fits or known > 1) and score > best_score:
            best, best_score = cells, score
    return best
