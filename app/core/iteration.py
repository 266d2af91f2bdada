"""`Iteration`: the part of an `Estimator` that takes frames and steps, by the classical, dynamic or hybrid method."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dirgnm.adjoint.operator import Operator
from dirgnm.core.calibration import Calibration, MeasurementModel
from dirgnm.core.caveats import is_unfitted, usual_criteria
from dirgnm.core.changes import ChangeStepper
from dirgnm.core.electrodes import ElectrodeScreen
from dirgnm.core.judge import Judge
from dirgnm.core.observed import Observed
from dirgnm.core.stepping import Stepper
from dirgnm.core.stream import Stream
from dirgnm.core.subspace import update_signal_subspace
from dirgnm.core.tracked import Tracked
from dirgnm.core.trail import Trail
from dirgnm.data.frame import Frame, as_numbers
from dirgnm.errors import InputError
from dirgnm.methods.error_model import Target
from dirgnm.methods.rules import Rule
from dirgnm.methods.schedules import AutoSchedule, Schedule
from dirgnm.methods.step import GaussNewton
from dirgnm.methods.stopping import Stop
from dirgnm.methods.subproblem import SolverOptions
from dirgnm.numerics.garbage import make_room_for_estimator
from dirgnm.numerics.parallel import together
from dirgnm.priors.joint import joint_parametrisation, joint_penalty
from dirgnm.priors.parametrisation import Parametrisation
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.stateful import Stateful
from dirgnm.steps import Step

DEFAULT_STEPS = 40


class Iteration:
    """The data so far, and the iterate. `Estimator` explains the arguments."""

    def __init__(
        self,
        operator: Operator,
        penalty: Penalty | Sequence[Penalty],
        *,
        parametrisation: Parametrisation | Sequence[Parametrisation | None] | None = None,
        stream: Stream | None = None,
        schedule: Schedule | None = None,
        stop: Stop | None = None,
        method: str = "hybrid",
        steps: int = DEFAULT_STEPS,
        effort: SolverOptions | None = None,
        measurement: MeasurementModel | None = None,
    ) -> None:
        if method not in ("classical", "dynamic", "hybrid"):
            raise InputError(f'method must be "classical", "dynamic" or "hybrid", not {method!r}')
        self.operator, self.unknowns, self.comm = operator, operator.unknowns, operator.comm
        self.penalty = joint_penalty(penalty, self.unknowns)
        self.parametrisation = joint_parametrisation(parametrisation, self.unknowns)
        self.schedule = schedule or AutoSchedule()
        self.stream = stream or Tracked(adaptive=self.schedule.automatic)
        self.stop = stop or self.schedule.default_stop()
        self.method, self.most_steps, self.options = method, steps, effort or SolverOptions()
        self.measurement = measurement or MeasurementModel(lambda _: Calibration(self.unknowns.start))
        usual = "misfit" if self.parametrisation.sharp else "likelihood"
        usual = usual if isinstance(self.penalty, GaussianPrior) else "lepskii"
        self.rule = Rule(self.schedule.rule or usual, self.schedule.tau)
        with together(self.comm):
            self.frame_size = operator.frame_size
        make_room_for_estimator(self.comm, self.unknowns.count, self.frame_size)
        self.criteria = usual_criteria()
        self.trail = Trail(self.unknowns.count)
        self._fresh = [(part, part.state()) for part in self._parts().values()]
        self.reset()

    def reset(self) -> None:
        """Forget the frames and the steps, for another target."""
        self.stream.stop_smoothing()
        self.trail.clear()
        self._rewind()

    def _rewind(self) -> None:
        wiring = self.measurement.wiring
        screen = ElectrodeScreen(wiring, self.operator, self.penalty, self.options) if wiring else None
        self.observed = Observed(self.stream, self.measurement, self.frame_size, self.unknowns.start, screen)
        self.phase, self.steps, self.classical_count = "dynamic", 0, 0
        self.stop_reason: str | None = None
        self.judge = Judge()
        self._carried: tuple[np.ndarray, np.ndarray] | None = None  # x and C⁻¹ x, while they wait for a calibration
        self._return_to_start()

    def _return_to_start(self) -> None:
        self.last: Step | None = None
        self._stepper: Stepper | None = None
        for part, state in self._fresh:
            part.restore(state)

    def receive(self, frame: Frame) -> None:
        """Fold a `Frame` into the data, without a step. Every frame comes this way.

        Without a time, its number in the stream shows gaps. Its errors are on the scale of the operator's outputs,
        and serve a stream that takes stated errors.
        """
        with together(self.comm):
            if self.last and self.stepper.expect_frame():
                self.trail.revise(self.values)
            self._update_subspace()
            calibrated = self.observed.add(frame, self.solver.frame if self.observed.has_values else None)
            self.judge.note_frame(self, frame)
            self.trail.note_frame(frame, self.frames)
            if calibrated:
                self._return_to_start()
                if self._carried:
                    self.solver.move_to(*self._carried)
                    self.solver.fall_back_to_start(self.target())
                    self._carried = None
            if self.stream.is_smoothing():
                self._update_subspace()  # even the first frame draws on others
        self.classical_count, self.stop_reason = 0, None

    def _update_subspace(self) -> None:
        if self.observed.has_values and self.stream.modes_wanted():
            stepped = self.last is not None and self.last.frames == self.frames
            update_signal_subspace(self.observed, self.solver, stepped)

    def add(self, frame: ArrayLike | Frame, time: float | None = None, sigma: ArrayLike | None = None) -> None:
        """Fold a frame's values into the data, without a step. NaN or a mask marks a missing channel.

        A `time` shows gaps. `sigma` is this frame's standard deviation, or one for each value; it needs `Weighted`.
        """
        given = frame if isinstance(frame, Frame) else Frame(frame)  # type: ignore[arg-type]  # `Observed` converts them
        if sigma is not None:
            if not self.stream.takes_errors:
                raise InputError("a sigma for each frame needs Estimator(…, stream=dirgnm.Weighted())")
            name = f"frame {self.frames + 1}"
            size = len(as_numbers(given.values, name))
            errors = as_numbers(sigma if np.ndim(sigma) else np.full(size, sigma), f"the sigma of {name}", size)
            given = replace(given, errors=errors)
        self.receive(given if time is None else replace(given, time=time))

    def assimilate(
        self, frame: ArrayLike | Frame, time: float | None = None, sigma: ArrayLike | None = None
    ) -> Step | None:
        """Add a frame and take the dynamic step for it."""
        self.add(frame, time, sigma)
        return self.dynamic_step()

    def preview(self, frames: Iterable[ArrayLike | Frame], times: Iterable[float | None] | None = None) -> None:
        """Begin afresh with a look at a whole recording. Given again, each frame then draws on the later ones too."""
        if not self.stream.follows:
            raise InputError('smoothing needs tracking: method.schedule = "auto", and no [noise] key that turns it off')
        self.reset()
        self.stream.start_recording()
        for frame, when in zip(frames, repeat(None) if times is None else times, strict=False):
            self.add(frame, when)
        self.observed.require_values("smooth")
        self.stream.start_smoothing()
        self._rewind()

    def dynamic_step(self) -> Step | None:
        """A step on the data so far. None for the classical method, or while there are no values."""
        return self._step("dynamic") if self.method != "classical" and self.observed.has_values else None

    def classical_steps(self) -> Iterator[Step]:
        """Steps on the data of all frames until the stopping rule ends them; none for the dynamic method."""
        self.observed.require_values("invert")
        if self.method == "dynamic":
            if not self._confirm():
                self._step("dynamic")
            self.stop_reason = "frames"
        while self.stop_reason is None:
            if self.classical_count >= self.most_steps:
                self._confirm()
                self.stop_reason = "steps"
                return
            step = self._step("classical")
            self.classical_count += 1
            with together(self.comm):
                self.stop_reason = self.stop.verdict(step, self) if self.parametrisation.settled else None
            if self.stop_reason and not self._confirm():
                self.stop_reason = None
            if self.stop_reason == "converged" and is_unfitted(self) and self.solver.evidence(self.target()) < 1:
                self.stop_reason = "stagnation"  # it has only failed to leave u_0
            yield step

    def _confirm(self) -> bool:
        """Whether F at the estimate is the user's model. If it was not, it is now, and the steps must go on."""
        solver = self.solver
        with together(self.comm):
            if not (confirmed := self.operator.confirm(self.values)):
                solver.move_to(solver.deviation, solver.dual)
                solver.subproblem.expire()
        return confirmed

    def _step(self, phase: str) -> Step:
        self.phase = phase
        with together(self.comm):
            self.last = self.stepper.step(self, self.schedule, self.steps + 1, self.frames)
        self.steps = self.last.step
        self.judge.note_step(self)
        self.trail.note_estimate(self)
        return self.last

    @property
    def estimate(self) -> Any:
        """u as a new Function, or as a list of them if the start was a list."""
        return self.unknowns.like_start(self.values)

    @property
    def values(self) -> np.ndarray:
        """This rank's part of the estimate."""
        self.observed.raise_refusal()
        return self.solver.field_at(self.solver.deviation) if self.observed.has_values else self.unknowns.start

    @property
    def frames(self) -> int:
        """How many frames were received."""
        return self.observed.frames

    @property
    def alpha(self) -> float | None:
        """The α of the last step; None before the first."""
        return self.last.alpha if self.last else None

    # What the parts read, as `Progress`.

    @property
    def frames_in_mean(self) -> float:
        """The n of Z_n: the sum of the frames' weights."""
        return self.stream.weight or self.frames

    @property
    def change(self) -> float:
        """How far the last step was from leaving the estimate as it is."""
        return self.parametrisation.change(self.last) if self.last else np.inf

    def misfit(self) -> float:
        """‖F(u) − W‖_Y for the present estimate and data."""
        return self.target().misfit(self.solver.frame)

    def noise(self) -> float:
        """The misfit that noise alone would leave in the present data."""
        return self.target().noise

    def supported_alpha(self) -> float:
        """The α that the schedule's rule would choose now."""
        return self.stepper.supported_alpha()

    # What applications and runs read.

    @property
    def stepper(self) -> Stepper:
        """What takes the steps. It is made on first use, and again for each calibration, which may move u_0."""
        if self._stepper is None:
            start = self.observed.calibration.start
            solver = GaussNewton(self.operator, self.penalty, self.parametrisation, start, self.options)
            self._stepper = (ChangeStepper if self.measurement.shapes else Stepper)(solver, self.observed, self.rule)
        return self._stepper

    @property
    def solver(self) -> GaussNewton:
        """The holder of the iterate. Before the first frame it rests at the operator's u_0."""
        return self.stepper.solver

    def target(self) -> Target:
        """The data W of the next step, with their `ErrorModel` and their norm."""
        return self.stepper.target()

    def _parts(self) -> dict[str, Stateful]:
        """Those whose state goes with the iterate, by their names in a checkpoint."""
        named = {name: getattr(self, name) for name in ("penalty", "parametrisation", "schedule", "stop")}
        return named | {"rule": self.rule}
