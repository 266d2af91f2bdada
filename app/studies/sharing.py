"""What the tasks of one team of ranks share: the latest problem, and noise-free frames.

A task's result must not depend on the tasks before it, beyond the tolerance of Newton's method. So a problem serves
again only while it gives the frame of u_0 that it gave at first, which a solver left on another branch would not.
"""

import json
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.errors import NumericalError
from dirgnm.inversion import problem_of
from dirgnm.numerics.garbage import release_memory
from dirgnm.problem.problem import Problem
from dirgnm.problem.simulation import Truth

SAME_FRAME = 1e-6  # relative
OF_THE_PENALTY = {"kind", "form", "variance", "nu", "length", "resolution", "materials", "transition", "bounds"}
MOST_VALUES = 5_000_000  # in the frames that are kept

_latest: list[tuple[Problem, np.ndarray]] = []  # with its frame of u_0
_frames: dict[str, np.ndarray] = {}


def shared_problem(case: Case, comm: Any) -> Problem:
    """The case's problem, with the mesh, the model and the derivatives of the last one if they are the same."""
    if _latest and _serves(*_latest[0], case, comm):
        earlier, frame = _latest.pop()
        problem = earlier.twin(case)
        for each in (problem, *problem.further) if case.unknowns or not _same_penalty(earlier, case) else ():
            vars(each).pop("penalty", None)
    else:
        if _latest:
            _latest.clear()
            release_memory(comm)
        problem = problem_of(case, comm)
        problem.settle()
        frame = problem.operator.evaluate(problem.start)
        _warm_up(problem)
    _ = problem.penalty
    _latest.append((problem, frame))
    return problem


def forget() -> None:
    """Drop all that is shared."""
    _latest.clear()
    _frames.clear()


def _warm_up(problem: Problem) -> None:
    """Do what the first steps would: compile their kernels, and fill the entries that u_0 leaves zero in a matrix.

    No task is then charged with the first, and the second changes no task's rounding.
    """
    operator = problem.operator
    direction = np.abs(operator.unknowns.smooth_direction(0))
    with suppress(NumericalError):
        operator.evaluate(problem.start + 1e-3 * direction)
        operator.adjoint(operator.tangent(direction[None]))


def _serves(problem: Problem, frame: np.ndarray, case: Case, comm: Any) -> bool:
    old, new = (_stated(each, problem) | {"truth": None} for each in (problem.case, case))
    if problem.comm is comm and old == new:
        with suppress(NumericalError):
            change = problem.operator.evaluate(problem.start) - frame
            return bool(np.linalg.norm(change) <= SAME_FRAME * np.linalg.norm(frame))
    return False


def _same_penalty(problem: Problem, case: Case) -> bool:
    """One that is not quadratic remembers the last iterate."""
    old, new = ((each.prior.model_dump(exclude_unset=True), each.variance_stated) for each in (problem.case, case))
    return old == new and problem.penalty.quadratic


def _stated(case: Case, problem: Problem) -> dict[str, Any]:
    """The keys that a mesh, a model or a noise-free frame may depend on. An application's plan may read any."""
    unread: dict[str, Any] = dict.fromkeys(("name", "method", "posterior", "output"), True)
    unread |= {"data": {"seed", "frames", "batch"}, "truth": {"sigma"}}
    if problem.plan is None:
        unread |= {"noise": True, "data": {"sigma", *unread["data"]}}
        if case.prior.draw is None:
            unread["prior"] = OF_THE_PENALTY
    tables = case.model_dump(mode="json", exclude=unread, exclude_unset=True)
    return {name: table for name, table in tables.items() if table}


class SharedTruth(Truth):
    """A truth whose noise-free frames are solved for once, whichever task asks."""

    @cached_property
    def clean_frame(self) -> np.ndarray:
        """F(u†), which the meshes of several inversions share if their data come from the same one."""
        case = self._problem.case
        keys: dict[str, Any] = _stated(case, self._problem) | {"frame": self._number}
        if case.truth.draw is not None:
            keys["prior"] = case.prior.model_dump()
        elif "cells" in case.mesh.model_fields_set and not (case.sensors.nodes or case.mesh.file):
            keys["mesh"]["cells"] = np.round(np.multiply(case.mesh.cells, case.truth.refinement), 6).tolist()
            keys["truth"].pop("refinement", None)
        if (key := json.dumps(keys, sort_keys=True)) not in _frames:
            frame = super().clean_frame
            if len(_frames) * len(frame) > MOST_VALUES:
                _frames.clear()
            _frames[key] = frame
        return _frames[key]
