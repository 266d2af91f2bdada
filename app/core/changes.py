"""`ChangeStepper`: fits the first survey as it is, and each later one by its difference from that.

The estimate is u = u_0 + c + x. The solver's x, under the usual prior, is the ground at the baseline. The change c has
a prior of its own, and moves the solver's start. What the baseline has left unfitted of each reading is taken off the
later ones, so that the errors which all surveys share cancel. See docs/internals/surveys.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any, NamedTuple, cast

import numpy as np

from dirgnm.adjoint.cells import LocalMeans
from dirgnm.core.baseline import SurveyChange
from dirgnm.core.checks import Criterion
from dirgnm.core.differences import Differences
from dirgnm.core.observed import Observed
from dirgnm.core.stated import Surveyed
from dirgnm.core.stepping import Stepper
from dirgnm.methods.change import ChangeFit, ChangeProblem
from dirgnm.methods.laplace import PRIOR_DRAWS
from dirgnm.methods.outliers import OUTLYING, inflation_for
from dirgnm.methods.rules import Rule
from dirgnm.methods.schedules import Schedule
from dirgnm.methods.spectrum import BLOCK
from dirgnm.methods.step import GaussNewton, Outcome, backtrack
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import on_root, total
from dirgnm.priors.shapes import Shapes
from dirgnm.steps import Progress, Step


@dataclass(frozen=True)
class BaselineSettings:
    """When the baseline is revised, when steps end, and what a band holds beyond the posterior. All empirical."""

    new_share: float = 0.05  # of a survey's readings, that must be new …
    surprise: float = 1.5  # … and typically so many stated errors from their predictions
    afresh: float = 0.25  # of the readings' changes, that must be new for the variances to be learnt afresh
    linear: float = 0.4  # of the residual: what the linear model may miss of the last step
    chord: float = 0.2  # of a step: what it may miss, for the next to keep its Jacobian
    most_halvings: int = 4  # in the line search
    edges: float = 0.42  # of the change's differences between nearby nodes: how far off it may be where it has edges


BASELINE = BaselineSettings()


class _Responses(NamedTuple):
    """How each shape changes the `frame`, as `[shape, channel]`."""

    frame: np.ndarray
    rows: np.ndarray


class ChangeStepper(Stepper):
    """Takes the steps of a stream of surveys, whose `MeasurementModel` has the `shapes` of a change."""

    change: SurveyChange

    def __init__(self, solver: GaussNewton, observed: Observed, rule: Rule) -> None:
        super().__init__(solver, observed, rule)
        self.change, self._comm, self._stream = (
            SurveyChange(solver),
            solver.operator.comm,
            cast(Surveyed, observed.stream),
        )
        self._kept: _Responses | None = None

    @cached_property
    def _shapes(self) -> Shapes:
        assert self._observed.measurement.shapes
        return self._observed.measurement.shapes()

    @cached_property
    def _means(self) -> LocalMeans:
        return LocalMeans(self.solver.operator.unknowns.spaces[0])

    def expect_frame(self) -> bool:
        """Undo any classical steps on the baseline, so that a resumed run has the one that its series shows."""
        change, solver = self.change, self.solver
        if not (change.frame and self._stream.averages):
            return False
        self._stream.averages = False
        if moved := bool(total(self._comm, not np.array_equal(solver.deviation, change.baseline[0]))):
            solver.move_to(*change.baseline)
        return moved

    def step(self, progress: Progress, schedule: Schedule, number: int, frames: int) -> Step:
        """Take step `number`: as usual up to the first dynamic one's frame, and then on the change alone."""
        change, is_dynamic, started = self.change, progress.phase == "dynamic", perf_counter()
        if self._stream.averages:
            step = super().step(progress, schedule, number, frames)
            if is_dynamic:
                change.frame, change.baseline = frames, np.array([self.solver.deviation, self.solver.dual])
                self._take_offsets()
            return step
        last = progress.last
        assert last
        if change.settled_at == frames and not is_dynamic:  # so the last survey is fitted as every other one is
            self.settled = True
            return replace(last, step=number, phase=progress.phase, change=0.0, progress=0.0, iterations=0, seconds=0.0)
        misfit = self.target().misfit(self.solver.frame)
        done, outlying = self._follow(is_dynamic, is_new=last.frames < frames)
        residual = self._residual()
        if is_dynamic and self._is_news(residual):
            return replace(self._revise(progress, schedule, number, frames), seconds=perf_counter() - started)
        if is_dynamic:  # a new reading gets its offset; so does one whose earlier value was the outlier
            mended = outlying & (np.abs(residual) < np.abs(change.offsets)) & self._stream.present
            self._take_offsets(np.isnan(change.offsets) | mended)
        self._weigh(residual)
        target, self.settled = self.target(), done.linear
        now, change.settled_at = target.misfit(self.solver.frame), frames if done.linear else 0
        figures = {"length": done.length, "change": done.change, "descended": done.descended, "iterations": 0}
        figures |= {"misfit": now, "noise": target.noise, "progress": 1 - now / misfit if misfit else 0.0}
        return replace(
            last, step=number, phase=progress.phase, frames=frames, seconds=perf_counter() - started, **figures
        )

    def _revise(self, progress: Progress, schedule: Schedule, number: int, frames: int) -> Step:
        """Fit the baseline anew under the present change. The offsets take the rest, and leave none to fit."""
        change, before = self.change, self.solver.deviation
        self.quick.expire()  # its Jacobian is from before the change
        step = super().step(progress, schedule, number, frames)
        change.revised = change.revised + self.solver.deviation - before
        change.linearised, change.settled_at = np.zeros(0), frames
        self._take_offsets()
        return step

    def _residual(self) -> np.ndarray:
        """What the estimate leaves of each reading, or NaN."""
        target = self.target()
        return np.where(np.isfinite(target.errors.noise), target.values - self.solver.frame, np.nan)

    def _take_offsets(self, which: np.ndarray | bool = True) -> None:
        change = self.change
        change.offsets = np.where(which, self._residual(), change.offsets)
        change.first = np.where(which, self.target().values, change.first)

    def _is_news(self, residual: np.ndarray) -> bool:
        """Whether new readings show that the baseline is wrong."""
        present = self._stream.present
        new = present & np.isnan(self.change.offsets)
        if new.sum() <= BASELINE.new_share * present.sum():
            return False
        return bool(np.median(np.abs(residual / self._stream.errors)[new]) > BASELINE.surprise)

    def _weigh(self, residual: np.ndarray) -> None:
        """Give the verdict and the intervals the outliers among the readings themselves."""
        observed = self._observed
        if observed.measurement.robust:
            scaled, ones = residual / np.sqrt(self.target().errors.noise), np.ones(observed.size)
            observed.inflate(inflation_for(np.nan_to_num(scaled), 0 * ones, ones, np.isfinite(scaled)))
        self.solver.subproblem.expire()

    @event("SurveyChange")
    def _follow(self, repeated: bool, is_new: bool) -> tuple[Outcome, np.ndarray]:
        """Step on the change: once, or if `repeated`, until the linear model holds. Also returns the outliers.

        `is_new` says that no step has seen this survey.
        """
        change, solver, target, measurement = self.change, self.solver, self.target(), self._observed.measurement
        used = np.isfinite(change.offsets + target.errors.noise)
        differences = Differences(measurement.scale, target.values, change.first, change.offsets, used)
        stated = self._stream.errors[used] ** 2
        stale = np.maximum(target.errors.noise[used] - stated, 0)
        inflation = np.ones(len(stated)) if measurement.robust else None
        change.heights = change.heights if len(change.heights) else np.zeros(len(self._shapes.parts))
        if is_new and differences.unfitted_share(solver.frame) > BASELINE.afresh:
            change.learnt = None  # or a crust that has grown would be held to its former thickness
        for _ in range(solver.options.repeats if repeated else 1):
            is_fresh = not (repeated and len(change.linearised))
            kept = self._responses_at(change.heights if is_fresh else change.linearised)
            responses = kept.rows.compress(used, axis=1)
            responses *= differences.slope(kept.frame)
            problem = ChangeProblem(self._shapes, responses, stated, stale, change.first[used].round(6))
            values = differences.residual(solver.frame) + change.heights @ responses
            fit = on_root(self._comm, partial(problem.fit, values, change.learnt, inflation))
            change.learnt, inflation = fit.learnt, None if inflation is None else fit.inflation
            done = self._move_towards(fit, differences, values - fit.heights @ responses)
            if done.linear or (is_fresh and not done.length):
                break
        self._find_errors(on_root(self._comm, partial(problem.errors, fit)))
        outlying = np.zeros(len(used), dtype=bool)
        outlying[used] = fit.inflation > OUTLYING
        return done, outlying

    def _responses_at(self, heights: np.ndarray) -> _Responses:
        """The responses at these `heights`: the kept ones, or else new ones, as after a resume. The change stays."""
        change, now = self.change, self.change.heights
        if self._kept is None or not np.array_equal(heights, change.linearised):
            self._put(heights)
            change.linearised, self._kept = heights, _Responses(self.solver.frame, self._responses())
            self._put(now)
        return self._kept

    def _put(self, heights: np.ndarray) -> None:
        if heights is not self.change.heights:
            self.change.put(heights, self._shapes.matrix @ heights)

    def _responses(self) -> np.ndarray:
        solver, shapes, operator = self.solver, self._shapes, self.solver.operator
        linear = solver.linearise(self.target().weighting)
        if operator.holds_jacobian and len(solver.frame) <= linear.rows_within(solver.options.memory):
            return shapes.responses(operator.raw_jacobian().T, linear.slope)
        rows, size = shapes.matrix.T.tocsr(), 9 * BLOCK
        return np.vstack([linear.changes(rows[at : at + size].toarray()) for at in range(0, len(shapes.parts), size)])

    def _move_towards(self, fit: ChangeFit, differences: Differences, left: np.ndarray) -> Outcome:
        """Go as far as lowers the `fit`'s objective. `left` is the residual that the linear model promises."""
        change, solver, squares = self.change, self.solver, self.solver.operator.unknowns.squares
        origin, field, before = change.heights, change.field, differences.residual(solver.frame)

        def objective_at(length: float) -> float:
            self._put(origin + length * (fit.heights - origin))
            return fit.objective(change.heights, differences.residual(solver.frame))

        length, descent = backtrack(objective_at, fit.objective(origin, before), 0.0, BASELINE.most_halvings)
        if not length:
            self._put(origin)
        missed, allowed, promised = (
            np.sum(each**2 / fit.variances) for each in (differences.residual(solver.frame) - left, left, before - left)
        )
        if length < 1 or missed > BASELINE.chord**2 * promised:
            change.linearised = np.zeros(0)
        linear = bool(length == 1 and missed <= BASELINE.linear**2 * max(allowed, len(left) / 2))
        proposal = self._shapes.matrix @ fit.heights
        moved, size = squares(proposal - field)[0], squares(proposal)[0] + squares(solver.deviation)[0]
        return Outcome(0.0, 0.0, float(np.sqrt(moved / (size + moved + 1e-300))), 0.0, 0, length, descent > 0, linear)

    def _find_errors(self, heights: np.ndarray) -> None:
        """From draws of the errors of the `heights`. To those it adds that no edge is known to be where it seems."""
        change, field, draws = self.change, self.change.field, self._shapes.fields(heights)
        variance = np.mean(draws**2, axis=0)
        change.draws = draws[:PRIOR_DRAWS] / np.sqrt(variance + 1e-300)
        change.variance = variance + BASELINE.edges**2 * self._roughness(field)

    def _roughness(self, field: np.ndarray) -> np.ndarray:
        """The mean square by which a `field` differs about each of its values, as far as two cells."""
        mean, square = self._means.of(self._means.of(np.column_stack([field, field**2]))).T
        return np.maximum(square - 2 * mean * field + field**2, 0)


def _unsettled(estimator: Any) -> str | None:
    """Such a change can be far off although it fits the readings."""
    change, frames = estimator.stepper.change, estimator.last.frames
    if not change.frame or frames in (change.frame, change.settled_at):
        return None
    return (
        "The steps ended before the change since the baseline had settled, so it may be far off. Raise method.repeats."
    )


SETTLED = Criterion("change", _unsettled, "Each survey's change has settled.", "any step")
