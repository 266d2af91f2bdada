"""`Estimator`: hand over frames, take steps, read the estimate. It runs the classical, dynamic and hybrid methods."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dirgnm.adjoint.operator import Operator
from dirgnm.core.calibration import Calibration, MeasurementModel
from dirgnm.core.caveats import about_alpha, about_the_misfit, is_unfitted, usual_criteria
from dirgnm.core.checks import Check
from dirgnm.core.electrodes import ElectrodeScreen
from dirgnm.core.held_results import Names, named_fields, plain_fields, results_of
from dirgnm.core.judge import Judge
from dirgnm.core.observed import Observed
from dirgnm.core.sampled import gaussian_stand_in, posterior_options, sampled, with_intervals_criterion
from dirgnm.core.state_file import read_state, write_state
from dirgnm.core.stepping import Stepper
from dirgnm.core.stream import Stream
from dirgnm.core.subspace import update_signal_subspace
from dirgnm.core.tracked import Tracked
from dirgnm.core.trail import Trail
from dirgnm.data.frame import Frame
from dirgnm.errors import InputError
from dirgnm.methods.error_model import Target
from dirgnm.methods.laplace import Laplace, PriorDraws
from dirgnm.methods.linear_problem import LinearProblem, informed_basis
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.patterns import error_patterns
from dirgnm.methods.posterior import Interval, Posterior
from dirgnm.methods.rules import Rule
from dirgnm.methods.schedules import AutoSchedule, Schedule
from dirgnm.methods.step import GaussNewton
from dirgnm.methods.stopping import STOP_MESSAGES, Stop
from dirgnm.methods.subproblem import SolverOptions
from dirgnm.numerics.garbage import make_room_for_estimator
from dirgnm.numerics.parallel import together
from dirgnm.priors.joint import joint_parametrisation, joint_penalty
from dirgnm.priors.parametrisation import Parametrisation
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.results.quantity import Quantity
from dirgnm.results.results import Results
from dirgnm.sampling.draws import Draws
from dirgnm.sampling.sampler import Monitor
from dirgnm.stateful import Split, State, Stateful, under, widened, within
from dirgnm.steps import Step

log = logging.getLogger("dirgnm")

DEFAULT_STEPS = 40
SAME = 1e-5  # the relative difference up to which two models, or two penalties, count as the same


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
        effort: `SolverOptions`, with the tolerance and the memory of the linear solves.
        measurement: an application's calibration, channels and data norm. By default, frames are F's outputs.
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
        self._prior_draws: PriorDraws | None = None
        self.criteria = usual_criteria()
        self._stand_in: GaussianPrior | None = None
        self.posterior_keys: dict[str, Any] = {}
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

    def add(self, frame: ArrayLike | Frame, time: float | None = None) -> None:
        """Fold a frame's values into the data, without a step. NaN marks a missing channel. A `time` shows gaps."""
        given = frame if isinstance(frame, Frame) else Frame(frame)  # type: ignore[arg-type]  # `Observed` converts them
        self.receive(given if time is None else replace(given, time=time))

    def assimilate(self, frame: ArrayLike | Frame, time: float | None = None) -> Step | None:
        """Add a frame and take the dynamic step for it."""
        self.add(frame, time)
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

    def append_channels(self, operator: Operator, measurement: MeasurementModel | None = None) -> None:
        """Go on with an `operator` whose outputs are the present ones and then more, as if those had been NaN so far.

        The estimate stays, and so does all that the stream has learnt. The operator may be the present one, changed.
        A `measurement` that names channels must be replaced too.
        """
        if self.stream.is_smoothing():
            raise InputError("a smoothed recording must have all its channels from its first frame")
        size, start = self._size_of(operator), self.solver.start
        with together(self.comm):
            ours, theirs = self.solver.frame_at_start[: self.frame_size], operator.evaluate(start)[: self.frame_size]
            if size < self.frame_size or (self.observed.has_values and _differ(theirs, ours)):
                raise InputError(f"the first {self.frame_size} outputs of the new operator are not those of the old")
            state = {name: each.values if isinstance(each, Split) else each for name, each in self._state().items()}
            self.operator, self.measurement, self.frame_size = operator, measurement or self.measurement, size
            self._restore(state)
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
        if operator.unknowns.count != self.unknowns.count:
            raise InputError(f"the new operator has {operator.unknowns.count} unknowns, and not {self.unknowns.count}")
        with suppress(AttributeError):
            del operator.frame_size  # which may be cached from before a change
        with together(self.comm):
            return operator.frame_size

    def carry_over(self, frames: int, steps: int, iterate: tuple[np.ndarray, np.ndarray] | None) -> None:
        """Begin afresh, but count on from `frames` and `steps`, and try `iterate`, x and C⁻¹ x, on the next frame."""
        judge = self.judge
        self._rewind()
        self.observed.frames, self.steps, self._carried, self.judge = frames, steps, iterate, judge

    def dynamic_step(self) -> Step | None:
        """A step on the data so far. None for the classical method, or while there are no values."""
        return self._step("dynamic") if self.method != "classical" and self.observed.has_values else None

    def classical_steps(self) -> Iterator[Step]:
        """Steps on the data of all frames until the stopping rule ends them; none for the dynamic method."""
        self.observed.require_values("invert")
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
            if self.stop_reason == "converged" and is_unfitted(self) and self.solver.evidence(self.target()) < 1:
                self.stop_reason = "stagnation"  # it has only failed to leave u_0
            yield step

    def _step(self, phase: str) -> Step:
        self.phase = phase
        with together(self.comm):
            self.last = self.stepper.step(self, self.schedule, self.steps + 1, self.frames)
        self.steps = self.last.step
        self.judge.note_step(self)
        self.trail.note_estimate(self)
        return self.last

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
        """How many frames were received."""
        return self.observed.frames

    @property
    def alpha(self) -> float | None:
        """The α of the last step; None before the first."""
        return self.last.alpha if self.last else None

    @property
    def stop_message(self) -> str | None:
        """Why the classical steps ended, in words, and whether the data are left unfitted. None until they have."""
        if self.stop_reason is None:
            return None
        own = self.stop.message if self.stop_reason == self.stop.reason else None
        why = own or STOP_MESSAGES.get(self.stop_reason, "The stopping rule was met.")
        return " ".join([why, *about_the_misfit(self)])

    def caveats(self) -> list[str]:
        """What to distrust in the data and the estimate, a few sentences each."""
        self.observed.require_values("judge")
        return self.judge.with_failures(self, self.observed.caveats() + about_alpha(self) + about_the_misfit(self))

    def checks(self) -> list[Check]:
        """How the frames so far have fared in each of the `criteria`."""
        return self.judge.checks(self)

    @property
    def trusted(self) -> bool:
        """Whether there is an estimate, and it passes every check. Earlier frames may have failed."""
        return self.last is not None and not any(self.judge.failures(self).values())

    @property
    def noise_source(self) -> str:
        """Where the noise level comes from: "frames", "default", "stated", or "raised" if the fit overruled that."""
        source = self.measurement.noise_source() or self.stream.describe().source
        return "raised" if source == "stated" and self.judge.noise_is_raised(self) else source

    def posterior(
        self,
        method: str | None = None,
        *,
        prior: Penalty | Sequence[Penalty] | None = None,
        checkpoint: str | Path | None = None,
        monitor: Monitor | None = None,
        **keys: Any,
    ) -> Laplace | Draws | None:
        """The posterior about the estimate. None unless it has a Gaussian prior and a step was taken.

        It leaves the estimate as it is, and the check "intervals" judges it until the next step. Ask it for
        `predictions` and `change_since` before that step.

        Args:
            method: "laplace", "refit" or "hamiltonian". Default: the case's, or else the first.
            prior: Gaussian priors that stand in for penalties which are not, from now on.
            checkpoint: a file that keeps the draws as they are made. A later call goes on from it.
            monitor: a run's way to show and stop the draws.
            keys: the other keys of a case's `[posterior]`, such as `draws`.
        """
        options = posterior_options(self.posterior_keys | keys | ({"method": method} if method else {}))
        if prior is not None:
            self._stand_in = gaussian_stand_in(prior, self.unknowns)
        if (laplace := self.laplace()) is None:
            return None
        path = Path(checkpoint) if checkpoint else None
        posterior = sampled(self, laplace, options, path, monitor or Monitor()) if options.count else laplace
        self.criteria = with_intervals_criterion(self, posterior)
        return posterior

    def laplace(self, solving: bool = True) -> Laplace | None:
        """The `posterior` by the method "laplace". Without `solving`, it trusts the linear model as far as its mean."""
        if (prior := self.gaussian_prior()) is None or self.last is None:
            return None
        with together(self.comm):
            solver, target = self.solver, self.observed.whitened_target()
            slope = self.parametrisation.slope(solver.start, solver.deviation)
            linear = Linearisation(self.operator, prior, target.weighting, slope)
            given = (solver.deviation, solver.frame, solver.field_at, solver.options, self.parametrisation.sharp)
            problem, spectrum = LinearProblem(linear, target, *given), solver.subproblem.spectrum
            is_ours = prior is self.penalty and self.measurement.weighted and len(spectrum.values)
            if self._prior_draws is None or self._prior_draws.prior is not prior:
                self._prior_draws = PriorDraws(prior)
            found = Laplace(problem, self._prior_draws, informed_basis(problem, spectrum if is_ours else None))
            return found.recentred(solver.frame_elsewhere) if solving else found

    def error_patterns(self, laplace: Laplace) -> ErrorPatterns:
        """How the errors of the estimate go together, at this rank's values of all unknowns."""
        is_ours = self.last and laplace.prior is self.penalty and self.measurement.weighted
        return error_patterns(laplace, self.last.net_alpha if self.last and is_ours else None, self.observed.scatter())

    def gaussian_prior(self) -> GaussianPrior | None:
        """The prior of the posterior: the penalty if that is Gaussian, or else what stands in for it."""
        return self.penalty if isinstance(self.penalty, GaussianPrior) else self._stand_in

    def copy_on(self, comm: Any) -> "Estimator | None":
        """A fresh estimator of the same problem on other ranks; None, since a script has built this one."""
        return None

    def effective_values(self, posterior: Posterior) -> list[Interval]:
        """For each unknown, the uniform value that would give most nearly the same readings.

        It is the mean of u, weighted by what the data see, and so far more certain than u at any one point.
        """
        with together(self.comm):
            weighting, slices = self.observed.whitened_target().weighting, self.unknowns.slices
            uniform = np.zeros((len(slices), len(self.unknowns.start)))
            for row, own in zip(uniform, slices, strict=True):
                row[own] = 1
            fitting = np.linalg.pinv(weighting.apply(self.operator.tangent(uniform))).T
            return [posterior.weighted_sum(row) for row in self.operator.adjoint(weighting.transposed(fitting))]

    def predictions(self, posterior: Posterior | None = None) -> Interval:
        """The readings that the estimate predicts, with the interval of a new one; also for blank channels."""
        if (posterior := posterior or self.laplace()) is None:
            raise InputError("predictions with intervals need Gaussian priors, and a step")
        with together(self.comm):
            value, low, high = posterior.predictions(self.observed.variance_of_a_frame()).mapped(self.observed.as_read)
        used = self.measurement.used  # the others are left out because the model cannot give them
        return Interval(value, np.where(used, low, np.nan), np.where(used, high, np.nan))

    def results(
        self, name: Names = None, unit: str | Sequence[str] = "", intervals: bool | Posterior = True
    ) -> Results:
        """The `Results` so far, whole on every rank. Later steps do not change them.

        They hold the latest estimate, and up to 1,000 evenly spaced ones since the start or `restore`. A frame has
        a band if it was the latest when results with `intervals` were asked for.

        Args:
            name: what the unknown is called, or its `Quantity`; a list for several.
            unit: its unit, or a list. One such as "ln m/s" says that it is a logarithm, which is then undone.
            intervals: whether to find them, which takes as long as `posterior()`; or the posterior to take them from.
        """
        return results_of(self, named_fields(self, name, unit), intervals)

    def fields(self) -> list[Quantity]:
        """What each unknown is to the user."""
        return plain_fields(self.unknowns.names)

    def quantities(
        self, posterior: Posterior | None = None, fields: list[Quantity] | None = None
    ) -> dict[str, tuple[Interval, str]]:
        """The numbers of the summary's `quantities`, each with its interval and its unit."""
        if (posterior := posterior or self.laplace()) is None:
            return {}
        pairs = zip(fields or self.fields(), self.overall_values(posterior), strict=True)
        return {field.name: (value.mapped(field.of), field.units) for field, value in pairs}

    def overall_values(self, posterior: Posterior) -> list[Interval]:
        """One number for each unknown: its mean over the mesh."""
        return [posterior.mean_over(unknown=index) for index in range(len(self.unknowns.slices))]

    def describe(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """What `results` show beyond the estimates: further keys of the summary, and the places that pictures mark."""
        return {}, {}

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
            self._stepper = Stepper(solver, self.observed, self.rule)
        return self._stepper

    @property
    def solver(self) -> GaussNewton:
        """The holder of the iterate. Before the first frame it rests at the operator's u_0."""
        return self.stepper.solver

    def target(self) -> Target:
        """The data W of the next step, with their `ErrorModel` and their norm."""
        return self.stepper.target()

    # Checkpoints. `state_file.py` is their form on disk.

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

    def _parts(self) -> dict[str, Stateful]:
        """Those whose state goes with the iterate, by their names in a checkpoint."""
        named = {name: getattr(self, name) for name in ("penalty", "parametrisation", "schedule", "stop")}
        return named | {"rule": self.rule.discrepancy}

    def _solvers(self) -> dict[str, Any]:
        """By their names in a checkpoint, in the order in which they can be restored."""
        return {"quick": self.stepper.quick, "iterate": self.solver, "solver": self.solver.subproblem}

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
            raise InputError(f"cannot resume: the checkpoint's frames have {size} values, and not {self.frame_size}")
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
