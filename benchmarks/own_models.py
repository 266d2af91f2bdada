"""Users' own models: against the tape, and against pyadjoint's `minimize`. All times are CPU seconds."""

import json
import runpy
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import firedrake as fd
import irksome  # which must come before any form is compiled
import numpy as np
import pyadjoint
from firedrake.adjoint import Control, ReducedFunctional, minimize
from pyadjoint.optimization.optimization import SciPyConvergenceError

ROOT = Path(__file__).parents[1]
PRODUCTS = 16  # in a step: far fewer than its first Jacobian takes, which favours the tape
SLACK, MOST_ITERATIONS = 1.02, 60


def kinds(cells: int) -> dict[str, Any]:
    """For each model of the tests, an evaluation with its tangents and adjoints, on both back ends."""
    models = runpy.run_path(str(ROOT / "tests" / "library" / "test_users_models.py"), {"irksome": irksome})
    start, found = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(cells, cells), "CG", 1)), dict[str, Any]()
    for simulate in (models["radau_steps"], *models["QUICK"], *models["FURTHER"]):
        found[simulate.__name__] = times = {}
        for backend, rows in (("assembled", PRODUCTS), ("tape", 1)):
            try:
                operator: Any = dirgnm.differentiate(simulate, start, models["SENSORS"], derivatives=backend)
            except dirgnm.InputError:
                continue
            for size in (0.2, 0.3):  # the first compiles
                u, began = size * operator.unknowns.smooth_direction(1), time.process_time()
                frame, solved = operator.backend.evaluate(u), time.process_time()
                operator.adjoint(operator.tangent(np.tile(u, (rows, 1))) + frame)
                times[backend] = solved - began + (time.process_time() - solved) * PRODUCTS / rows
    return found


def against_minimize(example: str, length: float, weights: list[float]) -> dict[str, Any]:
    """A gallery script's error and time after each step, and L-BFGS-B's with each weight on ∫ |∇u|²."""
    script = runpy.run_path(str(ROOT / "jobs" / "examples" / "gallery" / f"{example}.py"))
    start, true = script["start"], script["true"]
    for _ in range(2):  # the first compiles
        began = time.process_time()
        operator = dirgnm.differentiate(script["simulate"], start, script["sensors"])
        prior = dirgnm.Matern(start.function_space(), length)
        estimator = dirgnm.Estimator(operator, prior, stream=dirgnm.Averaged(script["SIGMA"]))
        estimator.add(script["frame"])
        estimates = [(estimator.estimate, time.process_time() - began) for _ in estimator.classical_steps()]
    ours = [(fd.errornorm(true, each) / fd.errornorm(true, start), seconds) for each, seconds in estimates]
    _minimised(script, weights[0], np.inf)
    theirs = {str(weight): _minimised(script, weight, SLACK * ours[-1][0]) for weight in weights}
    return {"steps": ours, "minimize": theirs}


def _minimised(script: dict[str, Any], weight: float, goal: float) -> dict[str, float]:
    """The truth stops it at the `goal`, which no user could. If it never gets there: near its least error."""
    start, true = script["start"], script["true"]
    space, began = start.function_space(), time.process_time()
    cloud = fd.VertexOnlyMesh(space.mesh(), script["sensors"])
    given, points = (fd.VectorFunctionSpace(each, "DG", 0) for each in (cloud.input_ordering, cloud))
    frames = script["frame"].reshape(-1, len(script["sensors"]), 2)
    data = [fd.Function(points).interpolate(fd.Function(given, val=each)) for each in frames]
    with pyadjoint.stop_annotating(), pyadjoint.set_working_tape():
        pyadjoint.continue_annotation()
        states = script["simulate"](u := start.copy(deepcopy=True))
        objective = 0
        for state, seen in zip(states if isinstance(states, list) else [states], data, strict=True):
            miss = (fd.assemble(fd.interpolate(state, points)) - seen) / script["SIGMA"]
            objective += fd.assemble(fd.inner(miss, miss) * fd.dx)
        objective += fd.assemble(weight * fd.inner(fd.grad(u), fd.grad(u)) * fd.dx)
        reduced = ReducedFunctional(objective, Control(u))
    history = [(1.0, 0.0)]

    def note(values: np.ndarray) -> None:
        nonlocal began
        paused = time.process_time()
        error = fd.errornorm(true, fd.Function(space, val=values.copy())) / fd.errornorm(true, start)
        history.append((error, paused - began))
        began += time.process_time() - paused
        if error <= goal:
            raise StopIteration

    with suppress(SciPyConvergenceError, fd.ConvergenceError):
        minimize(reduced, callback=note, options={"maxiter": MOST_ITERATIONS, "maxcor": 30})
    error, seconds = next(each for each in history if each[0] <= max(goal, SLACK * min(history)[0]))
    return {"error": error, "seconds": seconds, "iterations": history.index((error, seconds))}


if __name__ == "__main__":
    measurement: Any = {"kinds": kinds, "against_minimize": against_minimize}[sys.argv[1]]
    print(json.dumps(measurement(**json.loads(sys.argv[2]))))
