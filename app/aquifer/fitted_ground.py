"""What the fitted fields, the rivers and the barriers add to the cones of a uniform, endless aquifer.

Only the pumped wells are sources, so the cost hardly depends on the number of points. The fit's mesh is refined where
such a well lies near a river or a barrier.
"""

import firedrake as fd
import numpy as np
import scipy.sparse as sparse

from dirgnm.adjoint.cells import CellMatrices
from dirgnm.adjoint.equations import derivative, fixed_nodes
from dirgnm.aquifer.fitted import FittedAquifer
from dirgnm.aquifer.near_field import NearField
from dirgnm.forward_models.bisection import refined_around, sides_of
from dirgnm.forward_models.domain import distribute, node_coordinates
from dirgnm.forward_models.model import Setting
from dirgnm.forward_models.pumping import Pumping
from dirgnm.forward_models.triangulation import Triangulation
from dirgnm.forward_models.uniform_aquifer import WellField, cone
from dirgnm.numerics.algebra import Assembly, LinearSolver, solver_options
from dirgnm.numerics.dofs import cell_nodes, set_values
from dirgnm.numerics.neighbours import search_tree
from dirgnm.results.mesh import StoredMesh

RIVER = 1  # its tag
LOADS_AT_ONCE = 48


class FittedGround:
    """The responses at all `wells` to a unit rate in each of those that are `pumped`. It uses this rank alone."""

    def __init__(self, fitted: FittedAquifer, wells: WellField, pumped: list[int]) -> None:
        stored, self._wells, self._pumped = StoredMesh(fitted.nodes, fitted.cells, fitted.nodes[:2]), wells, pumped
        domain = distribute(refined_around(_triangulation(stored, fitted.held), wells.points[pumped]), fd.COMM_SELF)
        self._model = model = Pumping(Setting(domain, fitted.degree), wells.points, tuple(domain.tags))
        fields = np.concatenate([fitted.ground[None], fitted.directions])
        self._local = (stored.interpolation(wells.points)[0] @ fields[:, 0].T).T  # ln T at the wells, and its changes
        corners = stored.interpolation(node_coordinates(model.cells))[0].indices.reshape(-1, 3)  # of the fit's cells
        in_cells = fields[..., corners].mean(axis=-1)
        self._directions = np.ascontiguousarray(
            np.hstack(in_cells[1:, :, cell_nodes(model.cells)[:, 0]].swapaxes(0, 1)).T
        )

        self._decay, *coefficients = (fd.Function(model.cells) for _ in range(3))
        for coefficient, values in zip(coefficients, in_cells[0], strict=True):
            set_values(coefficient, values)
        form = model.form(fd.TrialFunction(model.space), fd.TestFunction(model.space), self._decay, *coefficients)
        changes = (derivative(form, each, fd.Constant(1)) for each in coefficients)
        self._changes, self._matrix = list(map(CellMatrices, changes)), Assembly(form, model.zero_conditions())
        self._fixed, self._near = fixed_nodes(model.space, model.zero_conditions()), NearField(model.space, "direct")
        self._solver: LinearSolver | None = None

    def added(self, decay: float) -> np.ndarray:
        """Return `[pumped, 1 + direction, well]`: T v less the cone for k² = `decay`, and then each change of that."""
        model, wells, pumped = self._model, self._wells, self._pumped
        self._decay.assign(decay)
        matrix, options = self._matrix().petscmat, solver_options(model.space, True, "direct")
        self._solver = self._solver or LinearSolver(matrix, "pde_", options, LOADS_AT_ONCE)
        sources, changes = model.sources.matrix[pumped].toarray(), np.concatenate([each() for each in self._changes])
        missed = self._near.missed(
            wells.points[pumped], wells.radii[pumped], sources, wells.points, model.sources, decay
        )
        found, everywhere = [], np.arange(len(wells.points))
        for well, field, near in zip(pumped, self._solved(sources), missed, strict=True):
            local = (self._local[:, [well]] + self._local) / 2
            responses = model.sources.of(np.vstack([field, self._solved(self._loads(changes, field))]))
            responses += near * np.exp(-local[0]) * np.vstack([np.ones(len(near)), -local[1:]])
            responses[0] -= cone(np.sqrt(decay), wells.distances(np.column_stack([0 * everywhere + well, everywhere])))
            found.append(responses)
        return np.array(found)

    def _loads(self, changes: np.ndarray, field: np.ndarray) -> np.ndarray:
        """−(∂K + k² ∂M) v for each direction, from the cells' matrices for ln T and then for ln S."""
        nodes = np.tile(cell_nodes(self._model.space), (2, 1))
        products, starts = np.einsum("cij,cj->ci", changes, field[nodes]), np.arange(len(nodes) + 1) * nodes.shape[1]
        by_cell = sparse.csc_array((products.ravel(), nodes.ravel(), starts), (len(field), len(nodes)))
        return -(by_cell @ self._directions).T

    def _solved(self, loads: np.ndarray) -> np.ndarray:
        assert self._solver
        loads = loads.copy()
        loads[:, self._fixed] = 0
        return self._solver.solve(loads) if len(loads) else loads


def _triangulation(mesh: StoredMesh, held: np.ndarray) -> Triangulation:
    """The sides whose middles are `held` are rivers."""
    sides, facets = sides_of(mesh.simplices)[0], {}
    if len(held):
        ends = mesh.nodes[sides]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        facets[RIVER] = sides[search_tree(held).query(ends.mean(axis=1))[0] < 1e-4 * lengths]
    return Triangulation(mesh.nodes, mesh.simplices, facets, {})
