"""A state as a checkpoint: checksummed HDF5, written by rank 0 from pieces that the ranks send.

Arrays become datasets of their names, and all else goes into the JSON `record`. docs/formats.md has the names.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.core import migration
from dirgnm.data.atomic import creating_hdf5, replacing
from dirgnm.errors import InputError, refuse_newer_format
from dirgnm.numerics.neighbours import search_tree
from dirgnm.numerics.parallel import largest, on_root, own_channels, together
from dirgnm.stateful import AtNodes, Split, State

FORMAT, VERSION = "dirgnm-state", 3
NODES_AT_ONCE = 200_000


def write_state(path: Path, state: State, unknowns: Unknowns) -> None:
    """Replace the checkpoint at `path`. Collective; values that are not split over the ranks are rank 0's."""
    comm, state = unknowns.comm, {**state, "places": AtNodes(unknowns.places.T)}
    split = {name: value for name, value in state.items() if isinstance(value, Split)}
    lengths = {name: comm.allgather(piece.values.shape[-1]) for name, piece in split.items()}

    def fill(file: Any) -> None:
        file.attrs["format"], file.attrs["format_version"] = np.bytes_(FORMAT), VERSION
        whole = {name: value for name, value in state.items() if isinstance(value, np.ndarray)}
        record = {name: value for name, value in state.items() if name not in whole and name not in split}
        text = json.dumps(record, default=lambda value: value.tolist())
        for name, values in {"record": np.frombuffer(text.encode(), dtype=np.uint8), **whole}.items():
            file.create_dataset(name, data=np.ravel(values), fletcher32=np.size(values) > 0 or None)
            file[name].attrs["shape"] = np.array(np.shape(values), dtype=np.int64)
        for name, own in split.items():
            shape = (*own.values.shape[:-1], sum(lengths[name]))
            stored = file.create_dataset(name, shape, float, fletcher32=all(shape) or None)
            stored.attrs["split"] = np.bytes_(own.split)
            for rank, end in enumerate(np.cumsum(lengths[name])):
                if rank:
                    comm.send(name, rank)
                stored[..., end - lengths[name][rank] : end] = comm.recv(source=rank) if rank else own.values

    def write() -> None:
        try:
            with replacing(path) as draft, creating_hdf5(draft, libver=("v110", "v110")) as file:
                fill(file)
        finally:
            for rank in range(1, comm.size):
                comm.send(None, rank)

    while comm.rank and (wanted := comm.recv(source=0)):
        comm.send(split[wanted].values, 0)
    on_root(comm, write)


def read_record(path: Path) -> dict[str, Any]:
    """Read the entries of a checkpoint that are not arrays, under today's names."""
    with _opened(path) as (file, version):
        record = json.loads(file["record"][()].tobytes())
        return migration.record_from_1(record) if version == 1 else record


def read_state(path: Path, unknowns: Unknowns, fields: bool = True) -> dict[str, Any]:
    """Read a checkpoint of any version under today's names, with this rank's part of each split array. Collective.

    With `fields` false, arrays on the mesh are left out, so that any mesh will do.
    """
    reach = 1e-9 * (largest(unknowns.comm, np.abs(unknowns.places[:, :3])) or 1)
    with together(unknowns.comm, np.inf), _opened(path) as (file, version):
        arrays, places = {}, file["nodes" if version == 1 else "places"]

        def read(name: str, stored: Any) -> None:
            if not isinstance(stored, h5py.Dataset) or stored == places or name == "record":
                return
            if "shape" in stored.attrs:
                arrays[name] = stored[()].reshape(stored.attrs["shape"])
            elif stored.attrs.get("split", migration.SPLIT_IN_1.get(name)) == b"nodes":
                if fields:
                    arrays[name] = _at_places(stored, places, unknowns, reach)
            else:
                arrays[name] = stored[..., own_channels(stored.shape[-1], unknowns.comm)]

        file.visititems(read)
        return read_record(path) | (migration.arrays_from_1(arrays) if version == 1 else arrays)


def _at_places(stored: Any, places: Any, unknowns: Unknowns, reach: float) -> np.ndarray:
    """Values are found by position, since each partition has its own numbering."""
    tree = search_tree(unknowns.places)
    values = np.full((*stored.shape[:-1], len(unknowns.places)), np.nan)
    for start in range(0, stored.shape[-1], NODES_AT_ONCE):
        block = slice(start, start + NODES_AT_ONCE)
        theirs = np.pad(places[:, block], ((0, 4 - len(places)), (0, 0)))
        distances, mine = tree.query(unknowns.wrapped(theirs.T), distance_upper_bound=reach)
        values[..., mine[np.isfinite(distances)]] = stored[..., block][..., np.isfinite(distances)]
    if np.isnan(values).any() or stored.shape[-1] != unknowns.count:
        raise InputError("cannot resume: the mesh or the unknowns are not those of the checkpoint")
    return values


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, int]]:
    if not path.is_file():
        raise InputError(f"there is no checkpoint {path}")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != FORMAT.encode() and "format_version" not in file.attrs:
                raise InputError(f"{path} is not a dirgnm checkpoint")
            refuse_newer_format(path, version := int(file.attrs["format_version"]), VERSION)
            yield file, version
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"the checkpoint {path} is damaged ({error}); --overwrite starts the run again") from None
