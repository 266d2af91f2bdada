"""What the inbox asks of each of its parts: a recording, or a set of files."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

from dirgnm.data.frame import Frame


class Trouble(NamedTuple):
    """Something that happened to a file, and that the user should know of."""

    file: str
    state: str  # "used" if some version of it is in the stream, "skipped" if none is, "ignored" for its name
    message: str


class Part(ABC):
    """The frames of one or more paths, each with its fingerprint.

    Attributes:
        ended: whether no frame can follow.
        total: the number of frames, where it is known beforehand.
    """

    ended = False
    total: int | None = None

    @abstractmethod
    def take(self) -> tuple[Frame, str] | None:
        """Return the next frame and its fingerprint, or None if there is none now."""

    @abstractmethod
    def skip(self) -> str | None:
        """Pass over a frame that an earlier run has taken, and return its fingerprint."""

    @abstractmethod
    def rewind(self) -> None:
        """Go back to the first frame."""

    @abstractmethod
    def drain(self) -> None:
        """Take what is there as all there will be."""

    @abstractmethod
    def samples(self) -> list[Path]:
        """Return the first few files that are fit to be looked at for their layout. This needs no reader."""

    @abstractmethod
    def troubles(self) -> list[Trouble]:
        """Return all that has gone wrong with its files."""
