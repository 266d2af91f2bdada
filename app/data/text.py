"""The one place where bytes become text."""

import codecs
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO

from dirgnm.data.limits import MAX_LINE_LENGTH, check_text_size
from dirgnm.errors import InputError

BLOCK_BYTES = 2**18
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


@dataclass(frozen=True)
class TextPosition:
    """A place in a file of text, just after a line's end."""

    size: int = 0  # the bytes before it
    checksum: int = 0  # their CRC-32
    lines: int = 0

    def is_in(self, path: Path) -> bool:
        """Whether the file still begins with the bytes that were before this place."""
        checksum, left = 0, self.size
        with opened(path) as file:
            while block := file.read(min(left, BLOCK_BYTES)):
                checksum, left = zlib.crc32(block, checksum), left - len(block)
        return not left and checksum == self.checksum


class TextReader:
    """Reads the lines of a file in blocks, from its start or from where an earlier reader stopped.

    Attributes:
        position: after the last line feed so far.
        resumable: whether that is just after the last line that was given. In UTF-16 it is not.
    """

    def __init__(self, path: Path, encoding: str | None, key: str | None, start: TextPosition | None = None) -> None:
        self._path, self.position, self.resumable = path, start or TextPosition(), True
        self._decoder = LineDecoder(str(path), encoding, key, self.position.lines)

    def blocks(self) -> Iterator[list[str]]:
        """The lines that have their line ends, without those."""
        with opened(self._path) as file:
            check_text_size(self._path, os.fstat(file.fileno()).st_size)
            file.seek(self.position.size)
            while block := file.read(BLOCK_BYTES) + file.readline(BLOCK_BYTES):
                lines, before, ended = self._decoder.feed(block), self.position, block[: block.rfind(b"\n") + 1]
                self.position = TextPosition(
                    before.size + len(ended), zlib.crc32(ended, before.checksum), before.lines + len(lines)
                )
                # Each line must end in a line feed of one byte, and the block must begin where the last one ended.
                self.resumable &= len(lines) == ended.count(b"\n") and b"\0" not in block
                self.resumable &= file.tell() == before.size + len(block)
                yield lines

    def rest(self) -> list[str]:
        """The lines after the last block. The last of them, which may be empty, has no line end."""
        lines = self._decoder.flush()
        if self._decoder.cut_short:
            raise InputError(f"{self._path} ends in the middle of a character: it is truncated.")
        return lines


def read_text(path: str | Path, encoding: str | None = None, key: str | None = None) -> str:
    """A text file's content, without a byte-order mark and with "\\n" for every kind of line end."""
    reader = TextReader(Path(path), encoding, key)
    return "\n".join([*chain.from_iterable(reader.blocks()), *reader.rest()])


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for its bytes. A fault of the system is an `InputError`."""
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(cannot_read(path, error)) from None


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
    `key` is the table in which the user can set the encoding, and `lines` counts those before the first byte.
    """

    def __init__(self, label: str, encoding: str | None = None, key: str | None = None, lines: int = 0) -> None:
        self.cut_short = False
        self._label = label
        self._encoding = encoding
        self._key = key
        self._lines = lines
        self._head = b""
        self._partial = ""
        self._decoder: codecs.IncrementalDecoder | None = self._choose(b"") if lines else None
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
        if all(map(str.isascii, lines)):
            self._lines += len(lines)
            return lines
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
