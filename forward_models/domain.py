"""A distributed mesh with the names of its boundary parts."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from pyadjoint import no_annotations

from dirgnm.errors import InputError
from dirgnm.forward_models.blocks import unit_box_in_blocks
from dirgnm.forward_models.triangulation import Plane, Triangulation
from dirgnm.numerics.dofs import local_values, own_values, own_vertices, set_local_values, set_values
from dirgnm.numerics.numbering import LEAST_CELLS, quick_numbering
from dirgnm.numerics.parallel import bounds, together

LEAST_BLOCK = 1000  # squares or cubes a rank: a smaller box is Firedrake's own, which a partitioner splits more evenly
BOX_SIDES = {
    1: {"left": 1, "right": 2},
    2: {"left": 1, "right": 2, "bottom": 3, "top": 4},
    3: {"left": 1, "right": 2, "front": 3, "back": 4, "bottom": 5, "top": 6},
}


@dataclass(frozen=True)
class Domain:
    """A Firedrake mesh with the `tags` of its boundary parts, their `names`, and its tagged points."""

    mesh: Any
    tags: frozenset[int]
    names: Mapping[str, int]
    inner: frozenset[int] = frozenset()  # the tags that have facets inside the domain
    only_inner: frozenset[int] = frozenset()
    plane: Plane | None = None
    points: Mapping[int | str, np.ndarray] = field(default_factory=dict)  # tagged ones, by number and by folded name
    parted: Any = None  # the mesh of an unknown that may jump between zones: see `parted.py`
    zones: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # of that mesh's own vertices

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point."""
        return self.mesh.geometric_dimension

    def tag(self, label: int | str, key: str) -> int:
        """The number of a boundary part, given by number or by name in the case's `key`."""
        by_name = {name.casefold(): tag for name, tag in self.names.items()}
        tag = by_name.get(label.casefold()) if isinstance(label, str) else label
        if tag in self.tags:
            return tag
        named = {number: name for name, number in self.names.items()}
        known = ", ".join(f"{t} ({named[t]})" if t in named else str(t) for t in sorted(self.tags))
        near = difflib.get_close_matches(str(label), list(self.names), n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise InputError(f"{key}: the mesh has no boundary tag {label!r}; it has {known or 'none'}.{hint}")

    def tagged_points(self, labels: Sequence[int | str], key: str) -> np.ndarray | None:
        """The points that `labels` name, a row each. None if one names no point, or all name boundary parts too."""
        folded = [label.casefold() if isinstance(label, str) else label for label in labels]
        parts = {*self.tags, *map(str.casefold, self.names)}
        if parts.issuperset(folded) or not self.points.keys() >= set(folded):
            return None
        for label in folded:
            if len(self.points[label]) != 1:
                raise InputError(f"{key}: the tag {label!r} has {len(self.points[label])} points; give each its own")
        return np.concatenate([self.points[label] for label in folded])

    def refined(self) -> "Domain":
        """The same domain with every cell divided."""
        with quick_numbering(self.mesh.topology_dm, LEAST_CELLS // 2**self.dimension):
            return replace(self, mesh=fd.MeshHierarchy(self.mesh, 1)[-1])


def box(
    cells: int | Sequence[int], lower: Sequence[float], upper: Sequence[float], quadrilateral: bool, comm: Any
) -> Domain:
    """An interval, a rectangle or a brick with `cells` divisions a side, or so many along each axis."""
    counts = np.broadcast_to(cells, len(lower)).tolist()
    if len(lower) > 1 and math.prod(counts) >= LEAST_BLOCK * comm.size:
        mesh = unit_box_in_blocks(counts, quadrilateral, comm)
    elif len(lower) == 2:
        mesh = fd.UnitSquareMesh(*counts, quadrilateral=quadrilateral, comm=comm)
    else:
        mesh = (fd.UnitIntervalMesh if len(lower) == 1 else fd.UnitCubeMesh)(*counts, comm=comm)
    set_local_values(mesh.coordinates, np.asarray(lower) + local_values(mesh.coordinates) * np.subtract(upper, lower))
    sides = BOX_SIDES[len(lower)]
    return Domain(mesh, frozenset(sides.values()), sides)


def distribute(whole: Triangulation | None, comm: Any) -> Domain:
    """Spread rank 0's triangulation `whole` over `comm`. The other ranks pass None."""
    empty = comm.bcast(whole and replace(whole, vertices=whole.vertices[:0], cells=whole.cells[:0], facets={}))
    own: Any = whole or empty
    plex = plex_from_cell_list(own.vertices.shape[1], own.cells, own.vertices, comm)
    plex.createLabel("Face Sets")
    first_vertex, inner, outer = plex.getDepthStratum(0)[0], set[int](), set[int]()
    with together(comm, np.inf):
        for tag, facets in own.facets.items():
            for corners in facets + first_vertex:
                if len(joined := plex.getFullJoin(corners.astype(np.int32))) != 1:
                    raise InputError(f"mesh.file: its boundary group {tag} has facets that are no sides of its cells")
                plex.setLabelValue("Face Sets", joined[0], tag)
                (inner if plex.getSupportSize(joined[0]) > 1 else outer).add(tag)
    tags, inside, only_inside = comm.bcast((frozenset(own.facets), frozenset(inner), frozenset(inner - outer)))
    named = {name.casefold(): own.points[tag] for name, tag in own.point_names.items() if tag in own.points}
    with quick_numbering(plex):
        mesh = fd.Mesh(plex, comm=comm)
    return Domain(mesh, tags, own.names, inside, only_inside, own.plane, {**own.points, **named})


def bounding_box(mesh: Any) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper corner of the whole mesh."""
    return bounds(mesh.comm, own_vertices(mesh))


@no_annotations
def node_coordinates(space: Any, inwards: bool = False) -> np.ndarray:
    """Where this rank's own nodes lie; `inwards` parts those that neighbouring cells have in one place."""
    mesh = space.mesh()
    place = fd.SpatialCoordinate(mesh)
    if inwards:
        place = (3 * place + fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(place)) / 4
    nodes = fd.Function(fd.VectorFunctionSpace(mesh, scalar_space(space).ufl_element())).interpolate(place)
    return own_values(nodes).reshape(-1, mesh.geometric_dimension)


@no_annotations
def node_volumes(space: Any) -> np.ndarray:
    """The lumped mass matrix: ∫ φ_i for this rank's own nodes."""
    return own_values(fd.assemble(fd.TestFunction(scalar_space(space)) * fd.dx))


def change_over(lengths: list[float], space: Any, values: np.ndarray) -> np.ndarray:
    """Return by how much a field changes over the `lengths` along the axes, in the mean about this rank's own nodes."""

    def means(expression: Any, onto: Any) -> np.ndarray:
        return own_values(fd.assemble(expression * fd.TestFunction(onto) * fd.dx(degree=1))) / node_volumes(onto)

    field = set_values(fd.Function(space), values)
    if space.finat_element.is_dg():  # which has no gradient
        by_cells, field = field, fd.Function(fd.FunctionSpace(space.mesh(), "CG", 1))
        set_values(field, means(by_cells, field.function_space()))
    change = fd.elem_mult(fd.Constant(lengths), fd.grad(field))
    return means(fd.sqrt(fd.inner(change, change)), space)


def scalar_space(space: Any) -> Any:
    """The space of one component of a vector or a tensor; a scalar's own."""
    return fd.FunctionSpace(space.mesh(), space.ufl_element().sub_elements[0]) if space.value_shape else space
