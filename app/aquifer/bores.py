"""Steady flow with wells that have a radius. Sensors read the exact cone around each, on any mesh."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sparse

from dirgnm.aquifer.near_field import NearField
from dirgnm.forward_models.darcy import Darcy, PointSources
from dirgnm.forward_models.model import Setting
from dirgnm.forward_models.observation import Observation, at_points
from dirgnm.numerics.parallel import total


class DarcyWithBores(Darcy):
    """What the mesh misses is in proportion to a well's rate over its own T, which is the state's Laplacian there."""

    def __init__(self, setting: Setting, wells: PointSources, radii: np.ndarray, method: str) -> None:
        super().__init__(setting, wells)
        assert setting.sensors is not None
        places, firsts = np.unique(wells.points, axis=0, return_index=True)
        near, read = NearField(self.space, method), super().observation(self.space)
        loads = at_points(self.space, places, "well").matrix.toarray()
        missed = near.missed(places, radii[firsts], loads, setting.sensors, read, 0)
        duals = np.linalg.pinv(total(read.comm, loads @ loads.T), 1e-6) @ loads
        laplacians = sparse.csr_array(near.stiffness.times(duals))
        self._read = replace(read, matrix=sparse.csr_array(read.matrix + sparse.csr_array(missed.T) @ laplacians))

    def observation(self, space: Any) -> Observation:
        """Return what the sensors read of a state, with the near fields of the wells."""
        return self._read
