"""From a case to an inversion that is ready for its frames, waiting for as much of the data as that takes."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from dirgnm.case.schema import Case
from dirgnm.data.request import IncompleteError
from dirgnm.inbox.inbox import Inbox
from dirgnm.inversion import Inversion, application_of
from dirgnm.numerics.parallel import on_root
from dirgnm.numerics.stages import stage
from dirgnm.problem.arrival import Arrivals, Measured, SharedInbox, Simulated
from dirgnm.problem.problem import Problem
from dirgnm.problem.reference import Reference, last_reference_frame, read_reference
from dirgnm.problem.simulation import Truth

Result = TypeVar("Result")

PAUSE = 0.05  # seconds between looks at data that are not yet enough


@dataclass
class Setup:
    """What a run is made of, until later files call for another plan.

    Attributes:
        basis: what a checkpoint must hold to be set up in the same way, once the first files are gone.
    """

    inversion: Inversion
    truth: Truth | None
    arrivals: Arrivals
    basis: dict[str, Any]


def set_up(
    case: Case, comm: Any, inbox: SharedInbox | None, follow: bool, basis: dict[str, Any], pause: Callable[[str], None]
) -> Setup:
    """Build the problem and its inversion.

    `basis` is that of the checkpoint to resume, if any. `pause` is called with the reason while data are awaited.
    """
    application = application_of(case)
    plan = _await(inbox, lambda own: application.make_plan(case, own), pause) if inbox else None
    problem, found = application(case, comm, plan), {"plan": digest_of_plan(plan)}
    if inbox and inbox.expect_channels(problem):
        found |= _take_reference(problem, inbox, follow, basis, pause)
    measured = Measured(inbox, problem) if inbox else None  # a wrong file shows before the calibration
    inversion, truth = Inversion(problem), Truth(problem) if case.truth.known else None

    def arrivals() -> Arrivals:
        if inbox:
            inbox.call(Inbox.rewind)
            return Measured(inbox, problem)
        assert truth
        return Simulated(truth, case.data)

    if not case.method.smooth:
        return Setup(inversion, truth, measured or arrivals(), found)
    inversion.preview(iter(arrivals().take, None))
    return Setup(inversion, truth, arrivals(), found)


def digest_of_plan(plan: Any) -> str:
    """Return what tells one plan from another."""
    return getattr(plan, "digest", "")


def _await(inbox: SharedInbox, action: Callable[[Inbox], Result], pause: Callable[[str], None]) -> Result:
    def attempt(own: Inbox) -> Result | IncompleteError:
        waits = own.waits
        try:
            return action(own)
        except IncompleteError as fault:
            if not waits:
                raise
            return fault

    while isinstance(found := inbox.call(attempt), IncompleteError):
        pause(str(found))
        with stage("waiting"):
            time.sleep(PAUSE)
    return found


def _take_reference(
    problem: Problem, inbox: SharedInbox, follow: bool, basis: dict[str, Any], pause: Callable[[str], None]
) -> dict[str, Any]:
    """A reference among the first frames is kept in the checkpoint, since their files may be moved away."""
    case, channels, offsets, first = problem.case, problem.channels, problem.offsets, None
    last = last_reference_frame(case, follow)
    if is_kept := 0 < last < math.inf:
        inbox.call(lambda own: setattr(own, "settled", int(last) if "reference" in basis else 0))
        if "reference" in basis:
            problem.reference = Reference.of_kept(basis)
            return problem.reference.kept()
        count = int(last) + (last == 1 and not follow)  # a second frame shows that the first is not all
        first = _await(inbox, lambda own: own.leading(count), pause)
    reference = problem.reference = on_root(
        problem.comm, lambda: read_reference(case, channels, offsets, follow, first)
    )
    return reference.kept() if is_kept and reference else {}
