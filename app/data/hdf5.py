"""The numeric arrays of an HDF5 file, through its links too."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.array import Array, Arrays, texts
from dirgnm.data.limits import check_whole
from dirgnm.data.matlab import version_7_array
from dirgnm.errors import InputError, refuse_newer_format

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "dirgnm_frames_version"
MOST_NAMES = 100_000


def open_hdf5(path: Path) -> Any:
    """An HDF5 file, open for reading."""
    import h5py

    # Without a lock, so that a writer is never turned away. A file already open here keeps its settings.
    for settings in ({"locking": False}, {"locking": False, "swmr": True}):
        with suppress(OSError):
            return h5py.File(path, "r", **settings)
    return h5py.File(path, "r")


def hdf5_arrays(root: Any, path: Path) -> Arrays:
    """The arrays below an open group, by their paths."""
    import h5py

    refuse_newer_format(path, version := root.attrs.get(VERSION_ATTRIBUTE, 0), FORMAT_VERSION)
    arrays, seen = Arrays(), dict[Any, Array | str | None]()
    groups, count = [("", root, [root])], 0
    while groups:
        prefix, group, above = groups.pop()
        for key in (key for key in group if not key.startswith("#")):
            name, count = prefix + key, count + 1
            if count > MOST_NAMES:
                raise InputError(f"{path} has more than {MOST_NAMES:,} entries. Save the frames as one array.")
            try:
                item = group[key]
            except (KeyError, OSError, RuntimeError):
                link = group.get(key, getlink=True)
                arrays.refused[name] = f"a link to {getattr(link, 'filename', None) or link.path}, which is missing"
                continue
            if isinstance(item, h5py.Group) and texts(item.attrs.get("MATLAB_class", "struct")) == ("struct",):
                groups += [] if item in above else [(f"{name}/", item, [*above, item])]
            elif not isinstance(item, h5py.Datatype):
                if item not in seen:
                    seen[item] = _array(item, f"{path}, dataset {name!r}", own=version > 0)
                if isinstance(found := seen[item], Array):
                    arrays[name] = found
                elif found:
                    arrays.refused[name] = found
    return arrays


def _array(item: Any, label: str, own: bool) -> Array | str | None:
    if getattr(item, "chunks", None):
        check_whole(label, math.prod(item.chunks) * item.dtype.itemsize)
    if "MATLAB_class" in item.attrs:
        return version_7_array(item, label)
    if item.shape is None or (item.dtype.kind not in "iufc" and item.dtype.names != ("real", "imag")):
        return None
    names = item.attrs.get("names", item.parent.get("names"))
    is_text = names is not None and np.asarray(names).dtype.kind in "OSU"
    return Array(
        label,
        item.shape,
        lambda region: np.asarray(item[region]),
        piecewise=True,
        fill=float(item.fillvalue) if item.dtype.kind in "iuf" else 0.0,
        names=texts(names) if is_text else None,
        orientation="rows" if own else None,
    )
