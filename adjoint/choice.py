"""Record a user's model, and choose the fastest back end that agrees with it; or refuse it."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dirgnm.adjoint.assembled import AssembledOperator
from dirgnm.adjoint.chained import ChainedOperator
from dirgnm.adjoint.comparison import PlainRun, agreement, plain_run, runs_near
from dirgnm.adjoint.escapes import arose_in_recording, find_escape, users_line
from dirgnm.adjoint.inputs import Inputs
from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.adjoint.recording import RecordedTape, UnsuitableTapeError, record
from dirgnm.adjoint.tape import VARYING_STATE_COUNT, TapeOperator
from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.errors import InputError, NumericalError
from dirgnm.forward_models.model import Model

log = logging.getLogger(__name__)

# The shares of its size by which each unknown moves in the test. The second rises above a loose solver's errors.
NEAR, FAR = 0.01, 0.1


class UnfaithfulError(InputError):
    """No back end agrees with the model at this u, although nothing is seen to escape the tape."""


class Chosen(NamedTuple):
    """A back end, and what is known of it."""

    backend: ModelOperator
    inputs: Inputs
    run: PlainRun  # the recorded one
    exact: bool  # it gave the model's states near the recorded u too
    caveats: list[str]


@dataclass(frozen=True)
class Chooser:
    """`wanted`, `linear` and `gigabytes` are the arguments of `operator_of`."""

    model: Model
    unknowns: Unknowns
    wanted: str
    linear: str
    gigabytes: float

    def choose(self, u: np.ndarray, state_count: int | None = None) -> Chosen:
        """Record the model at `u`, and test the back ends against plain runs near it.

        `state_count` is that of an earlier recording, if there is one.
        """
        model, unknowns = self.model, self.unknowns
        recording = self._record(u)
        runs = runs_near(model, unknowns, PlainRun.of(model, u.copy(), recording.states()), NEAR)
        inputs = Inputs(recording, unknowns.comm)  # only now, since those runs show more of what the model writes
        if any(len(run.sketches) != (state_count or len(recording.outputs)) for run in runs):
            raise UnfaithfulError(VARYING_STATE_COUNT.format(model.label))
        if recording.varying().isdisjoint(recording.outputs):
            self._refuse_an_escape(runs)
            raise InputError(f"the states that {model.label} returns do not depend on u")
        reason = 'that is what "derivatives" asks for'
        for make in self._assembled(recording) if self.wanted != "tape" else ():
            try:
                found = agreement(backend := make(), runs)
            except Exception as error:  # Firedrake cannot assemble every derivative that UFL can form
                if type(error) is InputError:
                    raise
                is_ours = isinstance(error, (UnsuitableTapeError, NumericalError))
                reason = str(error) if is_ours else f"a derivative could not be assembled ({error!r:.200})"
                continue
            if found.at_first and (found.derivatives or found.everywhere):
                rough = (
                    f"The derivatives of {model.label} miss its differences, so the steps may stall. Smooth any jump "
                    "in its forms, and use no `abs` in a readout."
                )
                return Chosen(backend, inputs, runs[0], found.everywhere, [] if found.derivatives else [rough])
            reason = "the recorded equations do not give the model's own states, as when its solver is loose"
            if found.at_first:
                self._refuse_an_escape(runs)
        if self.wanted == "assembled":
            raise InputError(f'solver.derivatives: "assembled" cannot serve, since {reason}; use "tape"')
        tape = self._tape(recording, runs, reason)
        if self.wanted == "auto" and unknowns.comm.rank == 0:
            log.warning("dirgnm: pyadjoint's tape supplies the derivatives, which is slow, since %s", reason)
        return Chosen(tape, inputs, runs[0], True, [])

    def _record(self, u: np.ndarray) -> RecordedTape:
        try:
            return record(self.model, self.unknowns.functions(u))
        except (InputError, NumericalError):
            raise
        except Exception as error:
            if not arose_in_recording(error):
                raise
            raise InputError(
                f"pyadjoint cannot record {users_line(error) or self.model.label} ({error!r:.200}). It takes no "
                "EquationBC, no bounds, and no `sub` of a vector: interpolate a component instead"
            ) from error

    def _assembled(self, recording: RecordedTape) -> Iterator[Callable[[], ModelOperator]]:
        yield lambda: AssembledOperator(self.model, self.unknowns, self.linear, recording, self.gigabytes)
        yield lambda: ChainedOperator(self.model, self.unknowns, self.linear, self.gigabytes, recording)

    def _tape(self, recording: RecordedTape, runs: list[PlainRun], reason: str) -> TapeOperator:
        tape = TapeOperator(self.model, self.unknowns, recording)
        try:
            if agreement(tape, runs).derivatives:
                return tape
        except (TypeError, AttributeError, AssertionError, NotImplementedError) as error:
            raise InputError(
                f"{self.model.label} cannot be differentiated: pyadjoint fails on it ({error!r:.200}), and its "
                f"derivatives are not assembled since {reason}"
            ) from error
        hint = self._refuse_an_escape(runs)
        if agreement(tape, runs_near(self.model, self.unknowns, runs[0], FAR)).derivatives:
            return tape
        raise UnfaithfulError(
            f"the tape's derivatives miss the differences of {self.model.label}. It may change a Function in a way "
            f"that is not recorded: by `.dat.data`, `bc.zero` or a `subset`.{hint}"
        )

    def _refuse_an_escape(self, runs: list[PlainRun]) -> str:
        """Raise an `InputError` if the model is no function of u, or if u escapes. Else return a hint, or ""."""
        self.require_repeatable(runs[0])
        first, last = (self.unknowns.functions(run.u) for run in (runs[0], runs[-1]))
        escape = find_escape(self.model, first, last, self.unknowns.comm)
        if escape.enters is None:
            return f" Look at {escape.leaves}." if escape.leaves else ""
        where = f"a value in {escape.enters}" if escape.enters else "a state that it returns"
        likely = f" It most likely leaves the tape in {escape.leaves}." if escape.leaves else ""
        raise InputError(
            f"u escapes the tape in {self.model.label}: {where} changes with u, but not by anything that pyadjoint "
            f"records.{likely} Keep what depends on u in Functions and forms, and a number in a Function of the space "
            '"R": not in `float`, `.dat.data` or a Constant'
        )

    def require_repeatable(self, earlier: PlainRun) -> None:
        """Raise an `InputError` unless the model still gives the states of an `earlier` run, to a hundredth."""
        again = plain_run(self.model, self.unknowns, earlier.u)
        if not earlier.has_states(again.sketches, 0.01):
            raise InputError(
                f"{self.model.label} gives other states for the same u than before. Each call must set its initial "
                "state and its time afresh. If you have changed a Python variable that it reads, hold that in a "
                "Constant, or call `differentiate` again"
            )
