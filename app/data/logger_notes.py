"""What water-level loggers write above their tables: the channels' names and units, the zone, and the place."""

import re
from collections.abc import Sequence

from dirgnm.data.rows import TextRow

_NEXT_CHANNEL = re.compile(r"^(\[|identification|temperature|conductivity|channel \d)", re.I | re.M)
_UNIT = re.compile(r"^unit *[:=\n] *(.+)", re.I | re.M)
_UNIT_OF_OFFSET = re.compile(r"^(?:offset|reference(?: level)?) *[:=\n] *[-+\d.,]+ *([^\d\n.,].*)", re.I | re.M)
_PLACE = re.compile(r"^(?:location(?: name)?|site|plot title|log name|device name)\b *[:=,;]?\s*(.+)", re.I | re.M)
_ZONE = re.compile(r"^instrument number *=.*?(UTC[+-][\d:]+)", re.I | re.M)


def notes_in(rows: Sequence[TextRow]) -> str:
    """Return the rows as lines, without the quotes and empty cells that a spreadsheet adds."""
    lines = (row.content if isinstance(row.content, str) else " ".join(row.content) for row in rows)
    return "\n".join(" ".join(line.replace('"', "").split()).strip(" ,;|") for line in lines)


def unit_in(notes: str, channel: str) -> str:
    """Return the unit that the notes give to the channel of this name, or else that of its offset, or ""."""
    name = re.escape(" ".join(channel.split()))
    places = list(re.finditer(rf"^(?:identification *= *)?{name}$", notes, re.I | re.M)) if name else []
    if not places:
        return ""
    # Where a channel comes twice, the first has the logger's settings and the last the data's.
    section = _NEXT_CHANNEL.split(notes[places[-1].end() :], maxsplit=1)[0]
    found = _UNIT.search(section) or _UNIT_OF_OFFSET.search(section)
    return found[1] if found else ""


def places_in(notes: str) -> list[str]:
    """Return the names that the user gave to the logger's place."""
    return list(dict.fromkeys(_PLACE.findall(notes)))


def zone_in_notes(notes: str) -> str:
    """Return the zone of a Diver's clock, such as `UTC+2`, or ""."""
    found = _ZONE.search(notes)
    return found[1] if found else ""


def with_channel_titles(rows: Sequence[TextRow], most: int) -> Sequence[TextRow]:
    """Return the rows of a `.lev` or `.mon` file with titles in place of the count below `[Data]`; others as they are.

    Only the first `most` rows are searched.
    """
    count = next(
        (k + 1 for k, row in enumerate(rows[:most]) if str(row.content).strip(' ,;\t"') == "[Data]"), len(rows)
    )
    if count == len(rows) or not notes_in([rows[count]]).isdecimal():
        return rows
    named = re.findall(r"^\[channel (\d+)[^\n]*\nidentification *= *(.+)", notes_in(rows[:count]), re.I | re.M)
    titles = " ".join(f'"{name}"' for name in dict(named).values())
    return [*rows[:count], TextRow(rows[count].number, f"Date Time {titles}"), *rows[count + 1 :]]
