"""The rows of a field's history, as `Results` reads them: from `series.h5`, from a picture or from memory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sparse

from dirgnm.results.mesh import StoredMesh, mesh_of_image
from dirgnm.results.patterns import ErrorPatterns


class SeriesRows(Protocol):
    """What `StoredSeries` offers."""

    window: np.ndarray

    @property
    def nodes(self) -> np.ndarray:
        """The mesh's vertices."""

    @property
    def cells(self) -> np.ndarray:
        """The corners of its cells."""

    def __len__(self) -> int: ...

    def read(self, name: str, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> np.ndarray:
        """Return some ascending `rows` and `columns` of a dataset of the series; by default, all."""


class HeldRows:
    """Rows in memory. A dataset that `datasets` lack is NaN, or 0 if it holds whole numbers."""

    def __init__(self, mesh: "StoredMesh | SeriesRows", datasets: Mapping[str, np.ndarray]) -> None:
        self.nodes, self.cells, self.window, self._datasets = mesh.nodes, mesh.cells, mesh.window, datasets

    @classmethod
    def of_image(cls, image: Mapping[str, np.ndarray], key: str, frame: int, time: float) -> "HeldRows":
        """Return the picture `key` of an `image.npz` as one row, with its limits where the image has them."""
        inside, prefix = np.isfinite(image[key]), "" if key == "estimate" else f"{key}_"
        keys = {"estimate": key, "low": f"{prefix}low", "high": f"{prefix}high"}
        datasets = {name: image[each][inside][None] for name, each in keys.items() if each in image}
        mesh = mesh_of_image({axis: image[axis] for axis in "xyz" if axis in image}, inside)
        return cls(mesh, datasets | {"frame": np.array([frame]), "time": np.array([time])})

    def after_snapshots(self, image: Mapping[str, np.ndarray], details: Mapping[str, np.ndarray]) -> "HeldRows":
        """Return the row of a 2D `image` after the earlier pictures, of every third pixel, that 0.1.0 kept of it."""
        earlier = details.get("snapshot_frames", np.zeros(0)) < self._datasets["frame"]
        if not earlier.any() or "z" in image:
            return self
        inside = np.isfinite(image["estimate"][1::3, 1::3])
        weights, _ = mesh_of_image({axis: image[axis][1::3] for axis in "xy"}, inside).interpolation(self.nodes, 2)
        rows = np.vstack([details["snapshots"][earlier][:, inside] @ weights.T, self._datasets["estimate"]])
        frames = np.r_[details["snapshot_frames"][earlier], self._datasets["frame"]]
        return HeldRows(self, {"estimate": rows, "frame": frames})

    def __len__(self) -> int:
        return len(self._datasets["frame"])

    def read(self, name: str, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> np.ndarray:
        """Return some `rows` and `columns` of a dataset; by default, all."""
        shape = (len(self), len(self.nodes)) if name in ("low", "high") else len(self)
        whole = self._datasets.get(name, np.broadcast_to(0 if name == "interval_age" else np.nan, shape))
        found = whole if rows is None else whole[rows]
        return found if columns is None else found[:, columns]


class SharedError(NamedTuple):
    """An error that all places and frames share. Its deviation at a value u is hypot(constant, slope (u − pivot))."""

    constant: float = 0.0
    slope: float = 0.0
    pivot: float = 0.0


class MappedRows:
    """Other rows at the vertices of a `mesh`, to which a `matrix` takes their fields.

    Attributes:
        patterns: those of its errors, if it was given the other rows'.
        shared: an error that its limits do not hold.
        gain: the factor that a subclass puts on their differences.
    """

    patterns: ErrorPatterns | None = None
    gain = 1.0

    def __init__(self, rows: SeriesRows, mesh: StoredMesh, matrix: sparse.csr_array) -> None:
        self._rows, self.mesh, self._matrix = rows, mesh, matrix
        self.nodes, self.cells, self.window = mesh.nodes, mesh.cells, mesh.window
        self.shared: SharedError = getattr(rows, "shared", SharedError())

    def __len__(self) -> int:
        return len(self._rows)

    def read(self, name: str, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> np.ndarray:
        """Return some `rows` and `columns` of a dataset; by default, all."""
        if name not in ("estimate", "low", "high"):
            return self._rows.read(name, rows, columns)
        matrix = self._matrix if columns is None else self._matrix[columns]
        needed = np.unique(matrix.indices)
        return self._rows.read(name, rows, needed) @ matrix[:, needed].T

    def scaled_alike(self, other: SeriesRows) -> SeriesRows:
        """Return `other` rows, on the mesh that these are made from, with the same means and the same `gain`."""
        inner = self._rows.scaled_alike(other) if isinstance(self._rows, MappedRows) else other
        return MappedRows(inner, self.mesh, self.gain * self._matrix)

    def mapped(self, patterns: ErrorPatterns) -> ErrorPatterns:
        """Return the other rows' `patterns` at its vertices."""
        return replace(patterns, **{name: each @ self._matrix.T for name, each in patterns.fields().items()})


def signed_labels(image: Mapping[str, np.ndarray], sign: int) -> np.ndarray:
    """Return an image's `labels` as −1 and 1 where a quantity, which has that `sign` in u, is lower and higher."""
    return np.where(np.isnan(image["estimate"]), np.nan, sign * np.array([0, -1, 1])[image["labels"].astype(int)])
