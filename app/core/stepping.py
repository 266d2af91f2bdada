"""`Stepper`: takes an estimator's steps. It finds each one's α, chooses a quick or a full step, and repeats it."""

from time import perf_counter

import numpy as np

from dirgnm.core.baseline import SurveyChange
from dirgnm.core.observed import Observed
from dirgnm.errors import InputError
from dirgnm.methods.discrepancy import tempered_alpha
from dirgnm.methods.error_model import Target
from dirgnm.methods.quick import QuickSteps
from dirgnm.methods.rules import Rule
from dirgnm.methods.scales import learn_weights
from dirgnm.methods.schedules import Schedule
from dirgnm.methods.step import GaussNewton, Outcome
from dirgnm.methods.subproblem import Choice
from dirgnm.steps import Progress, Step

MOST_REWEIGHINGS = 8  # classical steps, after which the outliers keep their weights unless the model has bent
FIRST_CHANGE = 0.05  # later estimates are compared with the first, so that one is repeated until it changes by less
FORCING = 0.3  # of the last classical step's change: the next one's tolerance, where a schedule gives α
LITTLE_PROGRESS = 0.1  # of the misfit
NO_PROGRESS = 1e-4  # of the misfit


class Stepper:
    """Moves the iterate of `solver` towards the data of `observed`. It lasts as long as their calibration."""

    change: SurveyChange | None = None  # since a baseline, where a subclass fits that

    def __init__(self, solver: GaussNewton, observed: Observed, rule: Rule) -> None:
        self.solver, self.quick, self._observed, self._rule = solver, QuickSteps(solver), observed, rule
        self.settled = False  # whether a further step on the same data would hardly lower the last one's misfit

    def target(self) -> Target:
        """The present data. If their norm has changed, the solver's spectrum becomes due for renewal."""
        before = self._observed.weighting
        target = self._observed.target()
        if target.weighting is not before:
            self.solver.subproblem.expire()
        return target

    def expect_frame(self) -> bool:
        """Prepare for a further frame. Returns whether that has moved the estimate."""
        return False

    def supported_alpha(self) -> float:
        """The α that the rule would choose now."""
        target = self.target()
        choice = self._supported_choice(target)
        return (
            self.solver.subproblem.choose(*self.solver.linear_problem(target), target, choice)
            if callable(choice)
            else choice
        )

    def _supported_choice(self, target: Target) -> Choice:
        return tempered_alpha(target, self.solver.frame) if self._rule.name == "misfit" else self._rule

    def step(self, progress: Progress, schedule: Schedule, number: int, frames: int) -> Step:
        """Take step `number`, in the phase of `progress`. A dynamic one is repeated until it has settled."""
        last, started, iterations = progress.last, perf_counter(), 0
        for _ in range(self.solver.options.repeats if progress.phase == "dynamic" else 1):
            target, done = self._attempt(progress, schedule)
            iterations += done.iterations
            done = done._replace(change=0.0) if self._is_idle(target, done) else done
            settled = done.linear and (last is not None or done.change <= FIRST_CHANGE)
            # A value at the threshold can lose and regain its weight for ever, and take α with it.
            held = done.linear and schedule.automatic and progress.classical_count >= MOST_REWEIGHINGS
            if (held or not self._reweigh(done)) and (settled or not done.length):
                break
        if progress.phase == "dynamic" and self._observed.stream.moving:
            self._rule.remember()
        self.settled = done.linear or done.progress < LITTLE_PROGRESS
        net_alpha = 1 / (1 / last.net_alpha + 1 / done.alpha) if last and schedule.recentres else done.alpha
        fields = done._replace(iterations=iterations)._asdict()
        del fields["linear"], fields["residual"]
        seconds = perf_counter() - started
        return Step(number, progress.phase, frames, noise=target.noise, seconds=seconds, net_alpha=net_alpha, **fields)

    def _is_idle(self, target: Target, done: Outcome) -> bool:
        """Where u_0 fits as well as any u, x is next to nothing, and an outlier's new weight changes all of it."""
        is_still = self._observed.measurement.robust and abs(done.progress) < NO_PROGRESS
        return is_still and abs(self.solver.evidence(target)) < 1

    def _reweigh(self, done: Outcome) -> bool:
        """By what the linear problem has left, since the model's curvature makes no outlier."""
        solver = self.solver
        if not self._observed.measurement.robust:
            return False
        changed = self._observed.reweigh(done.residual, solver.subproblem.spectrum, done.alpha / (1 - solver.damping))
        if changed:
            solver.subproblem.expire()
        return changed

    def _attempt(self, progress: Progress, schedule: Schedule) -> tuple[Target, Outcome]:
        solver, target, options = self.solver, self.target(), self.solver.options
        # After a jump the old picture is a worse start than none: its objects hide what lies in their place.
        if self._observed.stream.moving and not self.quick.nearly_linear and solver.fall_back_to_start(target):
            self.quick.begin_again()
        alpha = schedule.alpha(progress)
        if alpha is not None and not 0 < alpha < np.inf:
            raise InputError(f"the schedule gave α = {alpha}, which is not a positive number")
        choice = self._supported_choice(target) if alpha is None else float(alpha)
        if solver.parametrisation.advance(progress):
            solver.move_to(solver.deviation, solver.dual)
            solver.subproblem.expire()  # du/dx has changed too much for the old spectrum
        if schedule.automatic and learn_weights(solver, target, progress):
            self.quick.expire()
        if progress.phase == "classical":
            return target, solver.step(target, choice, self._classical_rtol(progress, alpha), schedule.recentres)
        plain = alpha is None and not schedule.recentres and not self._observed.measurement.robust
        if plain and self.quick.possible:
            return target, self.quick.step(target, choice, options.rtol)
        return target, solver.step(
            target, choice, options.rtol, schedule.recentres, surrogate=solver.operator.lagging_pays
        )

    def _classical_rtol(self, progress: Progress, alpha: float | None) -> float:
        """While a schedule moves the estimate, a step need only be exact beside that, as in inexact Newton methods.

        That pays where the spectrum is only a sketch, so that a step takes many iterations. A penalty or an edge that
        follows x would carry a step's error on.
        """
        options, pays = self.solver.options, self.solver.subproblem.spectrum.unresolved > 0 and self.solver.smooth
        moved = progress.change if progress.classical_count and alpha is not None and pays else 0.0
        return options.classical_rtol or float(np.clip(FORCING * moved, options.rtol / 100, options.rtol))
