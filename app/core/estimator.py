"""The three methods: hand over frames, take steps, read the estimate."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dirgnm.adjoint.operator import Operator
from dirgnm.core import checkpoint
from dirgnm.core.calibration import Calibration, Sensing
from dirgnm.core.caveats import about_the_misfit, about_the_steps
from dirgnm.core.lessons import teach
from dirgnm.core.observed import Observed
from dirgnm.core.state_file import read_state, write_state
from dirgnm.core.stepping import next_step
from dirgnm.core.stream import Stream
from dirgnm.core.tracked import Tracked
from dirgnm.errors import InputError
from dirgnm.methods.posterior import Posterior
from dirgnm.methods.quick import QuickSteps
from dirgnm.methods.rules import Rule
from dirgnm.methods.schedules import AutoSchedule, Schedule
from dirgnm.methods.step import GaussNewton
from dirgnm.methods.stopping import STOP_MESSAGES, Stop
from dirgnm.methods.subproblem import Choice, Effort
from dirgnm.methods.weighting import Target
from dirgnm.noise.recording import Recording
from dirgnm.numerics.garbage import make_room_for_estimator
from dirgnm.numerics.parallel import together
from dirgnm.priors.joint import joint_parametrisation, joint_penalty
from dirgnm.priors.parametrisation import Parametrisation
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.stateful import State
from dirgnm.steps import Step

log = logging.getLogger("dirgnm")

DEFAULT_STEPS = 40


class Estimator:
    """Estimates u from frames Y_n = F(u) + noise, by iteratively regularized Gauss-Newton steps

        x⁺ = argmin_v ½ ‖F(u) + F'[u] (v − x) − W‖²_Y + (α/2) ‖v‖²_X,    u = u_0 + x.

    Under MPI, every rank makes the same calls with the same frames.

    Args:
        operator: F and u_0, as from `differentiate`.
        penalty: ‖·‖_X; a list of them for several unknowns.
        parametrisation: another function u(x), such as `Bounded`; a list, which may hold None, for several unknowns.
        stream: makes W of the frames. Default: `Tracked()`, which only reports motion unless α follows the data.
        schedule: gives α. Default: `AutoSchedule()`.
        stop: ends the classical steps. Default: the one that suits the schedule.
        method: "dynamic" takes a step for each frame, "classical" takes steps after the last, and "hybrid" both.
        steps: the most classical steps.
        effort: the tolerance and the memory of the linear solves.
        sensing: internal.
    """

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
        effort: Effort | None = None,
        sensing: Sensing | None = None,
    ) -> None:
        if method not in ("classical", "dynamic", "hybrid"):
            raise InputError(f'method must be "classical", "dynamic" or "hybrid", not {method!r}')
        self.operator, self.unknowns, self.comm = operator, operator.unknowns, operator.comm
        self.penalty = joint_penalty(penalty, self.unknowns)
        self.parametrisation = joint_parametrisation(parametrisation, self.unknowns)
        self.schedule = schedule or AutoSchedule()
        self.stream = stream or Tracked(adaptive=self.schedule.automatic)
        self.stop = stop or self.schedule.default_stop()
        self.method, self.most_steps, self.effort = method, steps, effort or Effort()
        self.sensing = sensing or Sensing(lambda _: Calibration(self.unknowns.start))
        usual = "misfit" if self.parametrisation.sharp else "likelihood"
        usual = usual if isinstance(self.penalty, GaussianPrior) else "lepskii"
        self.rule = Rule(self.schedule.rule or usual, self.schedule.tau)
        with together(self.comm):
            self.frame_size = operator.frame_size
        make_room_for_estimator(self.comm, self.unknowns.count, self.frame_size)
        self._fresh = [(part, part.state()) for part in checkpoint.tuning(self).values()]
        self.reset()

    def reset(self) -> None:
        """Forget the frames and the steps, for another target."""
        if isinstance(self.stream, Tracked):
            self.stream.hindsight = None
        self._rewind()

    def _rewind(self) -> None:
        self.observed = Observed(self.stream, self.sensing, self.frame_size)
        if isinstance(self.stream, Tracked) and self.sensing.noise:
            self.stream.expect_noise(*self.sensing.noise)
        self.phase, self.steps, self.classical_count = "dynamic", 0, 0
        self.stop_reason: str | None = None
        self._carried: tuple[np.ndarray, np.ndarray] | None = None
        self._return_to_start()

    def _return_to_start(self) -> None:
        self.last: Step | None = None
        for made_for_the_start in ("solver", "quick"):
            vars(self).pop(made_for_the_start, None)
        for part, state in self._fresh:
            part.restore(state)

    def add(self, frame: ArrayLike, time: float | None = None) -> None:
        """Fold a frame into the data, without a step. NaN marks a missing channel. A `time` shows gaps."""
        with together(self.comm):
            self._teach_stream()
            if self.observed.add(frame, time):
                self._return_to_start()
            if isinstance(self.stream, Tracked) and self.stream.hindsight and not self.stream.informed:
                self._teach_stream()  # even the first frame draws on others
        self.classical_count, self.stop_reason = 0, None

    def assimilate(self, frame: ArrayLike, time: float | None = None) -> Step | None:
        """Add a frame and take the dynamic step for it."""
        self.add(frame, time)
        return self.dynamic_step()

    def preview(self, frames: Iterable[ArrayLike], times: Iterable[float | None] | None = None) -> None:
        """Begin afresh with a look at a whole recording. Given again, each frame then draws on the later ones too."""
        if not (isinstance(self.stream, Tracked) and self.stream.follows):
            raise InputError('smoothing needs tracking: method.schedule = "auto", and no [noise] key that turns it off')
        self.reset()
        self.stream.recording = Recording(self.frame_size)
        for frame, when in zip(frames, repeat(None) if times is None else times, strict=False):
            self.add(frame, when)
        self._require_values("smooth")
        self.stream.hindsight = self.stream.look_back()
        self._rewind()

    def dynamic_step(self) -> Step | None:
        """A step on the data so far. None for the classical method, or while there are no values."""
        return self._step("dynamic") if self.method != "classical" and self.observed.has_values else None

    def classical_steps(self) -> Iterator[Step]:
        """Steps on the data of all frames until the stopping rule ends them; none for the dynamic method."""
        self._require_values("invert")
        if self.method == "dynamic":
            self.stop_reason = "frames"
        while self.stop_reason is None:
            if self.classical_count >= self.most_steps:
                self.stop_reason = "steps"
                return
            step = self._step("classical")
            self.classical_count += 1
            with together(self.comm):
                self.stop_reason = self.stop.verdict(step, self) if self.parametrisation.settled else None
            unfitted = self.stop_reason == "converged" and any(about_the_misfit(self, step))
            if unfitted and self.solver.evidence(self.target()) < 1:  # it has only failed to leave u_0
                self.stop_reason = "stagnation"
            yield step

    def finish(self) -> list[Step]:
        """Take all the classical steps, and log the `caveats` as warnings. More frames may follow."""
        steps = list(self.classical_steps())
        for caveat in self.caveats():
            if self.comm.rank == 0:
                log.warning("dirgnm: %s", caveat)
        return steps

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
        """How many were received."""
        return self.observed.frames

    @property
    def alpha(self) -> float | None:
        """Of the last step."""
        return self.last.alpha if self.last else None

    @property
    def stop_message(self) -> str | None:
        """Why the classical steps ended, in words, and whether the data are left unfitted. None until they have."""
        if self.stop_reason is None:
            return None
        own = self.stop.message if self.stop_reason == self.stop.reason else None
        why = own or STOP_MESSAGES.get(self.stop_reason, "The stopping rule was met.")
        return " ".join([why, *(about_the_misfit(self, self.last) if self.last else ())])

    def caveats(self) -> list[str]:
        """What to distrust in the data and the estimate, a few sentences each."""
        self._require_values("judge")
        fit = [*about_the_steps(self, self.last), *about_the_misfit(self, self.last)] if self.last else []
        return [*self.observed.caveats(), *fit]

    def posterior(self) -> Posterior | None:
        """The Laplace approximation about the estimate. None unless every prior is Gaussian and a step was taken."""
        if not isinstance(self.penalty, GaussianPrior) or self.last is None:
            return None
        with together(self.comm):
            alpha = self.schedule.prior_alpha(self)
            return Posterior(self.solver, self.target(), self.penalty, alpha, self.effort.memory)

    def save(self, path: str | Path) -> None:
        """Write a checkpoint: all that the next step depends on. The file appears whole or not at all."""
        write_state(Path(path), self.state(), self.unknowns)

    def restore(self, path: str | Path) -> None:
        """Go on from a checkpoint of the same problem, on any number of ranks. `frames` tells how far it had come."""
        self.take_up(self.read(Path(path)))

    # What the parts read, as `Progress`.

    @property
    def frames_in_mean(self) -> float:
        return self.stream.weight or self.frames

    @property
    def change(self) -> float:
        return self.parametrisation.change(self.last) if self.last else np.inf

    def misfit(self) -> float:
        return self.solver.misfit(self.target())

    def noise(self) -> float:
        return self.target().noise

    def supported_alpha(self) -> float:
        choice, target = self.supported_choice(), self.target()
        if not callable(choice):
            return choice
        linear = self.solver.linearise(target)
        return self.solver.subproblem.choose(linear, self.solver.linear_data(linear, target), target, choice)

    # The rest is internal.

    @cached_property
    def solver(self) -> GaussNewton:
        """Made after the first frame, which may settle u_0."""
        start = self.observed.calibration.start
        solver = GaussNewton(self.operator, self.penalty, self.parametrisation, start, self.effort)
        if self._carried:
            (deviation, dual), self._carried, target = self._carried, None, self.observed.target()
            solver.move_to(deviation, dual)
            if solver.misfit(target) > solver.misfit(target, solver.frame_at_start):
                solver.move_to(0 * deviation, 0 * dual)
        return solver

    def _go_on_with_other_channels(
        self, frames: int, steps: int, iterate: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        """The operator and `sensing` have them already. What was learnt of the noise is lost, and x is kept."""
        vars(self.operator).pop("frame_size", None)
        self.frame_size = self.operator.frame_size
        self._rewind()
        self.observed.frames, self.steps, self._carried = frames, steps, iterate

    @cached_property
    def quick(self) -> QuickSteps:
        return QuickSteps(self.solver, self.effort.memory)

    def _teach_stream(self) -> None:
        if isinstance(self.stream, Tracked) and self.observed.has_values and self.stream.wants_lesson:
            stepped = self.last is not None and self.last.frames == self.frames
            used = np.broadcast_to(self.sensing.used, self.frame_size)
            teach(self.stream, self.observed, self.solver, self.effort, used, stepped)

    def target(self) -> Target:
        before = self.observed.weighting
        target = self.observed.target()
        if target.weighting is not before:
            self.solver.subproblem.age.due = True
        return target

    def _require_values(self, action: str) -> None:
        self.observed.raise_refusal()
        if not self.observed.has_values:
            raise InputError(f"there is nothing to {action}: no frame with a value has come")

    def supported_choice(self) -> Choice:
        return self.solver.tempered_alpha(self.target()) if self.rule.name == "misfit" else self.rule

    def _step(self, phase: str) -> Step:
        self.phase = phase
        self.last = next_step(self)
        self.steps = self.last.step
        return self.last

    def state(self) -> dict[str, Any]:
        self._require_values("save")
        return checkpoint.state_of(self)

    def read(self, path: Path) -> State:
        return read_state(path, self.unknowns)

    def take_up(self, state: State) -> None:
        """Become what `state()` described; or, if that fails, a fresh estimator."""
        self._rewind()
        try:
            with together(self.comm):
                checkpoint.restore(self, state)
        except InputError:
            self._rewind()
            raise

    def verify(self, state: State) -> None:
        checkpoint.compare_numbers(self, state)
