"""From the paths that a case names to the parts that read them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from dirgnm.data.options import ReadOptions
from dirgnm.data.request import Request
from dirgnm.data.text import cannot_read
from dirgnm.data.times import times_in_names
from dirgnm.errors import InputError
from dirgnm.inbox.files import Files
from dirgnm.inbox.ledger import Ledger
from dirgnm.inbox.logs import Logs
from dirgnm.inbox.part import Part
from dirgnm.inbox.reader import FrameReader, LogReader, Reader
from dirgnm.inbox.recording import Recording
from dirgnm.inbox.sequential import STANDARD_INPUT, Pipe, Sequential, is_pipe


class Parts:
    """One part for each path of plain frames, or one for all paths of an application that has its own `reader`.

    Only the last part is followed, and only it is entered in the `ledger`.

    Attributes:
        count: how many parts there will be.
    """

    def __init__(
        self, paths: list[str], options: ReadOptions, reader: Reader | None, follow: bool, ledger: Ledger
    ) -> None:
        self._paths, self._follow, self._ledger, self._drained = paths, follow, ledger, False
        self._request, self._made = Request(0, None, options), list[Part]()
        self.count = 1 if reader else len(paths)
        if reader is None:
            if not follow:
                ledger.latest_copies = 0
            return
        if any(map(is_pipe, paths)):
            raise InputError(f"{reader.what} are read from files or folders, not from a pipe")
        ledger.latest_copies = math.inf
        given = [Path(path) for path in paths], options.files, ledger
        self._made = [Logs(*given, reader, follow) if isinstance(reader, LogReader) else Files(*given, reader, follow)]

    @property
    def present(self) -> list[Part]:
        """The parts so far. A followed path that is still absent has none, since it may become a file or a folder."""
        while len(self._made) < self.count and (part := self._make(len(self._made))):
            self._made.append(part)
            self._hand_request(part)
        return self._made

    @property
    def last(self) -> Part | None:
        """The part that may be followed, if it is present."""
        return self.at(self.count - 1)

    def at(self, index: int) -> Part | None:
        """Return the part with this index, if it is present."""
        return self._made[index] if index < len(self.present) else None

    def expect(self, request: Request) -> None:
        """Tell every part, also a later one, what plain frames are like."""
        self._request = request
        for part in self._made:
            self._hand_request(part)

    def drain(self) -> None:
        """Have every part take what is there as all there will be."""
        self._drained = True
        for part in self.present:
            part.drain()

    def _make(self, index: int) -> Part | None:
        name, is_last = self._paths[index], index == self.count - 1
        path, follow, reader = Path(name), self._follow and is_last, FrameReader(self._request)
        if is_pipe(name):
            return Pipe(name, follow)
        if path.is_dir() or (is_last and self._ledger.entries and not path.exists()):
            return Files([path], self._request.options.files, self._ledger if is_last else Ledger(), reader, follow)
        if follow and not (self._drained or path.exists() or path.suffix.lower() in reader.suffixes):
            return None
        return Recording(name, follow, self._name_times[index])

    @cached_property
    def _name_times(self) -> list[float | None]:
        """The time in a name is a frame's only where several files are listed."""
        seconds = times_in_names(self._paths).seconds.tolist() if self.count > 1 else [math.nan]
        return [None if math.isnan(each) else each for each in seconds]

    def _hand_request(self, part: Part) -> None:
        if isinstance(part, Sequential):
            part.request = self._request
        elif isinstance(part, Files):
            part.use(FrameReader(replace(self._request, follow=part.intake.follow)))


def checked_paths(paths: Sequence[str | Path], follow: bool) -> list[str]:
    """Return the paths as text, or raise `InputError` for one that is not there. A followed last one need not be."""
    texts = [str(path) for path in paths]
    if not texts:
        raise InputError("No data were named.")
    if texts.count(STANDARD_INPUT) > 1:
        raise InputError("Standard input can be read only once.")
    for index, text in enumerate(texts, 1):
        try:
            if text != STANDARD_INPUT:
                Path(text).stat()
        except OSError as error:
            if not (follow and index == len(texts) and isinstance(error, FileNotFoundError)):
                raise InputError(cannot_read(text, error)) from None
    return texts


def data_or_scheme(paths: Sequence[str], scheme: str | None) -> list[str]:
    """Return the paths of the data, or the scheme of a simulation while none of those exists."""
    return [scheme] if scheme and not any(Path(path).exists() for path in paths) else list(paths)
