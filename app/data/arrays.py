"""The numeric arrays in .npy, .npz, HDF5 and MATLAB files. Nothing is ever unpickled."""

import math
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np

from dirgnm.data.array import Array, Arrays, Region, texts
from dirgnm.data.formats import Format, reading
from dirgnm.data.hdf5 import hdf5_arrays, open_hdf5
from dirgnm.data.limits import check_whole
from dirgnm.data.matlab import version_5_arrays
from dirgnm.data.names import listing
from dirgnm.data.request import IncompleteError
from dirgnm.errors import InputError

NPY_ROWS = b"# rows"  # a comment at the end of the header of a square array that we wrote, which NumPy passes over


@contextmanager
def open_arrays(path: Path, kind: Format) -> Iterator[Arrays]:
    """A file's numeric arrays by name."""
    with reading(path), warnings.catch_warnings(action="ignore"):
        if kind == "npy":
            with path.open("rb") as file:
                yield Arrays({"": _npy(file, str(path))})
        elif kind == "npz":
            with zipfile.ZipFile(path) as archive:
                yield Arrays(_npz(archive, path))
        elif kind == "mat":
            yield version_5_arrays(path)
        else:
            with open_hdf5(path) as root:
                yield hdf5_arrays(root, path)


def choose_array(arrays: Arrays, fits: Callable[[Array], bool], variable: str | None, path: Path, key: str) -> Array:
    """The array that `variable` names, or else the only one that fits."""
    if "" in arrays:
        return arrays[""]
    others = " ".join(f"{name!r} is {what}." for name, what in list(arrays.refused.items())[:8])
    if not arrays:
        raise IncompleteError(f"{path} holds no numeric array. {others}".strip())
    contents = listing(f"{name} ({'×'.join(map(str, array.shape))})" for name, array in arrays.items())
    if variable is not None:
        for spell in (str, lambda name: name.strip("/").replace("/", ".").casefold()):
            matches = [array for name, array in arrays.items() if spell(name) == spell(variable)]
            if len(matches) == 1:
                return matches[0]
            if refused := [name for name in arrays.refused if spell(name) == spell(variable)]:
                name = refused[0]
                raise InputError(f"{key}.variable: {name!r} in {path} is {arrays.refused[name]}.")
        raise IncompleteError(f"{key}.variable is {variable!r}, but {path} holds {contents}.")
    distinct = {id(array): array for array in arrays.values()}.values()  # links give one array several names
    candidates = [array for array in distinct if (len(distinct) == 1 and not others) or fits(array)]
    if len(candidates) == 1:
        return candidates[0]
    cause = "several arrays that fit" if candidates else "no array of the shape expected"
    raise (InputError if candidates else IncompleteError)(
        f"{path} holds {cause}: it has {contents}. Choose one with {key}.variable. {others}".strip()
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
    file.seek(offset - len(NPY_ROWS) - 1)
    orientation = "rows" if file.read(len(NPY_ROWS)) == NPY_ROWS else None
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
        return Array(label, shape, fetch, piecewise=True, fill=0.0, orientation=orientation)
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
            names = texts(load(member))
    return {
        member[:-4]: Array(f"{path}, array {member[:-4]!r}", shape, partial(fetch, member), names=names)
        for member, shape in shapes.items()
    }
