"""The numeric arrays of MATLAB files. Objects, such as tables and dates, have a private layout and are only named."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.array import Array, Arrays, texts
from dirgnm.data.limits import check_whole

NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def not_read(kind: str) -> str:
    """Why a variable of this MATLAB class is passed over, for a message."""
    cure = {"table": "table2array", "timetable": "table2array", "cell": "cell2mat"}.get(kind)
    return f"a MATLAB {kind[:40]}, which is not read" + (f"; save {cure} of it" if cure else "")


def version_5_arrays(path: Path) -> Arrays:
    """The arrays in a file of MATLAB's version 5, by their names."""
    import scipy.io
    import scipy.sparse

    arrays = Arrays()

    def collect(name: str, value: Any) -> None:
        if scipy.sparse.issparse(value):
            check_whole(path, 8 * math.prod(value.shape))
            value.tocsc().check_format()
            value = value.toarray()
        if isinstance(value, scipy.io.matlab.MatlabOpaque):
            words = [word for field in value.dtype.names or () for word in _words(value[field].flat[0])]
            arrays.refused[words[0] if name == "None" else name] = not_read(words[-1])
        elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                collect(f"{name}.{field}", value.flat[0][field])
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            arrays[name] = Array(f"{path}, variable {name!r}", value.shape, value.__getitem__)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "OV":
            arrays.refused[name] = not_read("cell" if value.dtype.kind == "O" else "array of structs")

    check_whole(path, path.stat().st_size)
    with path.open("rb") as file:
        with suppress(TypeError):  # SciPy cannot list a file with an object, though it loads the rest of it
            check_whole(
                path, sum(8 * math.prod(shape) for _, shape, kind in scipy.io.whosmat(file) if kind != "sparse")
            )
        file.seek(0)
        for name, value in scipy.io.loadmat(file).items():
            if not name.startswith("__"):
                collect(name, value)
    return arrays


def version_7_array(item: Any, label: str) -> Array | str:
    """An HDF5 dataset or group with a `MATLAB_class`, or what it is if that is no array."""
    (kind,) = texts(item.attrs["MATLAB_class"])
    if kind not in NUMERIC or "MATLAB_empty" in item.attrs:
        return "empty" if kind in NUMERIC else not_read(kind)
    if "MATLAB_sparse" not in item.attrs:
        return Array(label, item.shape[::-1], lambda region: item[region[::-1]].T, True)  # its axes are in reverse
    shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)

    def fetch(region: tuple[slice, ...]) -> np.ndarray:
        check_whole(label, 8 * math.prod(shape))
        starts = item["jc"][()].astype(np.int64)
        dense = np.zeros(shape, item["data"].dtype if "data" in item else float)
        if starts[-1]:
            columns = np.repeat(np.arange(shape[1]), np.diff(starts))
            dense[item["ir"][: starts[-1]].astype(np.int64), columns] = item["data"][: starts[-1]]
        return dense[region]

    return Array(label, shape, fetch)


def _words(value: Any) -> list[str]:
    return [word for word in texts(value) if word] if isinstance(value, bytes | str) else []
