"""What an estimator stores, and how it goes on from that. `state_file.py` is the form on disk."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from dirgnm.core.observed import Observed
from dirgnm.errors import InputError
from dirgnm.stateful import State, Stateful, under, within
from dirgnm.steps import Step

if TYPE_CHECKING:
    from dirgnm.core.estimator import Estimator

SAME = 1e-5  # the relative difference up to which a checkpoint is taken to be of this problem


def tuning(estimator: "Estimator") -> dict[str, Stateful]:
    """The parts whose state goes with the iterate."""
    return {name: getattr(estimator, name) for name in ("penalty", "parametrisation", "schedule", "rule", "stop")}


def _parts(estimator: "Estimator") -> dict[str, Stateful | Observed]:
    """By their names in a checkpoint, in the order in which they can be restored."""
    return {"stream": estimator.stream, "observed": estimator.observed, **tuning(estimator)}


def state_of(estimator: "Estimator") -> dict[str, Any]:
    steps = {"count": estimator.steps, "classical": estimator.classical_count, "stop_reason": estimator.stop_reason}
    groups: dict[str, State] = {
        "steps": {**steps, "last": estimator.last and asdict(estimator.last)},
        "iterate": estimator.solver.state(),
        "quick": estimator.quick.state(),
        "solver": estimator.solver.subproblem.state(),
        **{name: part.state() for name, part in _parts(estimator).items()},
    }
    return {key: value for name, group in groups.items() for key, value in under(name, group).items()}


def restore(estimator: "Estimator", state: State) -> None:
    try:
        for name, part in _parts(estimator).items():
            part.restore(within(name, state))
        estimator.steps, estimator.classical_count = state["steps/count"], state["steps/classical"]
        estimator.last = state["steps/last"] and Step(**state["steps/last"])
        # A run that used up its steps may be given more, and another rule judges afresh.
        final = {estimator.stop.reason, "stagnation"} - {"steps"}
        estimator.stop_reason = state["steps/stop_reason"] if state["steps/stop_reason"] in final else None
        estimator.quick.restore(within("quick", state))
        estimator.solver.restore(within("iterate", state))
        estimator.solver.subproblem.restore(within("solver", state))
        estimator.verify(state)
    except KeyError as error:
        raise InputError(f"cannot resume: the checkpoint lacks {error}, so other parts have written it") from None


def compare_numbers(estimator: "Estimator", state: State) -> None:
    """Refuse a restored state that this model or this penalty would not have given."""
    solver, penalty, squares = estimator.solver, estimator.penalty, estimator.unknowns.squares
    predicted = state["iterate/solved_frame"]
    if np.linalg.norm(solver.solved[1] - predicted) > SAME * np.linalg.norm(predicted):
        raise InputError("cannot resume: the model, its sensors or its start are not those of the checkpoint")
    implied = penalty.covariance(penalty.reweight(solver.deviation, solver.dual)[None])[0]
    if any(squares(implied - solver.deviation) > SAME * squares(solver.deviation)):
        raise InputError("cannot resume: the penalty is not that of the checkpoint")
