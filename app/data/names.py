"""Match the names in a file to the names that a case knows."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from dirgnm.errors import InputError

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$|\s+/\s*\S+$")
_INDEX = re.compile(
    r"|#|t|n|i|no\.?|nr\.?|id|idx|index|row|step|frame|sample|scan|unnamed: 0|seconds?|zeit|datum|epoch"
    r"|(date|time|timestamp|datetime|elapsed)([ _/].*)?|t[_/](s|ms|min|h)"
    r"|(frame|sample)[ _]?(no\.?|nr\.?|id|index|number)"
)
GUARDED_STARTS = ("=", "+", "-", "@")


def clean(name: str) -> str:
    """A name without padding, or the apostrophe that keeps a spreadsheet from running it."""
    name = unicodedata.normalize("NFC", name).strip()
    guarded = name.startswith("'") and name[1:].startswith(GUARDED_STARTS)
    return name[1:].strip() if guarded else name


def guarded(name: str) -> str:
    """Return a name on one line, with a leading apostrophe if a spreadsheet would take it for a formula."""
    text = " ".join(name.splitlines()).strip()
    return "'" + text if text.startswith(GUARDED_STARTS) else text


def one_line(text: str, width: int = 1000) -> str:
    """Return text without line breaks and control characters, which XML cannot hold, and cut to `width`."""
    text = " ".join("".join(each if each.isprintable() else " " for each in text).split())
    return text if len(text) <= width else text[: width - 1] + "…"


def fold(name: str) -> str:
    """A name without regard to letter case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", clean(name)).casefold().split())


def without_unit(name: str) -> str:
    """The folded name of a column such as "X (m)"."""
    return _UNIT.sub("", fold(name))


def is_index_name(name: str) -> bool:
    """Whether a column of this name counts or times the rows."""
    return _INDEX.fullmatch(without_unit(name)) is not None


def find_columns(header: Sequence[str], names: Sequence[str], place: str) -> dict[str, int]:
    """The column of each name that the header has. An exact match outranks a looser one."""
    found: dict[str, int] = {}
    spellings: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
        (clean, clean),
        (fold, fold),
        (without_unit, fold),
    )
    for spell_cell, spell_name in spellings:
        if len(found) == len(names):
            break
        taken = set(found.values())
        columns = defaultdict(list)
        for column, cell in enumerate(header):
            if column not in taken:
                columns[spell_cell(cell)].append(column)
        for name in names:
            if name not in found and (matches := columns.pop(spell_name(name), None)):
                if len(matches) > 1:
                    raise InputError(f"{place}: columns {matches[0] + 1} and {matches[1] + 1} are both named {name!r}.")
                found[name] = matches[0]
    return found


def find_all_or_none(header: Sequence[str], names: Sequence[str] | None, place: str) -> list[int] | None:
    """The columns of `names` in their order, or None if the header has none of them."""
    found = find_columns(header, names or (), place)
    if not names or not found:
        return None
    if missing := [name for name in names if name not in found]:
        taken = set(found.values())
        others = [clean(cell) for column, cell in enumerate(header) if column not in taken]
        also = f" Its other names are {listing(others)}." if any(others) else ""
        raise InputError(f"{place} names {len(found)} of the {len(names)} channels, but not {listing(missing)}.{also}")
    return [found[name] for name in names]


def in_numbered_order(header: Sequence[str] | None, columns: list[int]) -> list[int]:
    """Columns titled like e1, e10, e2 in the order of their numbers; any others as they are."""
    titles = [re.fullmatch(r"(\D*)([0-9]{1,9})", without_unit(header[c])) for c in columns] if header else []
    numbers = [int(title[2]) for title in titles if title]
    if len(set(numbers)) != len(columns) or len({title[1] for title in titles if title}) != 1:
        return columns
    consecutive = min(numbers) <= 1 and max(numbers) - min(numbers) + 1 == len(numbers)
    return [column for _, column in sorted(zip(numbers, columns, strict=True))] if consecutive else columns


def listing(names: Iterable[str], limit: int = 8) -> str:
    """The first few names, for a message."""
    shown = [repr(name[:60]) for name in names if name]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit} more" if len(shown) > limit else "")
