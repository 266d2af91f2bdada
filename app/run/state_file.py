"""The container of a checkpoint: checksummed HDF5, written by rank 0 from pieces that the ranks send."""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.spatial import KDTree

from dirgnm.data.atomic import replacing
from dirgnm.errors import InputError
from dirgnm.forward_models.parallel import on_root

FORMAT, VERSION = "dirgnm-state", 1
NODES_AT_ONCE = 200_000


class _PatientFile(io.FileIO):
    """Keeps a failed write for later: HDF5 cannot close a file after one, and the ranks are still sending."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        pending = memoryview(data).cast("B")
        size = len(pending)
        while pending and self.error is None:
            try:
                pending = pending[super().write(pending) :]
            except OSError as error:
                self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        return size or 0 if self.error else super().truncate(size)


def write_state(
    path: Path,
    record: Mapping[str, Any],
    whole: Mapping[str, np.ndarray],
    split: Mapping[str, np.ndarray],
    comm: Any,
) -> None:
    """`record` and `whole` are rank 0's. Each of `split` is joined over the ranks along its last axis."""
    lengths = {name: comm.allgather(piece.shape[-1]) for name, piece in split.items()}

    def write() -> None:
        with replacing(path) as draft, _PatientFile(draft, "w+") as target:
            with h5py.File(target, "w", libver=("v110", "v110")) as file:
                file.attrs["format"], file.attrs["format_version"] = np.bytes_(FORMAT), VERSION
                text = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)
                for name, values in {"record": text, **whole}.items():
                    file.create_dataset(name, data=np.ravel(values), fletcher32=np.size(values) > 0 or None)
                    file[name].attrs["shape"] = np.array(np.shape(values), dtype=np.int64)
                for name, own in split.items():
                    shape = (*own.shape[:-1], sum(lengths[name]))
                    stored = file.create_dataset(name, shape, float, fletcher32=all(shape) or None)
                    for rank, end in enumerate(np.cumsum(lengths[name])):
                        if rank:
                            comm.send(name, rank)
                        stored[..., end - lengths[name][rank] : end] = comm.recv(source=rank) if rank else own
            if target.error:
                raise OSError(target.error.errno, target.error.strerror, str(path))

    def write_and_dismiss() -> None:
        try:
            write()
        finally:
            for rank in range(1, comm.size):
                comm.send(None, rank)

    while comm.rank and (wanted := comm.recv(source=0)):
        comm.send(split[wanted], 0)
    on_root(comm, write_and_dismiss)


class StoredState:
    """An open checkpoint. Each rank reads what it needs."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.record = json.loads(self.whole("record").tobytes())

    def whole(self, name: str) -> np.ndarray:
        return self.file[name][()].reshape(self.file[name].attrs["shape"])

    def group(self, name: str) -> dict[str, np.ndarray]:
        return {key: self.whole(f"{name}/{key}") for key in self.file[name]}

    def at_nodes(self, name: str, nodes: np.ndarray, reach: float) -> np.ndarray:
        """The columns of `name` for `nodes`, found by position, since each partition has its own numbering."""
        stored, tree = self.file[name], KDTree(nodes)
        values = np.full((len(stored), len(nodes)), np.nan)
        for start in range(0, stored.shape[1], NODES_AT_ONCE):
            block = slice(start, start + NODES_AT_ONCE)
            distances, mine = tree.query(self.file["nodes"][:, block].T, distance_upper_bound=reach)
            values[:, mine[np.isfinite(distances)]] = stored[:, block][:, np.isfinite(distances)]
        if np.isnan(values).any():
            raise InputError("cannot resume: the mesh is not the one of the checkpoint")
        return values


@contextmanager
def reading_state(path: Path) -> Iterator[StoredState]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != FORMAT.encode() and "format_version" not in file.attrs:
                raise InputError(f"{path} is not a dirgnm checkpoint")
            if (version := int(file.attrs["format_version"])) > VERSION:
                raise InputError(f"{path} has checkpoint format {version}, newer than this dirgnm's {VERSION}: upgrade")
            yield StoredState(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"the checkpoint {path} is damaged ({error}); --overwrite starts the run again") from None
