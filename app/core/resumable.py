"""`Resumable`: the part of an `Estimator` that goes on from a checkpoint, or with other channels.

`state_file.py` is a state's form on disk.
"""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.core.calibration import MeasurementModel
from dirgnm.core.iteration import Iteration
from dirgnm.core.state_file import read_state, write_state
from dirgnm.errors import InputError
from dirgnm.numerics.parallel import together
from dirgnm.stateful import Split, State, under, widened, within
from dirgnm.steps import Step

SAME = 1e-5  # the relative difference up to which two models, or two penalties, count as the same


class Resumable(Iteration):
    """An `Iteration` that can hand out its state, and take one up."""

    def save(self, path: str | Path) -> None:
        """Write a checkpoint: all that the next step depends on. The file appears whole or not at all."""
        write_state(Path(path), self.state(), self.unknowns)

    def restore(self, path: str | Path) -> None:
        """Go on from a checkpoint of the same problem, on any number of ranks. `frames` tells how far it had come.

        The operator may have further outputs after those of the checkpoint, as in `append_channels`.
        """
        self.take_up(self.read(Path(path)))

    def state(self) -> dict[str, Any]:
        """What `save` writes, by name."""
        self.observed.require_values("save")
        return self._state()

    def read(self, path: Path) -> State:
        """The state in a checkpoint, with this rank's part of its fields."""
        return read_state(path, self.unknowns)

    def take_up(self, state: State) -> None:
        """Become what `read` has found; or, if that fails, a fresh estimator."""
        self.trail.clear()
        try:
            with together(self.comm):
                self._restore(state)
                self.verify(state)
                if len(state["observed/latest"]) < self.frame_size:
                    self.solver.solve_exactly()
        except InputError:
            self._rewind()
            raise
        except KeyError as error:
            self._rewind()
            raise InputError(f"cannot resume: the checkpoint lacks {error}, so other parts have written it") from None

    def verify(self, state: State) -> None:
        """Refuse a restored state that this model or this penalty would not have given."""
        solver, squares, stored = self.solver, self.unknowns.squares, state["iterate/solved_frame"]
        if _differ(solver.solved.frame[: len(stored)], stored):
            raise InputError("cannot resume: the model, its sensors or its start are not those of the checkpoint")
        implied = self.penalty.covariance(self.penalty.reweight(solver.deviation, solver.dual)[None])[0]
        if any(squares(implied - solver.deviation) > SAME * squares(solver.deviation)):
            raise InputError("cannot resume: the penalty is not that of the checkpoint")

    def append_channels(self, operator: Operator, measurement: MeasurementModel | None = None) -> None:
        """Go on with an `operator` whose outputs are the present ones and then more, as if those had been NaN so far.

        The estimate stays, and so does all that the stream has learnt. The operator may be the present one, changed.
        A `measurement` that names channels must be replaced too.
        """
        if self.stream.is_smoothing():
            raise InputError("a smoothed recording must have all its channels from its first frame")
        size, start = self._size_of(operator), self.observed.calibration.start
        with together(self.comm):
            ours, theirs = self.solver.frame_at_start[: self.frame_size], operator.evaluate(start)[: self.frame_size]
            if size < self.frame_size or (self.observed.has_values and _differ(theirs, ours)):
                raise InputError(f"the first {self.frame_size} outputs of the new operator are not those of the old")
            state = {name: each.values if isinstance(each, Split) else each for name, each in self._state().items()}
            before = self.operator, self.measurement, self.frame_size
            self.operator, self.measurement, self.frame_size = operator, measurement or self.measurement, size
            try:
                self._restore(state)
            except InputError:  # such as the stream's, which must cost no frame
                self.operator, self.measurement, self.frame_size = before
                self._restore(state)
                raise
            self.solver.solve_exactly()

    def replace_channels(self, operator: Operator, measurement: MeasurementModel | None = None) -> None:
        """Go on with an `operator` whose outputs have another meaning, as when logs are binned anew.

        The data are forgotten. The steps start from the present x if it fits the next frame better than u_0 does.
        """
        iterate = (self.solver.deviation, self.solver.dual) if self.observed.has_values else self._carried
        self.operator, self.frame_size = operator, self._size_of(operator)
        self.measurement = measurement or self.measurement
        self.carry_over(self.frames, self.steps, iterate)

    def _size_of(self, operator: Operator) -> int:
        with suppress(AttributeError):
            del operator.frame_size  # which may be cached from before a change
        with together(self.comm):
            return operator.frame_size

    def carry_over(self, frames: int, steps: int, iterate: tuple[np.ndarray, np.ndarray] | None) -> None:
        """Begin afresh, but count on from `frames` and `steps`, and try `iterate`, x and C⁻¹ x, on the next frame."""
        judge = self.judge
        self._rewind()
        self.observed.frames, self.steps, self._carried, self.judge = frames, steps, iterate, judge

    def _solvers(self) -> dict[str, Any]:
        """By their names in a checkpoint, in the order in which they can be restored."""
        change = {"change": self.stepper.change} if self.stepper.change else {}
        return change | {"quick": self.stepper.quick, "iterate": self.solver, "solver": self.solver.subproblem}

    def _state(self) -> dict[str, Any]:
        steps = {"count": self.steps, "classical": self.classical_count, "stop_reason": self.stop_reason}
        state = under("steps", {**steps, "last": self.last and asdict(self.last)}) | self.judge.state()
        for name, part in {
            "stream": self.stream,
            "observed": self.observed,
            **self._parts(),
            **self._solvers(),
        }.items():
            state |= under(name, part.state())
        return state

    def _restore(self, state: State) -> None:
        self._rewind()
        stream, size = within("stream", state), len(state["observed/latest"])
        if size > self.frame_size:
            raise InputError(
                f"cannot resume: the checkpoint's frames have {size} values, and not {self.frame_size}. If loads or "
                "sensors changed between them, first call `use` for each in the order in which they came"
            )
        self.stream.restore(
            widened(stream, self.stream.state(), size, self.frame_size) if size < self.frame_size else stream
        )
        self.observed.restore(within("observed", state))
        for name, part in self._parts().items():
            part.restore(within(name, state))
        for name, part in self._solvers().items():  # they are made only now, from the restored calibration
            part.restore(within(name, state))
        self.judge.restore(state)
        self.steps, self.classical_count = state["steps/count"], state["steps/classical"]
        self.last = state["steps/last"] and Step(**state["steps/last"])
        # A run that used up its steps may be given more, and another rule judges afresh.
        final = {self.stop.reason, "stagnation"} - {"steps"}
        self.stop_reason = state["steps/stop_reason"] if state["steps/stop_reason"] in final else None


def _differ(frame: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.linalg.norm(frame - expected) > SAME * np.linalg.norm(expected))
