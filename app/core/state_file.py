"""A state as a checkpoint: checksummed HDF5, which all ranks write if it is large, and rank 0 if not.

Arrays become datasets of their names, and all else goes into the JSON `record`. docs/internals/files.md has the names.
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
from dirgnm.core.shared_file import CAN_SHARE, reserve, share_of, written_by_all
from dirgnm.data.atomic import creating_hdf5, replacing
from dirgnm.errors import InputError, refuse_newer_format
from dirgnm.numerics.parallel import on_root, own_channels, together, total
from dirgnm.numerics.routing import Route
from dirgnm.stateful import AtNodes, Split, State

FORMAT, VERSION = "dirgnm-state", 3
LIBRARY = ("v110", "v110")  # the first format of HDF5 whose own structure has checksums
MOST_SENT = 1_000_000  # values of other ranks that pass through rank 0


def write_state(path: Path, state: State, unknowns: Unknowns) -> None:
    """Replace the checkpoint at `path`. Collective; values that are not split over the ranks are rank 0's."""
    comm, state = unknowns.comm, {**state, "places": AtNodes(unknowns.places.T)}
    split = {name: value for name, value in state.items() if isinstance(value, Split)}
    shares = {name: share_of(piece.values.shape[-1], comm) for name, piece in split.items()}
    is_shared = (
        CAN_SHARE and total(comm, sum(each.values.size for each in split.values()) * (comm.rank > 0)) > MOST_SENT
    )
    sums = {name: _checksum(comm, piece.values) for name, piece in split.items() if is_shared}

    def lay_out(file: Any) -> None:
        file.attrs["format"], file.attrs["format_version"] = np.bytes_(FORMAT), VERSION
        whole = {name: value for name, value in state.items() if isinstance(value, np.ndarray)}
        record = {name: value for name, value in state.items() if name not in whole and name not in split}
        text = json.dumps(record, default=lambda value: value.tolist())
        for name, values in {"record": np.frombuffer(text.encode(), dtype=np.uint8), **whole}.items():
            file.create_dataset(name, data=np.ravel(values), fletcher32=np.size(values) > 0 or None)
            file[name].attrs["shape"] = np.array(np.shape(values), dtype=np.int64)
        for name, own in split.items():
            shape = (*own.values.shape[:-1], shares[name][1])
            if is_shared:  # HDF5's own checksums are of chunks, which would join the shares of ranks
                reserve(file, name, shape, float).attrs["sum"] = np.uint64(sums[name])
            else:
                file.create_dataset(name, shape, float, fletcher32=all(shape) or None)
            file[name].attrs["split"] = np.bytes_(own.split)

    own = {name: (shares[name][0], piece.values) for name, piece in split.items()}
    if is_shared:
        with written_by_all(path, comm, lay_out, libver=LIBRARY) as file:
            _fill(file, own)
        return
    pieces = comm.gather(own)

    def write() -> None:
        with replacing(path) as draft, creating_hdf5(draft, libver=LIBRARY) as file:
            lay_out(file)
            for each in pieces:
                _fill(file, each)

    on_root(comm, write)


def _fill(file: Any, pieces: dict[str, tuple[slice, np.ndarray]]) -> None:
    for name, (share, values) in pieces.items():
        file[name][..., share] = values


def _checksum(comm: Any, values: np.ndarray) -> int:
    """The sum of all ranks' values as 64-bit integers, which does not depend on how they are split."""
    return comm.allreduce(int(np.asarray(values, dtype=float).view(np.uint64).sum())) % 2**64


def read_record(path: Path) -> dict[str, Any]:
    """Read the entries of a checkpoint that are not arrays, under today's names."""
    with _opened(path) as (file, version):
        record = json.loads(file["record"][()].tobytes())
        return migration.record_from_1(record) if version == 1 else record


def read_state(path: Path, unknowns: Unknowns, fields: bool = True) -> dict[str, Any]:
    """Read a checkpoint of any version under today's names, with this rank's part of each split array. Collective.

    With `fields` false, arrays on the mesh are left out, so that any mesh will do.
    """
    comm, arrays, sums, at_nodes = unknowns.comm, dict[str, np.ndarray](), dict[str, int](), list[str]()
    with together(comm, np.inf), _opened(path) as (file, version):
        record, places = read_record(path), "nodes" if version == 1 else "places"

        def read(name: str, stored: Any) -> None:
            if not isinstance(stored, h5py.Dataset) or name == "record":
                return
            if "shape" in stored.attrs:
                arrays[name] = stored[()].reshape(stored.attrs["shape"])
                return
            if name == places or stored.attrs.get("split", migration.SPLIT_IN_1.get(name)) == b"nodes":
                if not fields:
                    return
                at_nodes.append(name)
            arrays[name] = stored[..., own_channels(stored.shape[-1], comm)]
            if "sum" in stored.attrs:
                sums[name] = int(stored.attrs["sum"])

        count = file[places].shape[-1]
        file.visititems(read)
    for name, expected in sums.items():
        if _checksum(comm, arrays[name]) != expected:
            raise _damaged(path, f"the checksum of {name} is wrong")
    if fields:
        route = _route(arrays.pop(places), count, unknowns)
        arrays |= {name: route.carry(arrays.pop(name)) for name in at_nodes if name != places}
    return record | (migration.arrays_from_1(arrays) if version == 1 else arrays)


def _route(places: np.ndarray, count: int, unknowns: Unknowns) -> Route:
    """Each rank reads a stretch of the `count` nodes, and passes it on by position, since numberings differ."""
    held = unknowns.wrapped(np.pad(places, ((0, 4 - len(places)), (0, 0))).T)
    route = Route(unknowns.comm, held, unknowns.places, groups=unknowns.places[:, 3])
    if not route.complete or count != unknowns.count:
        raise InputError("cannot resume: the mesh or the unknowns are not those of the checkpoint")
    return route


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"the checkpoint {path} is damaged ({cause}); --overwrite starts the run again")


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
        raise _damaged(path, error) from None
