"""What a mesh of the ground makes of each reading, against the exact value.

Dipoles magnify the error of any mesh that is affordable in 3D. It is measured on uniform ground under a plane, where
the readings are known, with the mesh pressed to that plane.
"""

import numpy as np

from dirgnm.adjoint.point_operator import PointOperator
from dirgnm.forward_models.terrain import Terrain
from dirgnm.resistivity.halfspace import readings_between

TRUSTED = 1.5  # a reading below so many times its error is corrected ever less, since a ratio means nothing there


class MeshError:
    def __init__(self, operator: PointOperator, terrain: Terrain) -> None:
        """The electrodes must be vertices, so that they move with the mesh."""
        model = operator.model
        vertices = model.mesh.coordinates.dat.data_with_halos
        self._points, before = terrain.pressed(model.points), vertices.copy()
        self._images = terrain.mirrored(self._points)
        try:
            vertices[:] = terrain.pressed(vertices)
            self.responses = operator.uniform_responses()
        finally:
            model.mesh.coordinates.dat.data_with_halos[:] = before
        self._model = model

    def gains(self, quadrupoles: np.ndarray) -> np.ndarray:
        """For the model's present `pairs`."""
        modelled = self._model.pairs @ self.responses
        error = (
            sum(readings_between(self._points, each, quadrupoles) for each in (self._points, self._images)) - modelled
        )
        return 1 + error * modelled**3 / (modelled**4 + (TRUSTED * error) ** 4 + 1e-300)
