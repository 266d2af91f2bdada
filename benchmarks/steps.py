"""One measurement in a process of its own: `python -m benchmarks.steps NAME JSON_ARGUMENTS`."""

import json
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import firedrake as fd
import numpy as np
import scipy.io
from firedrake.petsc import PETSc

import dirgnm.jobs
from dirgnm.adjoint.backends import run_plainly
from dirgnm.inversion import problem_of
from dirgnm.numerics.dofs import cell_nodes, own_cell_count, own_values
from dirgnm.problem.simulation import Truth

EVENTS = ("dirgnmAssemble", "MatCholFctrNum", "dirgnmSpectrum", "dirgnmKrylov", "dirgnmStep")


def timed(action: Callable[[], Any]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def stock_solve(inversion: Any) -> Callable[[], float]:
    """A timer of Firedrake's own solve of the Darcy equation, with a reused solver and MUMPS."""
    space = inversion.problem.space
    u, p, w = inversion.estimate, fd.Function(space), fd.TestFunction(space)
    form = fd.exp(u) * fd.inner(fd.grad(fd.TrialFunction(space)), fd.grad(w)) * fd.dx
    problem = fd.LinearVariationalProblem(form, w * fd.dx, p, bcs=fd.DirichletBC(space, 0, "on_boundary"))
    mumps = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    solver = fd.LinearVariationalSolver(problem, solver_parameters=mumps)
    solver.solve()
    return lambda: timed(solver.solve)


def stream(case: str, keys: dict[str, Any], frames: int, baselines: bool = False, kept: str = "") -> dict[str, Any]:
    """A dynamic run. The stock solve is timed between the steps, so that a noisy machine slows both alike.

    The file `kept` holds the noise-free frame for further turns, since simulating it can take longer than all steps.
    """
    PETSc.Log.begin()
    inversion = dirgnm.Inversion(case, keys)
    truth, comm = Truth(inversion.problem), inversion.problem.comm
    stock = stock_solve(inversion) if baselines else None
    if kept and Path(kept).exists():
        truth.clean_frame = np.load(kept)
    truth.frame(1)
    if kept and comm.rank == 0 and not Path(kept).exists():
        np.save(kept, truth.clean_frame)
    phases = dict.fromkeys(EVENTS, 0.0)
    seconds, iterations, stock_seconds = [], [], []
    for number in range(1, frames + 1):
        frame, before = truth.frame(number), _event_times()
        seconds.append(timed(lambda: inversion.assimilate(frame)))  # noqa: B023
        iterations.append(inversion.last.iterations)
        phases = {name: phases[name] + spent - before[name] for name, spent in _event_times().items()}
        if stock and number % 20 == 0:
            stock_seconds.append(stock())
    solver = inversion.problem.operator.groups[0][0].solver
    found = {
        "seconds": float(np.mean(seconds)),
        "iterations": float(np.mean(iterations)),
        "pde_iterations": None if solver.direct else solver.iterations / solver.solves,
        "solves": solver.solves,
        "messages": comm.allgather(PETSc.Log.Event("dirgnmStep").getPerfInfo()["numMessages"]),
        "neighbours": comm.allgather(_neighbours(inversion.problem.space)),
        "rebuilds": inversion.solver.subproblem.rebuilds,
        "error": truth.error(inversion.values),
        "unknowns": inversion.problem.space.dim(),
        "cells": int(comm.allreduce(own_cell_count(inversion.problem.domain.mesh))),
        "gigabytes": comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9),
        "milliseconds": {name: round(1e3 * spent / frames, 1) for name, spent in phases.items()},
    }
    return found | ({"stock": float(np.mean(stock_seconds)), **_on_the_tape(inversion, truth)} if baselines else {})


def _neighbours(space: Any) -> int:
    """How many other ranks own nodes of this one's halo."""
    owners = space.dm.getSectionSF().getGraph()[2][:, 0] if space.comm.size > 1 else []
    return len(set(owners) - {space.comm.rank})


def _event_times() -> dict[str, float]:
    return {name: PETSc.Log.Event(name).getPerfInfo()["time"] for name in EVENTS}


def _on_the_tape(inversion: Any, truth: Truth) -> dict[str, float]:
    """Three more steps with the tape back end. They leave out its rebuilds, which favours it."""
    solver, fast = inversion.solver, inversion.problem.operator
    frame = np.ones((1, inversion.frame_size))
    pairs = {}
    for operator in (fast, inversion.problem.differentiated("tape")):
        solver.operator = operator
        solver.move_to(solver.deviation, solver.dual)
        times = [timed(lambda: operator.tangent(operator.adjoint(frame))) for _ in range(4)]  # noqa: B023
        pairs[f"{operator.name}_pair"] = float(np.mean(times[1:]))
    steps = []
    for _ in range(3):
        solver.subproblem.age.due = False
        steps.append(inversion.assimilate(truth.frame(inversion.frames + 1)).seconds)
    return {**pairs, "tape": float(np.mean(steps))}


def classical(case: str, frames: int, steps: int, keys: dict[str, Any]) -> dict[str, float]:
    inversion = dirgnm.Inversion(case, {"method.name": "classical", "method.steps": steps, **keys})
    truth = Truth(inversion.problem)
    for number in range(1, frames + 1):
        inversion.add(truth.frame(number))
    inversion.problem.penalty.covariance(inversion.problem.operator.adjoint(np.ones((1, inversion.frame_size))))
    return {"seconds": timed(lambda: list(inversion.classical_steps())) / steps, "error": truth.error(inversion.values)}


def most_probable(cells: int, frames: int, path: str) -> dict[str, float]:
    """With hIPPYlib's prior, unscaled: the α of n frames is σ² / n."""
    prior = {"prior.form": "spde", "prior.nu": 1, "prior.length": 1, "method.stop": "steps", "method.steps": 0}
    inversion = dirgnm.Inversion("darcy-smooth", {"mesh.cells": cells, **prior})
    truth, sigma = Truth(inversion.problem), inversion.case.data.sigma or 0
    np.save(path, data := np.array(list(truth.frames(frames))))
    for frame in data[:-1]:
        inversion.add(frame)
    inversion.problem.penalty.covariance(inversion.problem.operator.adjoint(np.ones((1, inversion.frame_size))))

    def converge(tolerance: float) -> None:
        while inversion.solver.step(inversion.target(), sigma**2 / inversion.frames, 0.03).change > tolerance:
            pass

    found = {"to the estimate": timed(lambda: converge(0.01))}
    inversion.add(data[-1])
    return found | {"one more frame": timed(lambda: converge(0.05)), "error": truth.error(inversion.values)}


def further(folder: str) -> dict[str, float]:
    """The challenge's targets 2 to 4, from their frames to their labels, in a process that has done the first."""
    inversion = dirgnm.Inversion("ktc2023", {"data.reference": f"{folder}/ref.mat"})

    def label(target: int) -> None:
        inversion.reset()
        inversion.assimilate(scipy.io.loadmat(f"{folder}/data{target}.mat")["Uel"].ravel())
        inversion.finish()
        inversion.labels()

    return {"seconds": float(np.mean([timed(partial(label, target)) for target in (1, 2, 3, 4)][1:]))}


def heat(keys: dict[str, Any], tape: bool) -> dict[str, float]:
    """Whole inversions with both back ends, or one sweep of each kind. Kernels are compiled beforehand."""
    case, found = Path(dirgnm.jobs.__file__).parent / "examples" / "heat", {}
    keys |= {"data.paths": None}
    for backend in ("assembled", "tape") if tape else ():
        inversion = dirgnm.Inversion(case, keys | {"solver.derivatives": backend})
        frames, operator = list(Truth(inversion.problem).frames(20)), inversion.operator
        operator.tangent(operator.adjoint(np.ones((1, inversion.frame_size))))
        started = time.perf_counter()
        for number, frame in enumerate(frames, 1):
            inversion.add(frame) if number % 10 else inversion.assimilate(frame)  # in batches, as suits the tape
        inversion.finish()
        found[backend] = time.perf_counter() - started
    if tape:
        return found
    problem = problem_of(dirgnm.load_case(case, keys))
    operator, u = problem.operator, 0.3 * problem.operator.unknowns.smooth_direction(0)
    frame = operator.evaluate(u)
    sweeps = {"tangent": lambda: operator.tangent(u[None]), "adjoint": lambda: operator.adjoint(frame[None])}
    sweeps["plain"] = lambda: run_plainly(problem.model, *operator.unknowns.functions(u))
    return {name: min(timed(sweep) for _ in range(2)) for name, sweep in sweeps.items()}


def export(case: str, frames: int, path: str) -> dict[str, Any]:
    """The mesh, load, truth and frames of Example 1, for a peer to invert."""
    problem = problem_of(dirgnm.load_case(case))
    truth, order = Truth(problem), problem.operator.observation.matrix.indices
    np.savez(
        Path(path),
        vertices=problem.nodes[order],
        cells=np.argsort(order)[cell_nodes(problem.space)],
        load=own_values(fd.assemble(problem.model.supply(fd.TestFunction(problem.space))))[order],
        truth=truth.values[order],
        frames=[truth.frame(number) for number in range(1, frames + 1)],
    )
    return {}


if __name__ == "__main__":
    listed: list[Callable[..., Any]] = [stream, classical, most_probable, further, heat, export]
    measurements = {each.__name__: each for each in listed}
    result = measurements[sys.argv[1]](**json.loads(sys.argv[2]))
    PETSc.Sys.Print(json.dumps(result))
