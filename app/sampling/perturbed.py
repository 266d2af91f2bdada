"""One fit to perturbed data, about a perturbed prior mean: the randomized maximum likelihood method.

    x = x₀ + argmin_y ‖F(u(x₀ + y)) − (W + ε)‖²_Y + α ‖y‖²_X,    with x₀ drawn from the prior, and ε from the noise.

For a linear model and α = σ² that is an exact draw of the posterior. A penalty that is not quadratic, such as total
variation, stays the penalty, while x₀ comes from the Gaussian prior that stands in for it. The draws then scatter as
such a fit would about truths from that prior.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dirgnm.errors import NumericalError
from dirgnm.methods.rules import Rule
from dirgnm.methods.step import GaussNewton
from dirgnm.numerics.parallel import total
from dirgnm.priors.parametrisation import Parametrisation
from dirgnm.sampling.density import Density
from dirgnm.stateful import Split
from dirgnm.steps import Step

REFIT_STREAM = 6  # keeps the perturbations unrelated to other uses of the same seed


@dataclass(frozen=True)
class RefitSettings:
    """How exactly a draw is fitted. All are empirical; see `benchmarks/sampling.py`."""

    rtol: float = 0.02  # of a step's linear solve, against the size of y: a fiftieth of each mode's spread
    descent: float = 3e-3  # of the objective, against its penalty, below which the steps have converged
    most_steps: int = 50


REFIT = RefitSettings()


class Refit(NamedTuple):
    """A draw of x as this rank's values, its frame, and the steps that it took: infinite if they did not converge."""

    deviation: np.ndarray
    frame: np.ndarray
    steps: float


class _Shifted(Parametrisation):
    """u(x₀ + y), as a function of y."""

    def __init__(self, inner: Parametrisation, shift: np.ndarray) -> None:
        self.inner, self.shift, self.sharp = inner, shift, inner.sharp

    def field(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        return self.inner.field(start, self.shift + deviation)

    def slope(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        return self.inner.slope(start, self.shift + deviation)


class Refitter:
    """Makes the draws of a `density`, each from the same start. It is the `Progress` that a parametrisation reads."""

    method, phase, frames_in_mean, change = "classical", "classical", 1.0, np.inf

    def __init__(self, density: Density) -> None:
        self._density, self._target, fit = density, density.target, density.fit
        self._shifted = _Shifted(fit.parametrisation, np.zeros_like(fit.start))
        penalty = density.prior if fit.penalty.quadratic else fit.penalty
        self._solver = GaussNewton(fit.operator, penalty, self._shifted, fit.start, replace(fit.options, damping=0.0))
        subproblem, (linear, data) = self._solver.subproblem, self._linear_problem(self._shifted.shift)
        self._alpha = density.target.variance
        if not fit.penalty.quadratic:  # such a penalty has no variance to weigh against the noise's
            self._alpha = subproblem.choose(linear, data, density.target, Rule("likelihood", 1))
        subproblem.solve(linear, data, density.target, self._alpha, REFIT.rtol)
        self._prepared = {
            key: each.values if isinstance(each, Split) else each for key, each in subproblem.state().items()
        }
        self.last: Step | None = None
        self.classical_count = 0

    def misfit(self) -> float:
        """‖F(u) − W‖_Y for the present draw and its data."""
        return self._target.misfit(self._solver.frame)

    def noise(self) -> float:
        """The misfit that the noise and its perturbation would leave."""
        return np.sqrt(2) * self._target.noise

    def supported_alpha(self) -> float:
        """The α of every step."""
        return self._alpha

    def draw(self, seed: tuple[int, ...], stopping: Callable[[Any], bool]) -> Refit | None:
        """Return the draw of that `seed`, or None if `stopping` said so before a step."""
        fit, target = self._density.fit, self._density.target
        white = np.random.default_rng((REFIT_STREAM, *seed, 3)).standard_normal(len(target.values))
        self._target = replace(target, values=target.values + target.weighting.undone(np.sqrt(target.variance) * white))
        self._solver.subproblem.restore(self._prepared)
        kept = deepcopy(fit.parametrisation.state())
        try:
            with np.errstate(all="ignore"):
                self._begin(self._density.prior.draw((REFIT_STREAM, *seed)))
                return self._converge(stopping)
        finally:
            fit.parametrisation.restore(kept)

    def _linear_problem(self, shift: np.ndarray) -> tuple[Any, np.ndarray]:
        """J at the estimate, and the data that J y is to fit."""
        fit, penalty = self._density.fit, self._solver.penalty
        penalty.reweight(fit.deviation, fit.dual)
        linear, frame = self._density.linearised(penalty)
        return linear, self._target.residual(frame) + linear.tangent((fit.deviation - shift)[None])[0]

    def _begin(self, shift: np.ndarray) -> None:
        """Start from the draw of the linearised problem."""
        linear, data = self._linear_problem(shift)
        image = self._solver.subproblem.solve(linear, data, self._target, self._alpha, REFIT.rtol)[1]
        self._shifted.shift = shift
        for share in (1.0, 0.5, 0.0):
            with suppress(NumericalError):
                return self._solver.move_to(share * image.deviation, share * image.dual)
        raise NumericalError(
            "the model has no solution at a draw of the prior. Give prior.bounds, or take the coefficient's logarithm "
            "as the unknown, or lower posterior.scale"
        )

    def _converge(self, stopping: Callable[[Any], bool]) -> Refit | None:
        solver, inner, comm = self._solver, self._shifted.inner, self._solver.operator.comm
        self.last, steps = None, np.inf
        for self.classical_count in range(REFIT.most_steps):
            if stopping(comm):
                return None
            if inner.advance(self):
                solver.move_to(solver.deviation, solver.dual)
            solver.dual = solver.penalty.reweight(solver.deviation, solver.dual)
            before = self.misfit() ** 2 + self._alpha * total(comm, solver.deviation @ solver.dual)
            try:
                done = solver.step(self._target, self._alpha, REFIT.rtol)
            except NumericalError:  # one wild draw must not cost all the others
                break
            penalty = self._alpha * total(comm, solver.deviation @ solver.dual)
            counted = (self.classical_count + 1, self.phase, 1, self._alpha, done.misfit, self.noise())
            self.last = Step(*counted, done.iterations, done.length, 0.0, done.progress, done.change, done.descended)
            if inner.settled and before - done.misfit**2 - penalty < REFIT.descent * (penalty + self._target.variance):
                steps = self.last.step
                break
        return Refit(self._shifted.shift + solver.deviation, solver.frame, steps)
