"""Recognise the files of EIT instruments, which carry their own current and measurement patterns."""

import time
from pathlib import Path

from dirgnm.data.arrays import open_arrays
from dirgnm.data.folder import list_frame_files
from dirgnm.data.glimpse import first_file
from dirgnm.data.options import ReadOptions
from dirgnm.data.protocol import Protocol
from dirgnm.data.readers import ARRAY_READERS, FILE_READERS
from dirgnm.data.source import Request
from dirgnm.errors import InputError

__all__ = ["Protocol", "read_protocol"]

_QUIET_SECONDS = 0.5


def read_protocol(
    path: str | Path, electrodes: int | None = None, options: ReadOptions | None = None
) -> Protocol | None:
    """The protocol of an instrument's file, or of a folder's first; None for anything else.

    A path that is absent or empty gives None too. A half-written file raises `IncompleteError`.
    """
    options = options or ReadOptions()
    if Path(path).is_dir() and len(files := list_frame_files(Path(path), options.files)) == 1:
        _wait_until_quiet(Path(path) / files[0])
    if not (found := first_file(path, options)):
        return None
    path, kind = found
    recording = None
    if reader := FILE_READERS.get(kind):
        recording = reader(path, Request(0, None, ReadOptions(encoding=options.encoding), electrodes=electrodes), True)
    elif kind in ("mat", "hdf5", "npz"):
        with open_arrays(path, kind) as arrays:
            recording = next(filter(None, (recognise(arrays, path) for recognise in ARRAY_READERS)), None)
    if recording is None:
        return None
    protocol = recording.protocol
    if electrodes not in (None, protocol.currents.shape[1]):
        raise InputError(f"{path} uses {protocol.currents.shape[1]} electrodes, but the case has {electrodes}.")
    return protocol


def _wait_until_quiet(path: Path) -> None:
    """An .eit file does not say how many injections it has, so one still growing can pass for whole."""
    for _ in range(10):
        age = time.time() - path.stat().st_mtime
        if not 0 <= age < _QUIET_SECONDS:
            return
        time.sleep(_QUIET_SECONDS - age)
