"""Recognise the files of EIT instruments, which carry their own current and measurement patterns."""

from pathlib import Path

from dirgnm.data.arrays import open_arrays
from dirgnm.data.formats import detect_format
from dirgnm.data.options import ReadOptions
from dirgnm.data.protocol import Protocol
from dirgnm.data.readers import ARRAY_READERS, FILE_READERS
from dirgnm.data.request import Request
from dirgnm.errors import InputError


def read_protocol(
    path: str | Path, electrodes: int | None = None, options: ReadOptions | None = None
) -> Protocol | None:
    """Return the protocol of an instrument's file, or None for another. A cut one raises `IncompleteError`."""
    path, options = Path(path), options or ReadOptions()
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
