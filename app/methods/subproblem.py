"""The linear problem of a step, solved with what earlier steps have left.

Consecutive steps differ little. An earlier spectrum G̃ preconditions G, and the last solution's defect
(G̃ − G) λ, added to r, makes G̃ stand in for G: both in the first guess and in the rules for α.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dirgnm.case.inference import Solver
from dirgnm.errors import InputError, NumericalError
from dirgnm.forward_models.parallel import total
from dirgnm.methods.krylov import DataSpaceSolver
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.rules import SpectralData
from dirgnm.methods.spectrum import Spectrum, decompose
from dirgnm.methods.weighting import Target

Choice = float | Callable[[SpectralData], float]  # α, or a rule for it

USUAL_ITERATIONS = 4
SKETCH_SLACK = 16  # a sketch that only preconditions may miss eigenvalues this many times α
MOST_ITERATIONS = 500
ROUNDING = 1e-12  # α against the largest eigenvalue, below which products with G are too inexact to iterate on
# A spectrum is too old to choose α by if it needs more iterations, or misjudges ‖x‖² by more than this.
MOST_ITERATIONS_FOR_A_RULE = 25
MOST_BIAS_FOR_A_RULE = 0.05


@dataclass
class Upkeep:
    """What the spectrum cost in products with G, and the products and steps since it was made."""

    cost: float = 0
    products: int = 0
    steps: int = 0
    due: bool = True
    bias: float = 0  # λᵀ (G̃ − G) λ / λᵀ G λ at the last solution

    def count(self, iterations: int) -> None:
        self.products += iterations
        self.steps += 1
        # A new spectrum pays once a step costs more than the average, or the excess has matched its cost.
        excess = self.products - USUAL_ITERATIONS * self.steps
        self.due = iterations > (self.cost + self.products) / self.steps or excess > self.cost


@dataclass
class Ceiling:
    """How far a rule may raise α from one step to the next.

    After an overshoot, the linearisation's error looks like noise, and a rule would go back to u_0 and
    overshoot again. On unchanged data the allowance shrinks, so that such a cycle dies out.
    """

    ratio: float = 0  # α / level at the last step
    decades: float = 0
    data_norm: float = -1

    def _allowance(self, target: Target) -> float:
        unchanged = abs(np.linalg.norm(target.values) - self.data_norm) <= 1e-11 * self.data_norm
        return 0.6 * self.decades if unchanged else 3.0

    def over(self, target: Target) -> float:
        return self.ratio * target.level * 10 ** self._allowance(target) or np.inf

    def note(self, alpha: float, target: Target) -> None:
        self.ratio, self.decades = alpha / target.level, self._allowance(target)
        self.data_norm = float(np.linalg.norm(target.values))


class Subproblem:
    def __init__(self, channels: int, options: Solver, comm: Any) -> None:
        self._krylov, self._options, self._comm = DataSpaceSolver(channels, comm), options, comm
        self.own = self._krylov.own
        self.spectrum = Spectrum(np.zeros(0), np.zeros((0, self.own.stop - self.own.start)), np.inf, 0, comm)
        self.defect = np.zeros(self.own.stop - self.own.start)
        self.upkeep, self.ceiling = Upkeep(), Ceiling()
        self.rebuilds = 0

    def solve(
        self, linear: Linearisation, data: np.ndarray, target: Target, choice: Choice, rtol: float
    ) -> tuple[np.ndarray, float, int]:
        """λ = (G + α)⁻¹ `data`, with α and the Krylov iterations."""
        own, spent = data[self.own], 0
        while True:
            if self.upkeep.due:
                self._rebuild(linear, self.spectrum.unresolved if callable(choice) else SKETCH_SLACK * choice)
            alpha = choice
            if callable(alpha):
                alpha = min(self.choose(linear, data, target, alpha), self.ceiling.over(target))
            most = MOST_ITERATIONS
            if self.upkeep.steps:  # an old spectrum is given up once it has cost as much as a new one
                most = max(2 * USUAL_ITERATIONS, int(self.spectrum.cost))
                most = min(most, MOST_ITERATIONS_FOR_A_RULE) if callable(choice) else most
            solution, iterations, converged = self._iterate(linear, own, alpha, rtol, most)
            spent += iterations
            if converged:
                break
            if not self.upkeep.steps and alpha < ROUNDING * self.spectrum.values[0]:
                solution = self.spectrum.solve(own, alpha)  # as good as it gets; the safeguard will judge it
                break
            if not self.upkeep.steps:
                raise NumericalError(
                    f"the Gauss-Newton system did not converge in {iterations} iterations at α = {alpha:.3g}; "
                    "check the options in [petsc], and the derivatives with dirgnm check"
                )
            self.upkeep.due = True
        self.upkeep.count(iterations)
        self.ceiling.note(alpha, target)
        self.defect = self.spectrum.times(solution, alpha) - own
        error, size = total(self._comm, [solution @ self.defect, solution @ (own - alpha * solution)])
        self.upkeep.bias = float(error / size) if size > 0 else 0.0
        return self._krylov.whole(solution), alpha, spent

    def choose(
        self, linear: Linearisation, data: np.ndarray, target: Target, rule: Callable[[SpectralData], float]
    ) -> float:
        """The rule's α, from a spectrum that reaches well below it."""
        # A sketch always falls short of G, so only an excess shows that it is old.
        if (self.upkeep.bias if self.spectrum.unresolved else abs(self.upkeep.bias)) > MOST_BIAS_FOR_A_RULE:
            self._rebuild(linear, self.spectrum.unresolved)
        while True:
            alpha = rule(self.spectral_data(data, target))
            if self.spectrum.unresolved <= alpha / 2 or self.spectrum.cost >= min(self._options.rank, len(data)):
                return alpha
            before = self.spectrum.cost
            self._rebuild(linear, max(alpha / 8, self.spectrum.unresolved / 16))
            if self.spectrum.cost <= before:
                return rule(self.spectral_data(data, target))

    def spectral_data(self, data: np.ndarray, target: Target) -> SpectralData:
        own = data[self.own] + self.defect
        coefficients = self.spectrum.coefficients(own)
        rest = float(total(self._comm, np.sum((own - coefficients @ self.spectrum.vectors) ** 2)))
        count = target.weighting.count
        return SpectralData(self.spectrum.values, coefficients**2, rest, count, target.level, target.level_is_guess)

    def _rebuild(self, linear: Linearisation, resolve: float) -> None:
        self.spectrum = decompose(linear, resolve, self._options.memory, self._options.rank)
        if not len(self.spectrum.values):
            raise InputError("the data do not depend on the unknown: the model needs a source or boundary values")
        self.defect = np.zeros_like(self.defect)
        self.upkeep = Upkeep(self.spectrum.cost, due=False)
        self.rebuilds += 1

    def _iterate(
        self, linear: Linearisation, own: np.ndarray, alpha: float, rtol: float, most: int
    ) -> tuple[np.ndarray, int, bool]:
        spectrum = self.spectrum
        guess = spectrum.solve(own + self.defect, alpha)
        # ‖residual‖² bounds how far the objective is from its least value, so it is measured against the
        # penalty α ‖x‖² = α λᵀ G λ, and not against ‖r‖², which is larger by many decades.
        penalty = alpha * np.sum(spectrum.values * spectrum.coefficients(guess) ** 2)
        load = float(total(self._comm, own @ own))
        rtol *= np.sqrt(penalty / load) if load > penalty else 1
        return self._krylov.solve(
            lambda vector: linear.gram(self._krylov.whole(vector)[None])[0, self.own] + alpha * vector,
            lambda vector: spectrum.solve(vector, alpha),
            own,
            guess,
            max(rtol, 1e-12),
            most,
        )
