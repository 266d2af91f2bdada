"""An estimator that has taken steps gives all its memory back, whatever its back end."""

import sys

import pytest

SCRIPT = """
import gc, sys, weakref
import dirgnm, firedrake as fd, numpy as np
from dirgnm.adjoint import assembled
from dirgnm.adjoint.backends import operator_of
from dirgnm.forward_models.domain import box
from dirgnm.forward_models.model import Setting
from dirgnm.forward_models.resistivity import Resistivity, four_point_pairs
from dirgnm.numerics import garbage
from dirgnm.numerics.garbage import release_memory

comm, assembled.LEAST_SIZE_TO_LAG = fd.COMM_WORLD, 0  # so that the solver with old factors is made too
gc.freeze()

def estimator_for(kind):
    if kind == "Inversion":
        inversion = dirgnm.Inversion("darcy-smooth", {"mesh.cells": 8, "sensors.grid": 2})
        return inversion, inversion.problem.operator
    domain = box(6, (0, 0), (1, 1), False, comm)
    space = fd.FunctionSpace(domain.mesh, "CG", 1)

    def simulate(u):
        w, load, walls = fd.TestFunction(space), 1, fd.DirichletBC(space, 0, "on_boundary")
        for _ in range(2 if kind == "ChainedOperator" else 1):
            p = fd.Function(space)
            fd.solve((fd.exp(u) * fd.inner(fd.grad(p), fd.grad(w)) - load * w) * fd.dx == 0, p, walls)
            load = p
        return p

    if kind == "PointOperator":
        points, pairs = np.linspace((0.2, 1), (0.8, 1), 4), four_point_pairs(np.array([[1, 2, 3, 4], [1, 4, 2, 3]]), 4)
        operator = operator_of(Resistivity(Setting(domain), points, pairs, (), False), fd.Function(space))
    else:
        derivatives = "tape" if kind == "TapeOperator" else "assembled"
        operator = dirgnm.differentiate(simulate, fd.Function(space), [(0.3, 0.3), (0.6, 0.7)], None, derivatives)
    assert type(getattr(operator, "backend", operator)).__name__ == kind
    return dirgnm.Estimator(operator, dirgnm.Matern(space, 0.3)), operator

for kind in sys.argv[1:]:
    estimator, operator = estimator_for(kind)
    random = np.random.default_rng(0)
    frame = operator.evaluate(operator.unknowns.start + 0.2)
    for _ in range(3):
        estimator.assimilate(random.normal(frame, 0.01 * abs(frame)))
    assert estimator.alpha > 0
    references = [weakref.ref(each) for each in (estimator, operator, operator.unknowns.spaces[0].mesh().topology)]
    # One rank lets go later than the other, which must not make them wait for each other.
    late = estimator if comm.rank == 1 else None
    del estimator, operator
    release_memory(comm)
    del late
    for _ in range(3):  # each round uncovers what the last one's PETSc objects held
        release_memory(comm)
    assert [reference() for reference in references] == [None] * 3, kind
    assert not [each for each in gc.get_objects() if issubclass(type(each), (fd.PETSc.Mat, fd.PETSc.KSP))], kind
    print("freed", flush=True)

# A sweep whose script never collects, and whose ranks find collections due at different times.
gc.disable()
garbage.WORTH_COLLECTING, inversions = 1 if comm.rank == 0 else 3e5, []
for _ in range(6):
    inversion, operator = estimator_for("Inversion")
    inversion.assimilate(operator.evaluate(operator.unknowns.start + 0.2))
    inversions.append(weakref.ref(inversion))
assert [each() for each in inversions[:2]] == [None] * 2
"""
KINDS = ["Inversion", "AssembledOperator", "ChainedOperator", "PointOperator", "TapeOperator"]


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_nothing_outlives_an_estimator(shell, ranks):
    assert shell.run(sys.executable, "-c", SCRIPT, *KINDS, ranks=ranks).stdout.count("freed") == ranks * len(KINDS)


RUNS = """
import gc, pathlib, sys
import dirgnm, firedrake as fd
from dirgnm.numerics.garbage import release_memory
from dirgnm.run.runner import run_case

gc.freeze()
cases = {"eit-moving": {"mesh.cells": 10, "data.frames": 10}, "my-resistivity": {}, "my-pumping-tests": {}}
for case, keys in cases.items():
    loaded = dirgnm.load_case(case, keys | {"output.report": False, "method.steps": 1})
    assert run_case(loaded, pathlib.Path("out"), overwrite=True)["steps"] > 0
    for _ in range(3):
        release_memory(fd.COMM_WORLD)
    large = (dirgnm.Estimator, fd.MeshGeometry, fd.PETSc.Mat, fd.PETSc.KSP, fd.PETSc.Vec)
    assert not [type(each) for each in gc.get_objects() if issubclass(type(each), large)], case
    print("freed", flush=True)
"""


@pytest.mark.long
def test_nothing_outlives_a_run_of_any_application(shell):
    for example in ("resistivity", "pumping-tests"):
        shell.dirgnm("init", f"my-{example}", "--example", example)
    assert shell.run(sys.executable, "-c", RUNS, ranks=2).stdout.count("freed") == 2 * 3
