"""The one place where bytes become text."""

import codecs
import io
import re
from pathlib import Path

from dirgnm.data.limits import MAX_LINE_LENGTH, MAX_TEXT_BYTES
from dirgnm.errors import InputError

# UTF-32 comes first: its little-endian mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_GARBLED = re.compile("[^\0-\x7f]{4}|[^\0-\x7f\xa0°µ²³±·–—]{3}|\ufffd")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(path: str | Path, encoding: str | None = None, key: str | None = None) -> str:
    """A text file's content, without a byte-order mark and with "\\n" for every kind of line end."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(cannot_read(path, error)) from None
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than {MAX_TEXT_BYTES >> 20} MiB, the limit for this kind of file.")
    decoder = LineDecoder(str(path), encoding, key)
    lines = decoder.feed(content)
    rest = decoder.flush()
    if decoder.cut_short:
        raise InputError(f"{path} ends in the middle of a character: it is truncated.")
    return "\n".join(lines + rest)


def is_binary(head: bytes) -> bool:
    """Whether a file that starts so has control characters which no text has, in any encoding."""
    text = head.decode(_wide_encoding(head) or "latin-1", "replace")
    return "\0" in text or len(_CONTROL.findall(text)) > max(len(text) / 32, 2)


def _wide_encoding(head: bytes) -> str | None:
    """By a byte-order mark, or by the zeros that UTF-16 puts beside Western letters."""
    even, odd = head[0:400:2], head[1:400:2]
    name = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if name is None and odd.count(0) > len(odd) / 2 and not even.count(0) > len(even) / 8:
        return "utf-16-le"
    if name is None and even.count(0) > len(even) / 2 and not odd.count(0) > len(odd) / 8:
        return "utf-16-be"
    return name


def cannot_read(path: object, error: OSError) -> str:
    """The message for a file that the system would not open."""
    if isinstance(error, FileNotFoundError):
        return f"{path} does not exist."
    return f"{path} cannot be read: {error.strerror or error}."


class LineDecoder:
    """Turns bytes into lines, however the bytes are cut into pieces.

    A byte-order mark outranks `encoding`. With neither, bytes that are not UTF-8 are Windows-1252.
    `key` is the table in which the user can set the encoding.
    """

    def __init__(self, label: str, encoding: str | None = None, key: str | None = None) -> None:
        self.cut_short = False
        self._label = label
        self._encoding = encoding
        self._key = key
        self._lines = 0
        self._head = b""
        self._partial = ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._newlines = io.IncrementalNewlineDecoder(None, translate=True)

    def feed(self, data: bytes) -> list[str]:
        """The lines that `data` completes."""
        if self._decoder is None:
            self._head += data
            if len(self._head) < 4:
                return []
            data = self._head
        *lines, self._partial = self._decode(data, final=False).split("\n")
        if len(self._partial) > MAX_LINE_LENGTH:
            raise InputError(f"{self._label} has a line beyond the limit of {MAX_LINE_LENGTH:,} characters.")
        return [self._repair(line) for line in lines]

    def flush(self) -> list[str]:
        """The lines still held. The last, which may be empty, has no line end."""
        text = self._decode(self._head if self._decoder is None else b"", final=True)
        self._partial = ""
        return [self._repair(line) for line in text.split("\n")]

    def _decode(self, data: bytes, final: bool) -> str:
        self._decoder = self._decoder or self._choose(data)
        try:
            text = self._decoder.decode(data)
            if final and (held := self._decoder.getstate()[0]):
                self.cut_short = self._decoder.errors == "strict"
                text += "\ufffd" if self.cut_short else held.decode("ascii", "surrogateescape")
                self._decoder.reset()
        except UnicodeError as error:
            raise InputError(f"{self._label} is not in the encoding expected: {error}.") from None
        if "\0" in text:
            raise InputError(f"{self._label} is not text: it holds zero bytes, so it is binary or damaged.")
        return self._partial + self._newlines.decode(text, final)

    def _choose(self, head: bytes) -> codecs.IncrementalDecoder:
        name = self._encoding if self._encoding and not head.startswith(tuple(_MARKS)) else _wide_encoding(head)
        if name is None:
            return codecs.getincrementaldecoder("utf-8")("surrogateescape")
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise InputError(f"{self._label}: {name!r} is no text encoding; one is 'cp1250'.") from None
        return codecs.getincrementaldecoder(name)("strict")

    def _repair(self, line: str) -> str:
        self._lines += 1
        if line.isascii():
            return line
        if _UNDECODED.search(line):
            line = _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), line)
            # Western text has few accents in a row; other code pages read as runs of them.
            if _GARBLED.search(line.partition("#")[0]):
                option = f", or name its code page in {self._key}.encoding" if self._key else ""
                raise InputError(
                    f"{self._label}, line {self._lines}: the encoding is neither UTF-8, UTF-16 nor "
                    f"Windows-1252. Save the file as UTF-8{option}."
                )
        return line.removeprefix("\ufeff")
