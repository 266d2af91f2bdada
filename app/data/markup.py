"""Loggers' files in XML and HTML, as the rows of a worksheet: Solinst's `.xle`, and the pages of In-Situ's VuSitu."""

import io
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

from dirgnm.data.request import IncompleteError
from dirgnm.data.rows import TextRow, make_row
from dirgnm.data.text import opened, read_text

_BARE_AMPERSAND = re.compile(r"&(?!#?\w+;)")  # the maker's software does not escape what users type


def read_markup(path: Path, encoding: str | None, key: str) -> list[TextRow] | None:
    """Return the rows of an `.xle` file or of a page's tables, or None for any other text."""
    with opened(path) as file:
        head = file.read(1024).replace(b"\0", b"").lower()  # zeros are those of UTF-16
    if b"<body_xle" in head:
        return _of_xle(read_text(path, encoding, key), path)
    if re.match(rb"[^\w<]*<(!doctype html|html|\?xml.*<html)", head, re.DOTALL):
        return _of_html(read_text(path, encoding, key), path)
    return None


def _of_xle(text: str, path: Path) -> list[TextRow]:
    """A reading's row is its number."""
    text = _BARE_AMPERSAND.sub("&amp;", text)
    notes, channels, readings = [], {"Date": "Date", "Time": "Time", "ms": "ms"}, list[list[str]]()
    try:
        for _, element in ElementTree.iterparse(io.StringIO(text[text.find("<Body_xle") :])):  # so no entity is defined
            if element.tag == "Log":
                readings.append([element.findtext(tag, "").strip() for tag in channels])
                element.clear()
            elif element.tag in ("Instrument_type", "Model_number", "Location"):
                notes.append([f"{element.tag.replace('_', ' ')} = {element.text or ''}"])
            elif channel := re.fullmatch(r"Ch(\d+)_data_header", element.tag):
                name, unit = (element.findtext(tag, "").strip() for tag in ("Identification", "Unit"))
                channels[f"ch{channel[1]}"] = f"{name} ({unit})" if unit else name
    except ElementTree.ParseError as error:
        raise IncompleteError(f"{path} is truncated or damaged ({str(error).partition(':')[0]}).") from None
    return list(_numbered([*notes, list(channels.values()), *readings], -len(notes)))


def _of_html(text: str, path: Path) -> list[TextRow]:
    parser = _TableParser()
    parser.feed(text)
    if parser.open_tables:
        raise IncompleteError(f"{path} is truncated.")
    return list(_numbered([[" ".join(cell.split()) for cell in row] for row in parser.rows], 1))


class _TableParser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.open_tables = 0

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self.open_tables += tag == "table"
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")

    def handle_endtag(self, tag: str) -> None:
        self.open_tables -= tag == "table"

    def handle_data(self, data: str) -> None:
        if self.open_tables and self.rows and self.rows[-1]:
            self.rows[-1][-1] += data


def _numbered(rows: list[list[str]], first: int) -> Iterator[TextRow]:
    return (row for number, cells in enumerate(rows, first) if (row := make_row(number, cells)))
