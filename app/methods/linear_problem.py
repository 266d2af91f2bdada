"""`LinearProblem`: the inverse problem linearised at an estimate, and the directions among its data that inform it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dirgnm.methods.data_basis import DataBasis
from dirgnm.methods.error_model import Target
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.rules import likelihood
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.methods.spectrum import Spectrum, decompose
from dirgnm.methods.subproblem import SolverOptions
from dirgnm.numerics.parallel import own_channels, total

LEAST_INFORMATION = 1e-2  # s λ / σ² below which a mode is left at its prior variance
MOST_LACKING = 0.05  # the share of the channels that a known spectrum may lack, since they have come later


@dataclass(frozen=True)
class LinearProblem:
    """W ≈ `frame` + J (x − `deviation`), where `linear` has J, the Gaussian prior and the norm that whitens `target`.

    Attributes:
        field_at: gives u for an x.
        fixed_scale: x has a scale of its own, as a level set's has, which the data must not change.
        stop_if_asked: is called by all ranks between blocks of solves, and may raise an error to end them.
    """

    linear: Linearisation
    target: Target
    deviation: np.ndarray
    frame: np.ndarray
    field_at: Callable[[np.ndarray], np.ndarray]
    options: SolverOptions
    fixed_scale: bool = False
    stop_if_asked: Callable[[], None] = lambda: None

    @cached_property
    def data(self) -> np.ndarray:
        """The whitened data r, which are J x plus noise."""
        return self.target.residual(self.frame) + self.linear.tangent(self.deviation[None])[0]


def informed_basis(problem: LinearProblem, known: Spectrum | None) -> DataBasis:
    """Return the leading eigenvectors of G, from a `known` spectrum if that reaches deep enough.

    It may be that of an earlier iterate, such as the baseline of a series of surveys.
    """
    linear, options, target = problem.linear, problem.options, problem.target
    if known:
        is_absent = np.sum(known.vectors**2, axis=0) < 1e-20
        lacking = (target.weighting.root[own_channels(len(problem.frame), known.comm)] > 0) & is_absent
        known = None if total(known.comm, lacking.sum()) > MOST_LACKING * target.weighting.count else known
    spectrum = known or decompose(linear, np.inf, options.memory, options.rank)
    while True:
        basis = DataBasis(spectrum.comm, spectrum.vectors, len(problem.data))
        coefficients = basis.coefficients(problem.data)
        rest = max(float(problem.data @ problem.data - coefficients @ coefficients), 0)
        alpha = likelihood(SpectralData.of(spectrum.values, coefficients, rest, target), 1)
        alpha = min(alpha, target.variance) if alpha > spectrum.values[0] or linear.penalty.stated else alpha  # type: ignore[attr-defined]
        if spectrum.unresolved <= alpha / 2 or spectrum.cost >= min(options.rank, target.weighting.count):
            break
        deeper = decompose(linear, max(alpha / 4, spectrum.unresolved / 64), options.memory, options.rank)
        if deeper.cost <= spectrum.cost:
            break
        spectrum = deeper
    informed = int(np.sum(spectrum.values > LEAST_INFORMATION * min(alpha, target.variance)))
    return replace(basis, rows=basis.rows[: max(1, min(informed, linear.rows_within(options.memory) // 4))])
