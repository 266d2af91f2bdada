"""Periodic meshes, on which a node of the seam has two places."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import bounding_box
from dirgnm.numerics.dofs import own_values
from dirgnm.numerics.parallel import bounds, total

SAME_PLACE = 1e-9  # of the mesh's extent


def may_be_periodic(mesh: Any) -> bool:
    """Whether the mesh has discontinuous coordinates, as Firedrake's periodic ones do."""
    return mesh.coordinates.ufl_element().sobolev_space != ufl.H1


def periods_of(mesh: Any) -> np.ndarray:
    """The period along each axis, or 0. A mesh that is joined otherwise than across its bounding box is refused."""
    if not may_be_periodic(mesh):
        return np.zeros(mesh.geometric_dimension)
    jumps, extent = _jumps(mesh), np.ptp(bounding_box(mesh), axis=0)
    across = jumps > SAME_PLACE * extent.max()
    if total(mesh.comm, np.any(across & (jumps < extent - SAME_PLACE * extent.max()))):
        raise InputError("the mesh is periodic, but not along its axes: use a FormPenalty, which follows its cells")
    return np.where(total(mesh.comm, across.sum(axis=0)) > 0, extent, 0)


def seam_of(mesh: Any) -> np.ndarray:
    """Two rows: along each periodic axis the far end of the mesh, and the period. Infinity and 0 along the others."""
    if not may_be_periodic(mesh):
        return np.outer([np.inf, 0], np.ones(mesh.geometric_dimension))
    (low, high), periods = bounding_box(mesh), bounds(mesh.comm, _jumps(mesh))[1]
    margin = SAME_PLACE * np.max(high - low)
    return np.array([np.where(periods > margin, high - margin, np.inf), periods * (periods > margin)])


def wrapped(points: np.ndarray, seam: np.ndarray) -> np.ndarray:
    """The `points`, with those on the far side of a `seam_of` a mesh moved to the near one."""
    return points - seam[1] * (points > seam[0])


def cell_corners(mesh: Any) -> Any:
    """The coordinates as a Function with a node for each corner of each cell."""
    space = fd.VectorFunctionSpace(mesh, "DG" if mesh.ufl_cell().is_simplex else "DQ", 1, variant="equispaced")
    return fd.Function(space).interpolate(fd.SpatialCoordinate(mesh))


def _jumps(mesh: Any) -> np.ndarray:
    """For each corner of each own cell, how far it lies along each axis from where another cell has that vertex."""
    corners = cell_corners(mesh)
    joined = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(corners)
    jumps = fd.Function(corners.function_space()).interpolate(corners - joined)
    return np.abs(own_values(jumps)).reshape(-1, mesh.geometric_dimension)
