"""The derivatives of a model that observes its own loads, as the electrode model does.

Its states v_k are their own adjoint fields, so the observed value (k, l) changes by −v_kᵀ ∂A v_l. That takes the cells'
matrices of ∂A for each of a cell's unknowns, and no matrix D for each state.
"""

from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sparse

from dirgnm.adjoint.cell_jacobian import CellJacobian
from dirgnm.adjoint.cells import CellMatrices, broken_space
from dirgnm.adjoint.equations import StateEquation, derivative
from dirgnm.adjoint.pair_products import CellTerm, PairProducts
from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.numerics.algebra import event
from dirgnm.numerics.dofs import cell_nodes, own_size, set_values
from dirgnm.numerics.parallel import total

NODAL = ("Lagrange", "Discontinuous Lagrange", "Q", "DQ")


def goes_by_cells(equation: StateEquation, controls: list[Any]) -> bool:
    """Return whether ∂A is a sum of cells' matrices, for a scalar state and scalar fields on one mesh."""
    spaces = [each.function_space() for each in (equation.state, *controls)]
    mesh = spaces[0].mesh()
    if not all(s.ufl_element().family() in NODAL and s.value_size == 1 and s.mesh() is mesh for s in spaces):
        return False
    if mesh.extruded or mesh.ufl_cell().cellname == "hexahedron":  # Firedrake has no broken space on hexahedra
        return False
    changes = (derivative(equation.jacobian, each, fd.Constant(1)) for each in controls)
    return all(i.integral_type() != "interior_facet" for d in changes for i in d.integrals())


class ReciprocalDerivatives:
    """Those of the `count` states of an `equation`. Their triangle's Jacobian is stored if it fits into `gigabytes`."""

    def __init__(
        self, equation: StateEquation, controls: list[Any], unknowns: Unknowns, count: int, gigabytes: float
    ) -> None:
        self._comm, self._upper = unknowns.comm, np.triu_indices(count)
        size, self._places = len(self._upper[0]), np.zeros((count, count), dtype=int)
        self._places[self._upper] = self._places.T[self._upper] = np.arange(size)
        self._jacobian = CellJacobian(equation.state.function_space(), unknowns)
        pairs = sparse.eye_array(count**2, format="csr")[np.ravel_multi_index(self._upper, (count, count))]
        self._jacobian.products = PairProducts(pairs, count, apart=False)
        self._fits, self._changes = 8 * size * unknowns.count <= 1e9 * gigabytes, []
        for index, control in enumerate(controls):
            direction = fd.Function(broken_space(control.function_space()))
            if not (change := derivative(equation.jacobian, control, direction)).empty():
                self._changes.append((index, direction, CellMatrices(change)))

    @event("Jacobian")
    def assemble(self, states: np.ndarray) -> None:
        """Take them at the present unknowns, which have these `states`."""
        self._jacobian.own_fields(1, len(states))[:] = states.T
        self._terms = []
        for index, direction, matrices in self._changes:
            space = direction.function_space()
            for corner, targets in zip(cell_nodes(space).T, self._jacobian.values[index].nodes.T, strict=True):
                set_values(direction, np.bincount(corner, minlength=own_size(space)))
                self._terms.append((index, CellTerm(matrices()[None], -np.ones((1, 1)), targets[:, None])))
        if self._fits:
            self._rows, self._terms = self._jacobian.transposed(self._terms), []

    def tangent(self, directions: np.ndarray) -> np.ndarray:
        """Return the changes `[direction, state, value]` of the observed values."""
        if self._fits:
            return total(self._comm, directions @ self._rows)[:, self._places]
        return self._jacobian.times(self._terms, directions)[:, self._places]

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        """Return the transpose of `tangent` times these `weights`."""
        states, values = self._upper
        folded = weights[:, states, values] + (states != values) * weights[:, values, states]
        return folded @ self._rows.T if self._fits else self._jacobian.transposed(self._terms, folded.T).T

    def triangle(self) -> np.ndarray:
        """Return the derivative of each observed value on and above the diagonal, as rows."""
        return (self._rows if self._fits else self._jacobian.transposed(self._terms)).T
