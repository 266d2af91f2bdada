"""What each shortcut and safeguard of a step earns: `python -m benchmarks.ablation [NAME ...]`.

Each row runs one case as it is, and then without one mechanism. It counts solves, so the machine hardly matters.
"""

import logging
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import numpy as np

from dirgnm.adjoint.assembled import AssembledOperator
from dirgnm.methods import quick, step
from dirgnm.methods.subproblem import AlphaLimit
from dirgnm.numerics.algebra import LinearSolver
from dirgnm.problem.simulation import Truth
from dirgnm.studies.tracking_runs import BODIES, WITHHELD, moving_truth


class Ablation(NamedTuple):
    """A case, and the arguments of `patch.object` that take a mechanism out."""

    case: str
    keys: dict[str, Any]
    frames: int
    without: tuple[Any, str, Any]


def _rod(angle: str, cells: int) -> dict[str, Any]:
    distance = f"hypot(x - 0.5*cos({angle}), y - 0.5*sin({angle}))"
    return {"truth.expression": f"{np.log(10) / 2}*(1 - tanh(({distance} - 0.2)/0.04))", "mesh.cells": cells}


def _step_with(**settings: Any) -> tuple[Any, str, Any]:
    return step, "STEP", replace(step.STEP, **settings)


def _quick_with(**settings: Any) -> tuple[Any, str, Any]:
    return quick, "QUICK", replace(quick.QUICK, **settings)


LARGE = "darcy-smooth", {"mesh.cells": 104, "method.name": "dynamic"}, 250
CIRCLING = "eit-moving", _rod("2*pi*n/100", 16), 120
NOISY = WITHHELD | {"truth.sigma": 2e-3}
PLUME = {**BODIES["darcy"].keys, **WITHHELD, "truth.sigma": 1e-3, "truth.expression": moving_truth(BODIES["darcy"], 25)}
CONTRAST = {"mesh.cells": 10, "data.sigma": 1e-4, "prior.length": 0.25, "prior.nu": 1.5, "method.schedule": "auto"} | {
    "truth.expression": "-1 - 5*exp(-(((x - 0.5)^2 + y^2)/0.16)^4) + 4*exp(-(((x + 0.5)^2 + y^2)/0.1)^4)",
    "method.tolerance": 0.07,
}
OVERSHOOT = NOISY | {"mesh.cells": 48, "method.name": "classical", "data.seed": 2}
ABLATIONS = {
    "lag": Ablation(*LARGE, (AssembledOperator, "evaluate_near", lambda *_: None)),
    "surrogate": Ablation(*LARGE, _step_with(radius_growth=0)),
    "quick": Ablation(*CIRCLING, (quick.QuickSteps, "possible", False)),
    "steady": Ablation(*CIRCLING, (quick, "_lesser", lambda _, latest: latest)),
    "pause": Ablation("darcy-smooth", PLUME, 150, _quick_with(futile_after=10**9)),
    "jump": Ablation(
        "eit-moving",
        _rod("2*((n > 12) + (n > 18) + (n > 24))", 14),
        30,
        (step.GaussNewton, "fall_back_to_start", lambda *_: False),
    ),
    "rise": Ablation(
        "darcy-smooth", NOISY | {"mesh.cells": 24, "method.quick": False}, 100, _step_with(rise_allowed=0)
    ),
    "second": Ablation("eit-smooth", CONTRAST, 1, _step_with(sound_length=0)),
    "limit": Ablation("darcy-discontinuous", OVERSHOOT, 500, (AlphaLimit, "over", lambda *_: np.inf)),
}


def _counting(method: Callable[..., Any], counts: Counter[str], name: str, size: Callable[..., int]) -> Any:
    def counted(*arguments: Any, **keywords: Any) -> Any:
        result = method(*arguments, **keywords)
        counts[name] += size(arguments, result)
        return result

    return counted


def measure(row: Ablation) -> str:
    """Run a case, and give its errors and its counts of work."""
    inversion, counts, errors = dirgnm.Inversion(row.case, row.keys), Counter[str](), []
    truth, operator = Truth(inversion.problem), inversion.operator
    frames, truths = zip(*((truth.frame(n), truth.values) for n in range(1, row.frames + 1)), strict=True)
    for name in ("evaluate", "evaluate_near"):
        setattr(
            operator, name, _counting(getattr(operator, name), counts, "states", lambda _, found: found is not None)
        )
    solve = _counting(LinearSolver.solve, counts, "linear solves", lambda arguments, _: len(arguments[1]))
    with patch.object(LinearSolver, "solve", solve):
        for frame, true in zip(frames, truths, strict=True):
            if done := inversion.assimilate(frame):
                counts["iterations"] += done.iterations
                errors.append(truth.norm(inversion.values - true) / truth.norm(truths[0]))
        counts["iterations"] += sum(done.iterations for done in inversion.finish())
    mean, final = np.mean(errors or np.nan), truth.norm(inversion.values - truths[-1]) / truth.norm(truths[0])
    return f"mean error {mean:.4f}, final {final:.4f}, {dict(counts)}, {inversion.stop_reason}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name in sys.argv[1:] or ABLATIONS:
        print(f"{name:10} with     {measure(ABLATIONS[name])}", flush=True)
        with patch.object(*ABLATIONS[name].without):
            print(f"{name:10} without  {measure(ABLATIONS[name])}", flush=True)
