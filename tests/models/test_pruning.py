"""What a pruned matrix drops and keeps, against stencils and products that are known."""

import sys

import pytest

SCRIPT = """
import dirgnm, firedrake as fd, numpy as np, scipy.sparse as sparse
from firedrake.petsc import PETSc
from dirgnm.numerics.algebra import LinearSolver, SparseMatrix, solver_options
from dirgnm.numerics.pruning import Pruned

def entries(mat):
    return int(mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])

# Tetrahedra in cubes give the stencil of 7 points, whatever the coefficient. Rounding fills in up to 15.
space = fd.FunctionSpace(fd.BoxMesh(7, 7, 7, 2.1, 2.1, 2.1), "CG", 1)
p, w, u, mass = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space), fd.Constant(0)
form = (fd.exp(u) * fd.inner(fd.grad(p), fd.grad(w)) + mass * p * w) * fd.dx
source, random = fd.assemble(form), np.random.default_rng(space.comm.rank)
pruned, renewals = Pruned(source.petscmat, scalar=True), []
for mass_value, expected in [(0, 8**3 + 6 * 7 * 8**2)] * 3 + [(1e-9, entries(source.petscmat))]:
    u.dat.data[:] = random.standard_normal(u.dat.data.shape)
    mass.assign(mass_value)
    fd.assemble(form, tensor=source)
    renewals.append(pruned.update())
    assert entries(pruned.mat) == expected, entries(pruned.mat)
    products = [SparseMatrix(each).times(u.dat.data_ro[None]) for each in (pruned.mat, source.petscmat)]
    np.testing.assert_allclose(*products, rtol=0, atol=1e-12)
assert renewals == [True, False, False, True]

def stored(dense):
    mat = PETSc.Mat().createAIJ(dense.shape, nnz=(len(dense),) * 2)
    for row in range(*mat.getOwnershipRange()):
        mat.setValues(row, range(len(dense)), dense[row])
    mat.assemble()
    return mat

def kept(dense, scalar):
    (pruned := Pruned(stored(dense), scalar)).update()
    return pruned.mat

chain = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (12, 12)).toarray()
penalised, coupled = chain + np.diag([0, 0, 0, 1e30] + [0] * 8), chain.copy()
coupled[0, 10] = coupled[9, 1] = 1e-20
assert [entries(kept(*each)) for each in ((penalised, True), (coupled, True), (coupled, False))] == [34, 34, 36]

# Such an entry without its mirror image, across the border between two ranks.
solver = LinearSolver(kept(coupled, False), "pde_", solver_options(space, True, "direct"), at_once=48)
mine = slice(*solver.mat.getOwnershipRange())
np.testing.assert_allclose(solver.solve(np.ones((1, 12))[:, mine])[0], np.linalg.solve(chain, np.ones(12))[mine])
print("passed", flush=True)
"""


@pytest.mark.parametrize("ranks", [1, 3])
def test_it_drops_rounding_errors_and_keeps_what_is_merely_small(shell, ranks):
    assert shell.run(sys.executable, "-c", SCRIPT, ranks=ranks).stdout.count("passed") == ranks
