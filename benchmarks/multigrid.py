"""Geometric multigrid against GAMG, on one rank: `python -m benchmarks.multigrid [CELLS]`.

It gives CG's iterations and the CPU seconds for Darcy's matrix in a cube. The geometric levels are nested meshes,
with Galerkin coarse operators.
"""

import sys
import time
from itertools import product
from typing import Any

import dirgnm  # noqa: F401  # isort: skip  (sets the thread count before NumPy loads)
import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake.petsc import PETSc

from dirgnm.forward_models.domain import box, node_coordinates
from dirgnm.numerics.algebra import GAMG, ITERATIVE_RTOL, configure
from dirgnm.numerics.dofs import set_values
from dirgnm.numerics.pruning import Pruned
from dirgnm.priors.kernel import Matern

SOR = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor", "mg_levels_ksp_max_it": 1}
ALGEBRAIC = {"pc_type": "gamg", **GAMG}
GEOMETRIC = {"pc_type": "mg", "pc_mg_galerkin": "both", "mg_levels_pc_type": "jacobi", "ksp_max_it": 500}
SOLVERS = {"GAMG": ALGEBRAIC, "GAMG, SOR": ALGEBRAIC | SOR, "GAMG, threshold": ALGEBRAIC | {"pc_gamg_threshold": 0.01}}
SOLVERS |= {"geometric": GEOMETRIC, "geometric, SOR": GEOMETRIC | SOR}


def prolongations(indices: np.ndarray, cells: int) -> list[Any]:
    """From coarse to fine. A vertex with these `indices` on the axes halves an edge of the next coarser mesh."""
    found: list[Any] = []
    while cells > 6 and cells % 2 == 0:
        cells, rows = cells // 2, np.tile(np.arange(len(indices)), 2)
        ends = np.ravel_multi_index(np.vstack([indices // 2, (indices + 1) // 2]).T, (cells + 1,) * 3)
        matrix = sparse.csr_matrix((np.full(len(rows), 0.5), (rows, ends)))
        found.insert(0, PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data)))
        indices = np.indices((cells + 1,) * 3).reshape(3, -1).T
    return found


def main(cells: int = 48) -> None:
    space = fd.FunctionSpace(box(cells, [0] * 3, [1] * 3, False, fd.COMM_WORLD).mesh, "CG", 1)
    nodes, u = node_coordinates(space), fd.Function(space)
    levels = prolongations(np.rint(cells * nodes).astype(int), cells)
    smooth, rough = (Matern(space, length, nu=nu).draw((1,)) for length, nu in ((0.15, 2.5), (0.04, 0.5)))
    fields = {"smooth": smooth, "rough": 3 * rough, "two rocks": np.log(1e6) * (rough > 0.5)}
    form = fd.exp(u) * fd.inner(fd.grad(fd.TrialFunction(space)), fd.grad(fd.TestFunction(space))) * fd.dx(degree=2)
    for (field, values), (name, options) in product(fields.items(), SOLVERS.items()):
        if options is ALGEBRAIC:
            set_values(u, values)
            pruned = Pruned(fd.assemble(form, bcs=fd.DirichletBC(space, 0, "on_boundary")).petscmat, scalar=True)
            pruned.update()
            print(f"{field}, with a contrast of {np.exp(np.ptp(values)):.0e}")
        (solution, load), ksp = pruned.mat.createVecs(), PETSc.KSP().create()
        load.array_w[:] = np.all((nodes > 0) & (nodes < 1), axis=1)
        ksp.setOperators(pruned.mat)
        if options["pc_type"] == "mg":
            ksp.setOptionsPrefix("trial_")  # which the levels take when they are made
            ksp.pc.setType("mg")
            ksp.pc.setMGLevels(len(levels) + 1)
            for level, prolongation in enumerate(levels, 1):
                ksp.pc.setMGInterpolation(level, prolongation)
        started = time.process_time()
        configure(ksp, "trial_", {"ksp_type": "cg", "ksp_rtol": ITERATIVE_RTOL, **options})
        ready = time.process_time()
        ksp.solve(load, solution)
        times = f"set-up {ready - started:.2f} s, a solve {time.process_time() - ready:.2f} s"
        print(f"  {name}: {ksp.its} iterations{'' if ksp.is_converged else ', not converged'}; {times}", flush=True)
        ksp.destroy()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
