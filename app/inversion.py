"""The three methods: hand over frames, take steps, read the estimate."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from dirgnm.case.load import as_case
from dirgnm.case.schema import Case
from dirgnm.eit.segmentation import segment
from dirgnm.errors import InputError
from dirgnm.forward_models.observation import set_values
from dirgnm.methods.posterior import Posterior
from dirgnm.methods.schedules import AutoSchedule, Schedule
from dirgnm.methods.step import GaussNewton, Outcome
from dirgnm.methods.subproblem import Choice
from dirgnm.methods.weighting import Target
from dirgnm.observed import Observed
from dirgnm.priors.parametrisation import LevelSet, next_transition
from dirgnm.priors.penalty import GaussianPrior
from dirgnm.problem.problem import Problem
from dirgnm.problem.raster import Raster

CHANGED_TARGET = 2  # new data raise the misfit by this factor: a level set's edges then begin wide again
RAPID_PROGRESS = 0.35  # while steps remove this share of the misfit, objects may still appear: edges stay wide
STILL_WIDE = 0.15
MISFIT_AS_CHANGE = 5
LEAST_EVIDENCE = 60  # the χ² by which an estimate must beat u_0 to show objects


@dataclass(frozen=True)
class Step:
    """What one Gauss-Newton step did. `misfit` is ‖F(u) − W‖_Y after it, and `noise` what noise alone leaves."""

    step: int
    phase: str
    frames: int
    alpha: float
    misfit: float
    noise: float
    iterations: int
    length: float
    seconds: float
    progress: float = 0.0
    transition: float | None = None  # of a level set


class Inversion:
    """One inversion. Under MPI, every rank makes the same calls with the same frames."""

    def __init__(self, case: Case | str | Path, overrides: Mapping[str, Any] | None = None, comm: Any = None) -> None:
        self.case = as_case(case, overrides)
        self.problem = Problem(self.case, comm)
        self.observed = Observed(self.problem)
        auto = self.case.method.schedule == "auto"
        self.schedule = (AutoSchedule if auto else Schedule)(self.case.method, self.case.rule)
        self.last: Step | None = None
        self.classical_count = 0
        self.stop_reason: str | None = None

    @property
    def frame_size(self) -> int:
        return self.problem.frame_size

    def add(self, frame: ArrayLike) -> None:
        """Fold a frame into the mean, without a step. NaN marks a missing channel."""
        self.observed.add(frame)
        self.classical_count, self.stop_reason = 0, None

    def reset(self) -> None:
        """Forget the frames and the steps, for another target. The mesh and the reference's calibration stay."""
        self.observed.forget()
        self.last, self.classical_count, self.stop_reason = None, 0, None
        vars(self).pop("solver", None)

    def assimilate(self, frame: ArrayLike) -> Step | None:
        """Add a frame and take the dynamic step for it."""
        self.add(frame)
        return self.dynamic_step()

    def dynamic_step(self) -> Step | None:
        """A step on the mean so far, with α_n. None for the classical method, or while there are no values."""
        if self.case.method.name == "classical" or not self.observed.has_values:
            return None
        return self._step("dynamic", self.schedule.dynamic(self.observed.average.weight))[0]

    def classical_steps(self) -> Iterator[Step]:
        """Steps on the mean of all frames until the stopping rule ends them; none for the dynamic method."""
        if not self.observed.has_values:
            raise InputError("there is nothing to invert: no frame with a value has come")
        if self.case.method.name == "dynamic":
            self.stop_reason = "frames"
        while self.stop_reason is None:
            if self.classical_count >= self.schedule.most_steps:
                self.stop_reason = "steps"
                return
            restarts = self.case.method.name == "classical" and not self.classical_count
            step, outcome = self._step("classical", self.schedule.classical(None if restarts else self.alpha))
            self.classical_count += 1
            if step.transition == self.case.prior.transition:
                # A level-set function drifts on where it makes no difference, so the misfit may end the steps too.
                outcome = replace(outcome, change=min(outcome.change, MISFIT_AS_CHANGE * abs(outcome.progress)))
            if step.transition in (None, self.case.prior.transition):
                self.stop_reason = self.schedule.stop_reason(outcome, step.noise, self.supported_alpha)
            yield step

    def finish(self) -> list[Step]:
        """Take all the classical steps."""
        return list(self.classical_steps())

    @property
    def alpha(self) -> float | None:
        return self.last.alpha if self.last else None

    @property
    def values(self) -> np.ndarray:
        """This rank's part of the estimate."""
        return self.solver.field if self.observed.has_values else self.problem.mean

    @property
    def estimate(self) -> Any:
        """A copy of the estimate, as a Firedrake Function."""
        return set_values(fd.Function(self.problem.space, name="estimate"), self.values)

    def image(self) -> dict[str, np.ndarray]:
        """The estimate on a grid of pixels, with the keys of `image.npz`."""
        return {**self.raster.axes, "estimate": self.raster.image(self.values)}

    def labels(self) -> np.ndarray:
        """On the pixels of `image`: 1 for objects below u_0, 2 for those above, else 0."""
        if self.last is None or self.solver.evidence(self.target()) < LEAST_EVIDENCE:
            return np.zeros(self.raster.inside.shape, dtype=np.uint8)
        deviation = self.raster.image(self.values - self.observed.calibration.mean)
        return segment(deviation, self.case.prior.materials, conducts=self.problem.layout is not None)

    def drift(self) -> dict[str, Any]:
        """How the background and the contacts have changed since the calibration, where the case allows for it."""
        if not self.observed.calibration.unknowns:
            return {}
        return self.observed.nuisance_estimates(self.target(), self.solver.frame)

    @cached_property
    def raster(self) -> Raster:
        return Raster(self.problem)

    @cached_property
    def solver(self) -> GaussNewton:
        """Made after the first frame, which may settle u_0."""
        problem, recentre = self.problem, self.case.method.step == "levenberg-marquardt"
        parametrisation = problem.parametrisation(
            self.observed.calibration.mean, self.last.transition if self.last else None
        )
        return GaussNewton(problem.operator, problem.penalty, parametrisation, self.case.solver, recentre)

    def supported_alpha(self) -> float:
        """The α that the case's rule would choose now."""
        target = self.target()
        if self.case.rule == "misfit":
            return self.solver.tempered_alpha(target)
        linear = self.solver.linearise(target)
        return self.solver.subproblem.choose(
            linear, self.solver.linear_data(linear, target), target, self.schedule.rule
        )

    def posterior(self) -> Posterior | None:
        """None unless the prior is Matérn and a step was taken."""
        prior = self.problem.penalty
        if not isinstance(prior, GaussianPrior) or self.last is None:
            return None
        target, spectrum = self.target(), self.solver.subproblem.spectrum
        linear, level = self.solver.linearise(target), self.solver.error_level(target)
        return Posterior(linear, prior, spectrum, self.last.alpha, level, self.case.solver.memory)

    def target(self) -> Target:
        before = self.observed.weighting
        target = self.observed.target()
        if target.weighting is not before:
            self.solver.subproblem.upkeep.due = True
        return target

    def _step(self, phase: str, choice: Choice) -> tuple[Step, Outcome]:
        solver, started = self.solver, time.perf_counter()
        target = self.target()
        if callable(choice) and self.last and self.case.method.step == "levenberg-marquardt":
            # These steps never undo each other, so their 1 / α add up. This keeps the sum near the rule's.
            choice = self.supported_alpha() * (self.last.step + 1)
        elif callable(choice) and self.case.rule == "misfit":
            choice = solver.tempered_alpha(target)
        transition = self._sharpen(target)
        outcome = solver.step(target, choice, self.case.solver.rtol / (100 if phase == "classical" else 1))
        self.last = Step(
            step=self.last.step + 1 if self.last else 1,
            phase=phase,
            frames=self.observed.average.frames,
            alpha=outcome.alpha,
            misfit=outcome.misfit,
            noise=target.noise,
            iterations=outcome.iterations,
            length=outcome.length,
            seconds=time.perf_counter() - started,
            progress=outcome.progress,
            transition=transition,
        )
        return self.last, outcome

    def _sharpen(self, target: Target) -> float | None:
        solver, last, level_set = self.solver, self.last, self.solver.parametrisation
        if not isinstance(level_set, LevelSet):
            return None
        if last is None or solver.misfit(target) > CHANGED_TARGET * max(last.misfit, target.noise):
            transition = next_transition(None, self.case.prior.transition)
        elif last.progress > RAPID_PROGRESS and level_set.transition > STILL_WIDE:
            transition = level_set.transition
        else:
            transition = next_transition(level_set.transition, self.case.prior.transition)
        if transition != level_set.transition or (last and last.progress > RAPID_PROGRESS):
            level_set.transition = transition
            solver.move_to(solver.deviation, solver.dual)
            solver.subproblem.upkeep.due = True  # du/dx has changed too much for the old spectrum
        return transition
