"""`ChangeStepper`: fits the first survey as it is, and each later one by its difference from that.

The estimate is u = u_0 + c + x. The solver's x, under the usual prior, is the ground at the baseline. The change c has
a prior of its own, and moves the solver's start. What the baseline has left unfitted of each reading is taken off the
later ones, so that the errors which all surveys share cancel. See docs/changes.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import Any, cast

import numpy as np

from dirgnm.core.observed import Observed
from dirgnm.core.stated import Surveyed
from dirgnm.core.stepping import Stepper
from dirgnm.errors import NumericalError
from dirgnm.methods.change import CHANGE, ChangeFit, Differences, Learnt, fit_change, root_of_errors
from dirgnm.methods.laplace import PRIOR_DRAWS, SAMPLE_STREAM
from dirgnm.methods.outliers import OUTLYING, inflation_for
from dirgnm.methods.posterior import Interval
from dirgnm.methods.rules import Rule
from dirgnm.methods.schedules import Schedule
from dirgnm.methods.spectrum import BLOCK
from dirgnm.methods.step import STEP, GaussNewton, Outcome
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import on_root, total
from dirgnm.priors.shapes import Shapes
from dirgnm.results.patterns import DEVIATIONS
from dirgnm.stateful import AtNodes, State, Stateful, padded
from dirgnm.steps import Progress, Step


@dataclass(frozen=True)
class BaselineSettings:
    """When the baseline is revised, when steps give in, and what a band holds beyond the posterior. All empirical."""

    new_share: float = 0.05  # of a survey's readings, that must be new …
    surprise: float = 1.5  # … and typically so many stated errors from their predictions
    patience: int = 3  # steps, after which what the linear model misses of a reading counts as its error
    bent_share: float = 0.05  # of the readings' variances, that this may make up in the last step
    edges: float = 0.3  # of the change's differences between nearby nodes: how far off it may be where it has edges
    blur: float = 0.05  # of the change itself


BASELINE = BaselineSettings()


class Change(Stateful):
    """The baseline, and the latest change since.

    Attributes:
        frame: the number of frames that the baseline had; 0 while there is none.
        baseline: the solver's x and C⁻¹ x there.
        offsets: what the model leaves of each reading in every survey; NaN for one that has not come.
        heights: those of the shapes; empty until a survey has followed the baseline.
        variance: of the change at this rank's values, with `draws` of its errors, which have a variance of 1.
        revised: what new readings have since added to the baseline's x.
    """

    def __init__(self, solver: GaussNewton) -> None:
        self._solver, self._origin, size = solver, solver.start, len(solver.start)
        self.frame, self.baseline, self.offsets = 0, np.zeros((2, size)), np.full(len(solver.frame), np.nan)
        self.heights, self.learnt = np.zeros(0), cast(Learnt | None, None)
        self.variance, self.draws, self.revised = np.zeros(size), np.zeros((0, size)), np.zeros(size)

    @property
    def field(self) -> np.ndarray:
        """c, at this rank's values."""
        return self._solver.start - self._origin

    def band(self) -> Interval:
        """Return the change of u at this rank's values. Its limits hold what was `revised`, and need a baseline."""
        solver = self._solver
        slope = solver.parametrisation.slope(solver.start, solver.deviation)
        value = solver.field_at(solver.deviation) - solver.parametrisation.field(self._origin, solver.deviation)
        reach = DEVIATIONS * slope * np.sqrt(self.variance + self.revised**2) if self.frame else np.nan
        return Interval(value, value - reach, value + reach)

    def put(self, heights: np.ndarray, field: np.ndarray) -> None:
        """Make `field` the change, and solve the PDE there."""
        self.heights, self._solver.start = heights, self._origin + field
        self._solver.move_to(self._solver.deviation, self._solver.dual)

    def state(self) -> dict[str, Any]:
        """All of it, for a checkpoint."""
        fields = {name: AtNodes(getattr(self, name)) for name in ("baseline", "variance", "draws", "revised")}
        learnt = self.learnt._asdict() if self.learnt else {}
        whole = {"frame": self.frame, "offsets": self.offsets, "heights": self.heights}
        return whole | learnt | fields | {"start": AtNodes(self._solver.start)}

    def restore(self, state: State) -> None:
        """Continue from a `state()`, before the solver does. Channels that it lacks have not come."""
        for name in ("frame", "heights", "baseline", "variance", "draws", "revised"):
            setattr(self, name, state[name])
        self.offsets, self._solver.start = padded(state["offsets"], len(self.offsets), np.nan), state["start"]
        self.learnt = Learnt(state["weights"], state["noise"]) if "weights" in state else None


class ChangeStepper(Stepper):
    """Takes the steps of a stream of surveys, whose `MeasurementModel` has the `shapes` of a change."""

    change: Change

    def __init__(self, solver: GaussNewton, observed: Observed, rule: Rule) -> None:
        super().__init__(solver, observed, rule)
        self.change, self._comm, self._stream = Change(solver), solver.operator.comm, cast(Surveyed, observed.stream)

    @cached_property
    def _shapes(self) -> Shapes:
        assert self._observed.measurement.shapes
        return self._observed.measurement.shapes()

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
                change.offsets = self._residual()
            return step
        assert progress.last
        misfit, (done, outlying) = self.target().misfit(self.solver.frame), self._follow(is_dynamic)
        residual = self._residual()
        if is_dynamic and self._is_news(residual):
            before = self.solver.deviation
            step = super().step(progress, schedule, number, frames)
            change.revised = change.revised + self.solver.deviation - before
            change.offsets = self._residual()
            return replace(step, seconds=perf_counter() - started)
        if is_dynamic:  # a new reading gets its offset; so does one whose earlier value was the outlier
            mended = outlying & (np.abs(residual) < np.abs(change.offsets)) & self._stream.present
            change.offsets = np.where(np.isnan(change.offsets) | mended, residual, change.offsets)
        self._weigh(residual)
        target, self.settled, last = self.target(), done.linear, progress.last
        now = target.misfit(self.solver.frame)
        figures = {"length": done.length, "change": done.change, "descended": done.descended, "iterations": 0}
        figures |= {"misfit": now, "noise": target.noise, "progress": 1 - now / misfit if misfit else 0.0}
        return replace(
            last, step=number, phase=progress.phase, frames=frames, seconds=perf_counter() - started, **figures
        )

    def _residual(self) -> np.ndarray:
        """What the estimate leaves of each reading, or NaN."""
        target = self.target()
        return np.where(np.isfinite(target.errors.noise), target.values - self.solver.frame, np.nan)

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

    @event("Change")
    def _follow(self, repeated: bool) -> tuple[Outcome, np.ndarray]:
        """Take Gauss-Newton steps on the change until the linear model holds. Also returns which are outliers."""
        change, shapes, solver, target = self.change, self._shapes, self.solver, self.target()
        used = np.isfinite(change.offsets + target.errors.noise)
        wanted, stated = (target.values - change.offsets)[used], self._stream.errors[used] ** 2
        stale, viewed = np.maximum(target.errors.noise[used] - stated, 0), shapes.in_view
        change.heights = change.heights if len(change.heights) else np.zeros(np.count_nonzero(viewed))
        inflation = np.ones(len(wanted)) if self._observed.measurement.robust else None
        bent = np.zeros(len(wanted))  # squares of what the linear model has lately missed, as near a reading's zero
        for count in range(1, solver.options.repeats + 1 if repeated else 2):
            responses = self._responses()[:, used]
            values = wanted - solver.frame[used] + change.heights @ responses[viewed]
            data = Differences(responses[viewed], values, stated, stale + bent)
            fit = on_root(self._comm, lambda: fit_change(data, shapes.parts[viewed], change.learnt, inflation))  # noqa: B023
            change.learnt, inflation = fit.learnt, None if inflation is None else fit.inflation
            done = self._line_search(fit, data, wanted, used)
            if not done.length or (done.linear and np.mean(bent / fit.variances) <= BASELINE.bent_share):
                break
            if done.length < 1 or count >= BASELINE.patience:
                bent = bent / 4 + (wanted - solver.frame[used] - values + change.heights @ data.responses) ** 2
        self._find_errors(fit, responses)
        outlying = np.zeros(len(used), dtype=bool)
        outlying[used] = fit.inflation > OUTLYING
        return done, outlying

    def _responses(self) -> np.ndarray:
        """`[shape, channel]`: how each shape changes the frame, at the estimate."""
        solver, shapes, operator = self.solver, self._shapes, self.solver.operator
        linear = solver.linearise(self.target().weighting)
        if operator.holds_jacobian and len(solver.frame) <= linear.rows_within(solver.options.memory):
            return shapes.responses(operator.raw_jacobian().T, linear.slope)
        rows, size = shapes.matrix.T.tocsr(), 9 * BLOCK
        return np.vstack([linear.changes(rows[at : at + size].toarray()) for at in range(0, len(shapes.parts), size)])

    def _field_of(self, heights: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(self._shapes.parts))
        whole[self._shapes.in_view] = heights
        return self._shapes.matrix @ whole

    def _line_search(self, fit: ChangeFit, data: Differences, wanted: np.ndarray, used: np.ndarray) -> Outcome:
        """Go as far towards the `fit` as lowers its objective."""
        change, solver = self.change, self.solver
        origin, field = change.heights, change.field
        before, proposal = fit.objective(origin, wanted - solver.frame[used]), self._field_of(fit.heights)
        for length in (*0.5 ** np.arange(STEP.most_halvings + 1), 0.0):
            heights = origin + length * (fit.heights - origin)
            try:
                with np.errstate(all="ignore"):
                    change.put(heights, field + length * (proposal - field))
                    after = fit.objective(heights, wanted - solver.frame[used])
            except NumericalError:
                after = np.inf
            if after < before or (length == 1 and after <= before * (1 + STEP.rise_allowed)):
                break
        left = data.values - fit.heights @ data.responses
        missed, allowed = (np.sum(each**2 / fit.variances) for each in (wanted - solver.frame[used] - left, left))
        moved, size = (solver.operator.unknowns.squares(each)[0] for each in (proposal - field, proposal))
        size += solver.operator.unknowns.squares(solver.deviation)[0]
        done = Outcome(0.0, 0.0, float(np.sqrt(moved / (size + moved + 1e-300))), 0.0, 0, float(length), after < before)
        return done._replace(linear=bool(length == 1 and missed <= STEP.linear_enough**2 * max(allowed, len(left) / 2)))

    def _find_errors(self, fit: ChangeFit, responses: np.ndarray) -> None:
        """A part that the data do not show is not known to be absent, and no edge is known to be where it seems."""
        change, shapes = self.change, self._shapes
        prior = np.full(len(shapes.parts), CHANGE.unseen**2 * fit.typical)
        prior[shapes.in_view] += fit.prior
        root = on_root(self._comm, lambda: root_of_errors(responses, fit.variances, prior))
        white = np.random.default_rng((SAMPLE_STREAM, 0, 2)).standard_normal((PRIOR_DRAWS, len(root)))
        variance, field = shapes.variance(root.T @ root), change.field
        change.draws = white @ root @ shapes.matrix.T / np.sqrt(variance + 1e-300)
        change.variance = variance + BASELINE.edges**2 * shapes.roughness(field) + (BASELINE.blur * field) ** 2
