"""A mesh as arrays, before it is distributed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dirgnm.errors import InputError

ONE_KIND = "its cells must be all triangles, all quadrilaterals or all tetrahedra"
FLAT = 1e-5  # of a section's size: what coordinates rounded to six digits leave


@dataclass(frozen=True)
class Plane:
    """The two axes of a section in space. A plane across one of x, y and z keeps the other two.

    Any other has a level axis and one that rises, so that a vertical section is (distance along it, height).
    """

    axes: np.ndarray  # [2, 3]
    offset: float  # from the origin, along the normal

    @classmethod
    def through(cls, points: np.ndarray) -> "Plane":
        """The plane in which `points` lie, or an `InputError` if there is none."""
        extents, centred = np.ptp(points, axis=0), points - points.mean(axis=0)
        if extents.min() <= FLAT * extents.max():
            axes = np.delete(np.eye(3), 2 - np.argmin(extents[::-1]), axis=0)
        else:
            normal = np.linalg.svd(centred, full_matrices=False)[2][2]
            if np.abs(centred @ normal).max() > FLAT * extents.max() + 1e-7 * np.abs(points).max():
                raise InputError("it is a curved surface; a 2D mesh must lie in a plane")
            level = np.cross([0, 0, 1], normal)
            axes = np.array([level * np.sign(level[np.argmax(np.abs(level) > 1e-6)]), np.cross(normal, level)])
            axes[1] *= np.sign(axes[1, 2])
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        return cls(axes, float(points.mean(axis=0) @ np.cross(*axes)))

    @property
    def names(self) -> str:
        """The names of the axes, where they are two of x, y and z; else "xy"."""
        kept = "".join(name for name, column in zip("xyz", self.axes.T, strict=True) if column.any())
        return kept if len(kept) == 2 else "xy"

    def distances(self, points: np.ndarray) -> np.ndarray:
        """The distance of each point in space from the plane."""
        return np.abs(points @ np.cross(*self.axes) - self.offset)


@dataclass(frozen=True)
class Triangulation:
    """`facets` maps a tag to the vertices of its facets. `plane` is that of a section which is not level.

    `points` maps a tag to the places of its points, and `point_names` a name to such a tag.
    """

    vertices: np.ndarray
    cells: np.ndarray
    facets: Mapping[int, np.ndarray]
    names: Mapping[str, int]
    plane: Plane | None = None
    points: Mapping[int, np.ndarray] = field(default_factory=dict)
    point_names: Mapping[str, int] = field(default_factory=dict)

    def with_points(self, places: Mapping[int, np.ndarray], names: Mapping[str, int]) -> "Triangulation":
        """A copy with tagged points, given by their three coordinates in space."""
        axes = self.plane.axes if self.plane else np.eye(3)[: self.vertices.shape[1]]
        return replace(self, points={tag: each @ axes.T for tag, each in places.items()}, point_names=names)

    def translated(self, offset: np.ndarray) -> "Triangulation":
        """A copy whose vertices are moved by `offset`."""
        return replace(self, vertices=self.vertices + offset)

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        cells: np.ndarray,
        dimension: int,
        facets: Mapping[int, np.ndarray],
        names: Mapping[str, int],
    ) -> "Triangulation":
        """A checked mesh from `points` in space, without repeated cells and unused points. A 2D one is projected."""
        if not cells.size:
            raise InputError("it has no triangles or tetrahedra; give the domain itself a physical group too")
        if cells.min() < 0 or cells.max() >= len(points) or not np.isfinite(points[cells]).all():
            raise InputError("its cells have corners that are not among its points")
        # Gmsh's format 2.2 repeats a cell for each physical group that holds it.
        cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
        used, numbered = np.unique(cells, return_inverse=True)
        for tag, corners in facets.items():
            if not np.isin(corners, used).all():
                raise InputError(f"its boundary group {tag} does not lie on the cells")
        vertices, plane = points[used].astype(float), None
        if dimension == 2:
            plane = Plane.through(vertices)
            vertices, plane = vertices @ plane.axes.T, plane if plane.axes[:, 2].any() else None
        numbered_facets = {tag: np.searchsorted(used, corners) for tag, corners in facets.items() if corners.size}
        return cls(vertices, numbered.reshape(cells.shape).astype(np.int32), numbered_facets, names, plane)
