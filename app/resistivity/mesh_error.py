"""What a mesh of the ground makes of each reading over uniform ground, against a better value.

Dipoles magnify the error of any mesh that is affordable in 3D.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from scipy.spatial.distance import cdist

from dirgnm.adjoint.backends import operator_of
from dirgnm.adjoint.point_operator import PointOperator
from dirgnm.case.schema import Case
from dirgnm.forward_models.resistivity import Resistivity
from dirgnm.forward_models.terrain import Terrain
from dirgnm.numerics.dofs import local_values, set_local_values
from dirgnm.numerics.neighbours import search_tree

TRUSTED = 1.5  # a reading below so many times its error is corrected ever less, since a ratio means nothing there
GENTLE = 0.05  # the slope against its best plane, up to which flattening a terrain leaves the mesh's error as it is


class MeshError(NamedTuple):
    """The flat responses G of uniform ground: as the mesh gives them, and from a formula or higher elements."""

    modelled: np.ndarray
    better: np.ndarray

    def gains(self, pairs: sparse.csr_array) -> np.ndarray:
        """The factor that corrects each reading of `pairs`. It tends to 1 where a reading is below its error."""
        modelled, error = pairs @ self.modelled, pairs @ (self.better - self.modelled)
        return 1 + error * modelled**3 / (modelled**4 + (TRUSTED * error) ** 4 + 1e-300)


def mesh_error(operator: Any, case: Case, terrain: Terrain | None) -> MeshError | None:
    """The error of `operator`'s mesh: against a half-space if the terrain is gentle, else against higher elements.

    A rough 2D section gets None, since its mesh is fine enough; and so do a ring and the user's own mesh.
    """
    if case.mesh.file or not terrain:
        return None
    model = operator.model
    if _roughness(terrain, model.points) <= GENTLE:
        return _under_a_plane(operator, terrain)
    if model.points.shape[1] == 2:
        return None
    setting = replace(model.setting, degree=model.setting.degree + 1)
    finer = Resistivity(setting, model.points, model.pairs, model.far, long=True)
    richer = operator_of(finer, fd.Function(model.cells), "auto", case.solver.linear)
    return MeshError(operator.uniform_responses(), richer.uniform_responses())


def _roughness(terrain: Terrain, points: np.ndarray) -> float:
    places = np.unique(np.vstack([points, terrain.points])[:, :-1], axis=0)
    if terrain.level or len(places) < 2:
        return 0.0
    shifts = terrain.flattened(np.pad(places, ((0, 0), (0, 1))))[:, -1]
    distances, nearest = (each[:, 1] for each in search_tree(places).query(places, 2))
    return float(np.sqrt(np.mean(((shifts - shifts[nearest]) / distances) ** 2)))


def _under_a_plane(operator: PointOperator, terrain: Terrain) -> MeshError:
    """The electrodes are vertices, so they move with the mesh."""
    coordinates, points = operator.model.mesh.coordinates, terrain.flattened(operator.model.points)
    before = local_values(coordinates)
    try:
        set_local_values(coordinates, terrain.flattened(before))
        modelled = operator.uniform_responses()
    finally:
        set_local_values(coordinates, before)
    apart = (cdist(points, each) + np.eye(len(points)) for each in (points, terrain.mirrored(points)))
    return MeshError(modelled, np.ravel(sum(1 / each for each in apart)) / (4 * np.pi))
