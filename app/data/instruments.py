"""Recognise the files of EIT instruments, which carry their own current and measurement patterns."""

import time
from pathlib import Path

from dirgnm.data.arrays import open_arrays
from dirgnm.data.folder import list_frame_files
from dirgnm.data.formats import detect_format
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
    path, options = Path(path), options or ReadOptions()
    if path.is_dir():
        files = list_frame_files(path, options.files)
        if not files:
            return None
        path = path / files[0]
        if len(files) == 1:
            _wait_until_quiet(path)
    if not path.is_file() or path.stat().st_size == 0:
        return None
    kind = detect_format(path)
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
