"""Example 1 by RegPy's IrgnmCG on a SciPy operator, with the mesh and frames of a .npz file.

Its other two arguments are the errors to match. Runs in the peers' environment.
"""

import json
import logging
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse
from regpy.hilbert import GramHilbertSpace
from regpy.operators import Operator
from regpy.solvers import Setting
from regpy.solvers.nonlinear.irgnm import IrgnmCG
from regpy.vecsps import NumPyVectorSpace
from scipy.sparse.linalg import splu

logging.disable(logging.WARNING)
given = dict(np.load(sys.argv[1]))
vertices, cells = given["vertices"], given["cells"]
space = NumPyVectorSpace(len(vertices))
inner = np.flatnonzero(np.all((vertices > 1e-9) & (vertices < 1 - 1e-9), axis=1))
edges = np.roll(vertices[cells], 1, axis=1) - np.roll(vertices[cells], -1, axis=1)
areas = np.abs(np.linalg.det(edges[:, :2]))[:, None, None] / 2
places = (np.repeat(cells, 3, axis=1).ravel(), np.tile(cells, 3).ravel())


def assembled(local: np.ndarray) -> Any:
    return sparse.csr_matrix((local.ravel(), places))


def weighted_mass(weight: np.ndarray) -> Any:
    a = weight[cells]
    return assembled(areas / 60 * (1 + np.eye(3)) * (a[:, :, None] + a[:, None] + a.sum(axis=1)[:, None, None]))


def factored(matrix: Any) -> Any:
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})


class Symmetric(Operator):
    def __init__(self, action: Callable[..., np.ndarray], undo: Callable[..., np.ndarray]) -> None:
        super().__init__(space, space, linear=True)
        self.action, self.undo = action, undo

    @property
    def inverse(self) -> "Symmetric":
        return Symmetric(self.undo, self.action)

    def _eval(self, x: np.ndarray) -> np.ndarray:
        return self.action(x)

    _adjoint = _eval


class Potential(Operator):
    def _solve(self, load: np.ndarray) -> np.ndarray:
        solution = np.zeros(len(load))
        solution[inner] = self.factor.solve(load[inner])
        return solution

    def _eval(self, u: np.ndarray, differentiate: bool = False) -> np.ndarray:
        matrix, boundary = stiffness + weighted_mass(u), vertices.sum(axis=1)
        self.factor = factored(matrix[inner][:, inner])
        state = boundary + self._solve(given["load"] - matrix @ boundary)
        self.sensitivity = weighted_mass(state)
        return state

    def _derivative(self, h: np.ndarray) -> np.ndarray:
        return -self._solve(self.sensitivity @ h)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return -self.sensitivity @ self._solve(y)


stiffness, mass = assembled(edges @ edges.transpose(0, 2, 1) / (4 * areas)), weighted_mass(np.ones(len(vertices)))
l2 = GramHilbertSpace(Symmetric(mass.dot, factored(mass).solve))


def invert(means: np.ndarray, alphas: np.ndarray, tolerance: float) -> dict[str, float]:
    started, cg = time.perf_counter(), {"reltolx": tolerance, "reltoly": tolerance, "all_tol_criteria": False}
    solver = IrgnmCG(Setting(Potential(space, space), l2, l2), means[0], init=space.zeros(), cg_pars=cg)
    for solver.data, solver.regpar in zip(means, alphas.tolist(), strict=True):
        solver.next()
    seconds, miss = time.perf_counter() - started, solver.x - given["truth"]
    error = np.sqrt(miss @ mass @ miss / (given["truth"] @ mass @ given["truth"]))
    return {"seconds": seconds / len(alphas), "error": float(error), "tolerance": tolerance}


def at_equal_accuracy(means: np.ndarray, alphas: np.ndarray, error: float) -> dict[str, float]:
    """From RegPy's default tolerance down, the first run that ends within 2 % of `error`."""
    for tolerance in (1 / 3, 1 / 10, 1 / 30, 1 / 100):
        if abs((run := invert(means, alphas, tolerance))["error"] / error - 1) <= 0.02:
            break
    return run


counts = np.arange(1, len(given["frames"]) + 1)
running = np.cumsum(given["frames"], axis=0) / counts[:, None]
dynamic = at_equal_accuracy(running, 1e-3 * counts**-1.2, float(sys.argv[2]))
classical = at_equal_accuracy(np.tile(running[-1], (25, 1)), 1e-3 / 1.5 ** np.arange(1, 26), float(sys.argv[3]))
print(json.dumps({"dynamic": dynamic, "classical": classical}))
