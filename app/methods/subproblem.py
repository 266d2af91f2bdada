"""The linear problem of a step, solved with what earlier steps have left.

Consecutive steps differ little. An earlier spectrum G̃ preconditions G, and the last solution's defect
(G̃ − G) λ, added to r, makes G̃ stand in for G: both in the first guess and in the rules for α.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dirgnm.errors import InputError, NumericalError
from dirgnm.methods.error_model import Target
from dirgnm.methods.linearisation import Image, Linearisation, Products
from dirgnm.methods.rules import Rule
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.methods.spectrum import Spectrum, decompose
from dirgnm.numerics.krylov import DataSpaceSolver
from dirgnm.numerics.parallel import total
from dirgnm.stateful import ByChannel, State, Stateful, padded

Choice = float | Rule  # α, or a rule for it

USUAL_ITERATIONS = 4
SKETCH_SLACK = 16  # a sketch that only preconditions may miss eigenvalues this many times α
MOST_ITERATIONS = 500
ROUNDING = 1e-12  # α against the largest eigenvalue, below which products with G are too inexact to iterate on
# A spectrum is too old to choose α by if it needs more iterations, or misjudges ‖x‖² by more than this.
MOST_ITERATIONS_FOR_A_RULE = 25
MOST_BIAS_FOR_A_RULE = 0.05


@dataclass(frozen=True)
class SolverOptions:
    """How exactly, and in how much memory, the linear problems are solved."""

    rtol: float = 3e-2  # bounds a dynamic step's relative error; classical ones get down to a hundredth of it
    memory: float = 2.0  # GB over all ranks for a stored Jacobian; beyond it none is stored
    rank: int = 1024  # the most eigenvectors kept when there are many observations
    quick: bool = True  # dynamic steps whose α follows the rule may reuse that Jacobian
    classical_rtol: float | None = None  # in place of that
    repeats: int = 1  # the most steps for one frame; they end once the linear model has held
    damping: float = 0.0  # the share of a step's penalty that is on the distance from the last iterate


Effort = SolverOptions  # its released name


@dataclass
class SpectrumAge(Stateful):
    """What the spectrum cost in products with G, and the products and steps since it was made."""

    STORED = ("cost", "products", "steps", "due", "bias")

    cost: float = 0.0
    products: int = 0
    steps: int = 0
    due: bool = True
    bias: float = 0.0  # λᵀ (G̃ − G) λ / λᵀ G λ at the last solution

    def count(self, iterations: int) -> None:
        """Count a step of so many Krylov `iterations`, and decide whether a new spectrum is due."""
        iterations = max(iterations, 1)  # or a single one would soon count as more than the average
        self.products += iterations
        self.steps += 1
        # A new spectrum pays once a step costs more than the average, or the excess has matched its cost.
        excess = self.products - USUAL_ITERATIONS * self.steps
        self.due = iterations > (self.cost + self.products) / self.steps or excess > self.cost


@dataclass
class AlphaLimit(Stateful):
    """How far a rule may raise α from one step to the next.

    After an overshoot, the linearisation's error looks like noise, and a rule would go back to u_0 and
    overshoot again. On unchanged data the allowance shrinks, so that such a cycle dies out.
    """

    STORED = ("ratio", "decades", "data_norm")

    ratio: float = 0.0  # α / variance at the last step
    decades: float = 0.0
    data_norm: float = -1.0

    def _allowance(self, target: Target) -> float:
        unchanged = abs(np.linalg.norm(target.values) - self.data_norm) <= 1e-11 * self.data_norm
        return 0.6 * self.decades if unchanged else 3.0

    def over(self, target: Target) -> float:
        """The largest α that a rule may choose for `target`."""
        return self.ratio * target.variance * 10 ** self._allowance(target) or np.inf

    def note(self, alpha: float, target: Target) -> None:
        """Remember the α of a step towards `target`."""
        self.ratio, self.decades = alpha / target.variance, self._allowance(target)
        self.data_norm = float(np.linalg.norm(target.values))


class Subproblem(Stateful):
    """Solves (G + α) λ = r for one step after another, and keeps the spectrum that preconditions it."""

    STORED = ("age", "limit")

    def __init__(self, channels: int, options: SolverOptions, comm: Any) -> None:
        self._krylov, self._options, self._comm = DataSpaceSolver(channels, comm), options, comm
        self._channels, self.own = channels, self._krylov.own
        self.spectrum = Spectrum(comm, np.zeros(0), np.zeros((0, self.own.stop - self.own.start)), np.inf, 0)
        self.defect = np.zeros(self.own.stop - self.own.start)
        self.age, self.limit = SpectrumAge(), AlphaLimit()
        self.rebuilds = 0

    def solve(
        self, linear: Linearisation, data: np.ndarray, target: Target, choice: Choice, rtol: float
    ) -> tuple[np.ndarray, Image, float, int]:
        """λ = (G + α)⁻¹ `data`, with its image, α and the Krylov iterations."""
        own, spent = data[self.own], 0
        while True:
            products = Products(linear)
            if self.age.due:
                self._rebuild(linear, self.spectrum.unresolved if callable(choice) else SKETCH_SLACK * choice)
            alpha = choice
            if callable(alpha):
                alpha = min(self.choose(linear, data, target, alpha), self.limit.over(target))
            most = MOST_ITERATIONS
            if self.age.steps:  # an old spectrum is given up once it has cost as much as a new one
                most = max(2 * USUAL_ITERATIONS, int(self.spectrum.cost))
                most = min(most, MOST_ITERATIONS_FOR_A_RULE) if callable(choice) else most
            solution, iterations, converged = self._iterate(products, own, alpha, rtol, most)
            spent += iterations
            if converged:
                break
            if not self.age.steps and alpha < ROUNDING * self.spectrum.values[0]:
                solution = self.spectrum.solve(own, alpha)  # as good as it gets; the line search will judge it
                break
            if not self.age.steps:
                raise NumericalError(
                    f"the Gauss-Newton system did not converge in {iterations} iterations at α = {alpha:.3g}; "
                    "check the options in [petsc], and the derivatives with dirgnm check"
                )
            self.age.due = True
        # What a sketch misses above α slows a new one as much, so those iterations are no sign of age.
        self.age.count(round(iterations / np.sqrt(np.clip(self.spectrum.unresolved / alpha, 1, SKETCH_SLACK))))
        self.limit.note(alpha, target)
        image = products.image(weights := self._krylov.whole(solution))
        # A guess that was taken as it stood must hand its residual on, or the next would repeat it.
        product = own - alpha * solution if iterations else linear.weighting.apply(image.change)[self.own]
        self.defect = self.spectrum.times(solution) - product
        error, size = total(self._comm, [solution @ self.defect, solution @ product])
        self.age.bias = float(error / size) if size > 0 else 0.0
        return weights, image, alpha, spent

    def alpha_for(self, linear: Linearisation, data: np.ndarray, target: Target, choice: Choice) -> float:
        """The α of `choice` for the data r, without solving for λ."""
        if not callable(choice):
            return choice
        if self.age.due:
            self._rebuild(linear, self.spectrum.unresolved)
        return self.choose(linear, data, target, choice)

    def choose(self, linear: Linearisation, data: np.ndarray, target: Target, rule: Rule) -> float:
        """The rule's α, from a spectrum that reaches well below it."""
        # A sketch always falls short of G, so only an excess shows that it is old.
        bias = self.age.bias if self.spectrum.unresolved else abs(self.age.bias)
        # "bounded" goes by the misfit, which an old spectrum still gets right.
        if not len(self.spectrum.values) or (bias > MOST_BIAS_FOR_A_RULE and rule.name != "bounded"):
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
        """The data r in the present spectrum, corrected by the last solution's defect."""
        own = data[self.own] + self.defect
        coefficients = self.spectrum.coefficients(own)
        rest = float(total(self._comm, np.sum((own - coefficients @ self.spectrum.vectors) ** 2)))
        return SpectralData.of(self.spectrum.values, coefficients, rest, target)

    def expire(self) -> None:
        """Have the next solve make a new spectrum."""
        self.age.due = True

    def adopt(self, spectrum: Spectrum) -> None:
        """Take an exact spectrum of an earlier iterate. It will not do for choosing α, so it is due at once."""
        self.spectrum, self.age = spectrum, SpectrumAge(spectrum.cost, bias=1.0)
        self.defect = np.zeros_like(self.defect)

    def state(self) -> dict[str, Any]:
        """The spectrum, its age and the limit on α, for a checkpoint."""
        spectrum = self.spectrum
        split = {"eigenvectors": ByChannel(spectrum.vectors), "defect": ByChannel(self.defect)}
        whole = {"eigenvalues": spectrum.values, "unresolved": spectrum.unresolved, "cost": spectrum.cost}
        return super().state() | split | whole

    def restore(self, state: State) -> None:
        """Continue from a `state()`, which may lack channels that were appended since."""
        super().restore(state)
        vectors, self.defect = state["eigenvectors"], state["defect"]
        if total(self._comm, len(self.defect)) < self._channels:  # channels without a value are 0 in every mode
            wholes = (np.hstack(self._comm.allgather(own)) for own in (vectors, self.defect))
            vectors, self.defect = (padded(whole, self._channels, 0)[..., self.own].copy() for whole in wholes)
        self.spectrum = Spectrum(self._comm, state["eigenvalues"], vectors, state["unresolved"], state["cost"])

    def _rebuild(self, linear: Linearisation, resolve: float) -> None:
        self.spectrum = decompose(linear, resolve, self._options.memory, self._options.rank)
        if not len(self.spectrum.values):
            raise InputError("the data do not depend on the unknown: the model needs a source or boundary values")
        self.defect = np.zeros_like(self.defect)
        self.age = SpectrumAge(self.spectrum.cost, due=False)
        self.rebuilds += 1

    def _iterate(
        self, products: Products, own: np.ndarray, alpha: float, rtol: float, most: int
    ) -> tuple[np.ndarray, int, bool]:
        spectrum = self.spectrum
        guess = spectrum.solve(own + self.defect, alpha)
        # ‖residual‖² bounds how far the objective is from its least value, so it is measured against the
        # penalty α ‖x‖² = α λᵀ G λ, and not against ‖r‖², which is larger by many decades.
        penalty = alpha * np.sum(spectrum.values * spectrum.coefficients(guess) ** 2)
        load = float(total(self._comm, own @ own))
        rtol *= np.sqrt(penalty / load) if load > penalty else 1
        return self._krylov.solve(
            lambda vector: products(self._krylov.whole(vector))[self.own] + alpha * vector,
            lambda vector: spectrum.solve(vector, alpha),
            own,
            guess,
            max(rtol, 1e-12),
            most,
        )
