"""Finer triangles around wells that lie near a boundary, by Rivara's bisection of longest sides."""

from dataclasses import replace

import numpy as np

from dirgnm.forward_models.triangulation import Triangulation

LONGEST = 0.7  # a cell's side, over its distance from a well, or over that well's from the boundary if that is more
NEAREST = 0.1  # metres: a well nearer to the boundary counts as that far from it


def sides_of(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of all sides, and which of them each cell has: from its first corner to its second, and so on."""
    ends = np.sort(np.stack([cells, np.roll(cells, -1, axis=1)], axis=-1).reshape(-1, 2))
    sides, numbers = np.unique(ends, axis=0, return_inverse=True)
    return sides, numbers.reshape(cells.shape)


def too_coarse(mesh: Triangulation, wells: np.ndarray) -> np.ndarray:
    """Return `[cell, well]`: whether it is too large for the way in which the boundary bends that well's cone."""
    (sides, numbers), corners = sides_of(mesh.cells), mesh.vertices[mesh.cells]
    border = np.vstack([sides[np.bincount(numbers.ravel()) == 1], *mesh.facets.values()])
    starts, along = mesh.vertices[border[:, 0]], np.diff(mesh.vertices[border], axis=1)[:, 0]
    offsets = wells[:, None] - starts
    shares = np.clip(np.sum(offsets * along, axis=2) / np.sum(along**2, axis=1), 0, 1)
    gaps = np.linalg.norm(offsets - shares[..., None] * along, axis=2).min(axis=1).clip(NEAREST)
    distances = np.linalg.norm(corners.mean(axis=1)[:, None] - wells, axis=2)
    return _lengths(corners).max(axis=1, keepdims=True) > LONGEST * np.maximum(distances, gaps)


def refined_around(mesh: Triangulation, wells: np.ndarray) -> Triangulation:
    """Return a mesh of triangles in which no cell is `too_coarse`, and each lies within one of the old."""
    while (coarse := too_coarse(mesh, wells)).any():
        mesh = _bisected(mesh, coarse.sum(axis=1) > 0)
    return mesh


def _lengths(corners: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)


def _bisected(mesh: Triangulation, marked: np.ndarray) -> Triangulation:
    longest = _lengths(mesh.vertices[mesh.cells]).argmax(axis=1)
    cells = np.take_along_axis(mesh.cells, (longest[:, None] + np.arange(3)) % 3, axis=1)  # with that side first
    sides, numbers = sides_of(cells)
    cut = np.zeros(len(sides), dtype=bool)
    while marked.any():  # a cell with any side cut has its longest cut too
        cut[numbers[marked, 0]] = True
        marked = cut[numbers].any(axis=1) & ~cut[numbers[:, 0]]
    middles = {frozenset(side): len(mesh.vertices) + k for k, side in enumerate(sides[cut].tolist())}

    def halved(rows: np.ndarray) -> np.ndarray:
        """Cut each cell or facet at its first side. A cell's halves have its other sides first."""
        found: list[list[int]] = []
        for one, other, *apex in rows.tolist():
            middle = middles.get(frozenset((one, other)))
            found += [[*apex, one, middle], [other, *apex, middle]] if middle else [[one, other, *apex]]
        return np.array(found, dtype=np.int32)

    vertices = np.vstack([mesh.vertices, mesh.vertices[sides[cut]].mean(axis=1)])
    facets = {tag: halved(each) for tag, each in mesh.facets.items()}
    return replace(mesh, vertices=vertices, cells=halved(halved(cells)), facets=facets)
