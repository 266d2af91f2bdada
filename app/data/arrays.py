"""The numeric arrays in .npy, .npz, HDF5 and MATLAB files. Nothing is ever unpickled."""

import math
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from dirgnm.data.formats import Format, reading
from dirgnm.data.limits import check_whole
from dirgnm.data.names import listing
from dirgnm.data.source import IncompleteError
from dirgnm.errors import InputError

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "dirgnm_frames_version"

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Array:
    """An array in an open file, read on demand. Its axes are those that the file's author saw."""

    label: str
    shape: tuple[int, ...]
    fetch: Callable[[Region], np.ndarray]
    piecewise: bool = False
    """Whether a region costs less to read than the whole."""
    written: int | None = None
    """How much of the first axis is on disk, where that is less than the header promises."""
    fill: float | None = None
    """What a writer that reserves space leaves in it."""
    names: tuple[str, ...] | None = None
    orientation: str | None = None

    def read(self, part: str = "real", region: Region | None = None) -> np.ndarray:
        """The real values of a region, or of the whole."""
        region = region or tuple(slice(0, length) for length in self.shape)
        check_whole(self.label, 8 * math.prod(piece.stop - piece.start for piece in region))
        return real_values(self.fetch(region), part)


def real_values(values: np.ndarray, part: str) -> np.ndarray:
    """The chosen part of complex values, and real values as they are."""
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    if np.iscomplexobj(values):
        values = np.abs(values) if part == "magnitude" else values.real if part == "real" else values.imag
    with np.errstate(all="ignore"):
        return np.array(values, dtype=float, order="C")


@contextmanager
def open_arrays(path: Path, kind: Format) -> Iterator[dict[str, Array]]:
    """A file's numeric arrays by name."""
    with reading(path), warnings.catch_warnings(action="ignore"):
        if kind == "npy":
            with path.open("rb") as file:
                yield {"": _npy(file, str(path))}
        elif kind == "npz":
            with zipfile.ZipFile(path) as archive:
                yield _npz(archive, path)
        elif kind == "mat":
            yield _mat(path)
        else:
            with _open_hdf5(path) as root:
                yield _hdf5(root, path)


def choose_array(
    arrays: Mapping[str, Array], fits: Callable[[Array], bool], variable: str | None, path: Path, key: str
) -> Array:
    """The array that `variable` names, or else the only one that fits."""
    if "" in arrays:
        return arrays[""]
    if not arrays:
        raise IncompleteError(f"{path} holds no numeric array. Cells, tables and objects are not read.")
    contents = listing(f"{name} ({'×'.join(map(str, array.shape))})" for name, array in arrays.items())
    if variable is not None:
        for spell in (str, lambda name: name.strip("/").replace("/", ".").casefold()):
            matches = [array for name, array in arrays.items() if spell(name) == spell(variable)]
            if len(matches) == 1:
                return matches[0]
        raise IncompleteError(f"{key}.variable is {variable!r}, but {path} holds {contents}.")
    candidates = [array for array in arrays.values() if len(arrays) == 1 or fits(array)]
    if len(candidates) == 1:
        return candidates[0]
    cause = "several arrays that fit" if candidates else "no array of the shape expected"
    raise (InputError if candidates else IncompleteError)(
        f"{path} holds {cause}: it has {contents}. Choose one with {key}.variable."
    )


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _npy(file: IO[bytes], label: str) -> Array:
    shape, fortran, dtype = _npy_header(file)
    if dtype.kind not in "iufc" or min(shape, default=0) < 0:
        raise InputError(f"{label} holds values of type {dtype}; save a plain array of numbers.")
    offset = file.tell()
    present = (os.fstat(file.fileno()).st_size - offset) // dtype.itemsize
    truncated = IncompleteError(f"{label} is truncated: it has {present} of {math.prod(shape)} values.")
    stored = shape[::-1] if fortran else shape
    stride = math.prod(stored[1:])

    # No memory map: a writer that shortens the file under one would kill this process.
    def run(start: int, count: int) -> np.ndarray:
        file.seek(offset + start * dtype.itemsize)
        content = file.read(count * dtype.itemsize)
        if len(content) < count * dtype.itemsize:
            raise truncated
        return np.frombuffer(content, dtype)

    def fetch(region: Region) -> np.ndarray:
        if not region:
            return run(0, 1).reshape(())
        outer, *inner = region[::-1] if fortran else region
        if len(inner) == 1 and (count := inner[0].stop - inner[0].start) < stride:
            values = np.array([run(row * stride + inner[0].start, count) for row in range(stored[0])[outer]])
        else:
            rows = outer.stop - outer.start
            values = run(outer.start * stride, rows * stride).reshape(rows, *stored[1:])[:, *inner]
        return values.T if fortran else values

    if present >= math.prod(shape):
        return Array(label, shape, fetch, piecewise=True, fill=0.0)
    if fortran or len(shape) < 2:
        raise truncated
    return Array(label, shape, fetch, piecewise=True, written=present // stride, fill=0.0)


def _npz(archive: zipfile.ZipFile, path: Path) -> dict[str, Array]:
    @cache
    def load(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def fetch(member: str, region: Region) -> np.ndarray:
        return load(member)[region]

    shapes, names = {}, None
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as file:
            shape, _, dtype = _npy_header(file)
        check_whole(path, math.prod(shape) * dtype.itemsize)
        if dtype.kind in "iufc":
            shapes[member] = shape
        elif dtype.kind in "US" and member == "names.npy":
            names = _texts(load(member))
    return {
        member[:-4]: Array(f"{path}, array {member[:-4]!r}", shape, partial(fetch, member), names=names)
        for member, shape in shapes.items()
    }


def _mat(path: Path) -> dict[str, Array]:
    import scipy.io
    import scipy.sparse

    arrays = {}

    def collect(name: str, value: Any) -> None:
        if scipy.sparse.issparse(value):
            check_whole(path, 8 * math.prod(value.shape))
            value = value.toarray()
        if type(value) is np.ndarray and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                collect(f"{name}.{field}", value.flat[0][field])
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            arrays[name] = Array(f"{path}, variable {name!r}", value.shape, value.__getitem__)

    with path.open("rb") as file:
        declared = scipy.io.whosmat(file)
        check_whole(path, sum(8 * math.prod(shape) for _, shape, kind in declared if kind != "sparse"))
        for name, value in scipy.io.loadmat(file).items():
            if not name.startswith("__"):
                collect(name, value)
    return arrays


def _open_hdf5(path: Path) -> Any:
    import h5py

    # Without a lock, so that a writer is never turned away. A file already open here keeps its settings.
    for settings in ({"locking": False}, {"locking": False, "swmr": True}):
        with suppress(OSError):
            return h5py.File(path, "r", **settings)
    return h5py.File(path, "r")


def _hdf5(root: Any, path: Path) -> dict[str, Array]:
    import h5py

    version = root.attrs.get(VERSION_ATTRIBUTE)
    if version is not None and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this dirgnm reads up to {FORMAT_VERSION}. Upgrade it."
        )
    arrays = {}

    def collect(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        if item.dtype.kind not in "iufc" and item.dtype.names != ("real", "imag"):
            return
        label = f"{path}, dataset {name!r}"
        if item.chunks:
            check_whole(label, math.prod(item.chunks) * item.dtype.itemsize)
        if "MATLAB_class" in item.attrs:
            if _texts(item.attrs["MATLAB_class"]) != ("char",) and "MATLAB_empty" not in item.attrs:
                # MATLAB stores its axes in reverse.
                arrays[name] = Array(label, item.shape[::-1], lambda region: item[region[::-1]].T, True)
            return
        names = item.attrs.get("names", item.parent.get("names"))
        is_text = names is not None and np.asarray(names).dtype.kind in "OSU"
        arrays[name] = Array(
            label,
            item.shape,
            lambda region: np.asarray(item[region]),
            piecewise=True,
            fill=float(item.fillvalue) if item.dtype.kind in "iuf" else None,
            names=_texts(names) if is_text else None,
            orientation=None if version is None else "rows",
        )

    root.visititems(collect)
    return arrays


def _texts(values: Any) -> tuple[str, ...]:
    items = np.ravel(values).tolist()
    return tuple(item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items)
