"""What a mesh misses of the cone around a well.

It is the exact response of a uniform, endless aquifer, less the mesh's own when its boundary is held at the exact one.
"""

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.special import k0

from dirgnm.adjoint.equations import fixed_nodes
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.forward_models.observation import Observation
from dirgnm.numerics.algebra import LinearSolver, SparseMatrix, solver_options

SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class NearField:
    """The correction of the point responses in a finite element `space`."""

    def __init__(self, space: Any, method: str) -> None:
        v, w, held = fd.TrialFunction(space), fd.TestFunction(space), [fd.DirichletBC(space, 0, "on_boundary")]
        forms = fd.inner(fd.grad(v), fd.grad(w)) * fd.dx, v * w * fd.dx
        self.stiffness, self._mass = (SparseMatrix(fd.assemble(form, mat_type="aij").petscmat) for form in forms)
        self._inner = [fd.assemble(form, bcs=held, mat_type="aij").petscmat for form in forms]
        self._border = fixed_nodes(space, held)
        self._places = node_coordinates(space)[self._border]
        self._solver = LinearSolver(self._inner[0].copy(), "pde_", solver_options(space, True, method))

    def missed(
        self,
        wells: np.ndarray,
        radii: np.ndarray,
        loads: np.ndarray,
        sensors: np.ndarray,
        read: Observation,
        shift: float,
    ) -> np.ndarray:
        """`[well, sensor]`, for −Δv + `shift` v = δ. `loads` has each well's δ as a row."""
        outside = np.zeros(loads.shape)
        outside[:, self._border] = _exact(wells, radii, self._places, shift)
        loads = loads - self.stiffness.times(outside) - shift * self._mass.times(outside)
        loads[:, self._border] = 0
        self._inner[0].copy(self._solver.mat, SAME_PATTERN).axpy(shift, self._inner[1], SAME_PATTERN)
        return _exact(wells, radii, sensors, shift) - read.of(outside + self._solver.solve(loads))


def _exact(wells: np.ndarray, radii: np.ndarray, places: np.ndarray, shift: float) -> np.ndarray:
    distances = np.maximum(np.linalg.norm(wells[:, None] - places, axis=2), radii[:, None])
    if wells.shape[1] == 3:
        return np.exp(-distances * np.sqrt(shift)) / (4 * np.pi * distances)
    return (k0(distances * np.sqrt(shift)) if shift else -np.log(distances)) / (2 * np.pi)
