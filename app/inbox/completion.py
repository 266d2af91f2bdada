"""The one test of whether a file's writer has finished.

No test is certain, so a file that changes after it was taken is read again.
"""

import math
import os
import re
import time
from contextlib import suppress
from pathlib import Path

from dirgnm.data.folder import stamp_of
from dirgnm.data.text import is_binary

REST = 2.0  # seconds without a change, after which a file is taken as it is
LONG_REST = 60.0  # the same, where there is a sign that more should follow
_LAST_LINES, _TAIL_BYTES = 20, 2**16
_NUMBER = re.compile(rb"(\d+)(?:\.(\d*))?(?:[ed][+-]?(\d*))?", re.IGNORECASE)


class Version:
    """The latest version of a file that is being watched.

    Attributes:
        seen, first_seen: when this version was first seen, and when any was, by `time.monotonic`.
        tried: whether this version has been read.
    """

    def __init__(self, path: Path, tried: bool = False) -> None:
        self.path, self.stamp, self.tried = path, stamp_of(path), tried
        self.seen = self.first_seen = time.monotonic()

    def update(self) -> "Version":
        """Look at the file again, and return self."""
        if (stamp := stamp_of(self.path)) != self.stamp:
            self.stamp, self.seen, self.tried = stamp, time.monotonic(), False
        return self

    @property
    def rest(self) -> float:
        """The seconds since the file changed. Our own clock counts too, since a file server's may be ahead."""
        return max(time.time() - self.stamp[1] / 1e9, time.monotonic() - self.seen)


def end_of(path: Path) -> bytes:
    """Return the last lines of a file, or nothing if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        return file.read()
    return b""


def ends_with_a_line(content: bytes) -> bool | None:
    """Return whether text ends with a line end, or None if `content` is no text."""
    if not content or is_binary(content[:1024]):
        return None
    return content[-_TAIL_BYTES:].rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def ends_within_a_number(content: bytes) -> bool:
    """Return whether a text stops, with no line end, at a number that has fewer digits than all that are like it.

    Those are the last numbers of the lines above with as many values, or else the other numbers of its own line.
    """
    if ends_with_a_line(content) is not False:
        return False
    *above, last = content[-_TAIL_BYTES:].replace(b"\0", b"").splitlines()
    if b"." not in last:
        above, last = [line.replace(b",", b".") for line in above], last.replace(b",", b".")
    numbers = _NUMBER.findall(last)
    if not numbers or not re.search(rb"[\d.ed+-]$", last, re.IGNORECASE):
        return False
    rows = [_NUMBER.findall(line) for line in above[-_LAST_LINES:]]
    peers = [row[-1] for row in rows if len(row) == len(numbers)] or numbers[:-1]
    if not peers:
        return False
    whole, decimals, exponent = (len(own) < min(len(peer[k]) for peer in peers) for k, own in enumerate(numbers[-1]))
    return decimals or exponent or (whole and not numbers[-1][1])


def ends_within_a_row(content: bytes) -> bool:
    """Return whether a table stops, with no line end, within a number or with fewer numbers than the line above."""
    counts = [len(_NUMBER.findall(line)) for line in content[-_TAIL_BYTES:].replace(b"\0", b"").splitlines()[-2:]]
    return ends_within_a_number(content) or (ends_with_a_line(content) is False and counts[-1] < counts[0])


def rest_needed(content: bytes, others_end_lines: bool | None) -> float:
    """Return the seconds for which a text without a last line end must rest before it counts as whole.

    `others_end_lines` says whether the files beside it have that line end, and is None while there are none.
    """
    if ends_within_a_number(content):
        return LONG_REST if others_end_lines is False else math.inf
    return LONG_REST if others_end_lines else REST
