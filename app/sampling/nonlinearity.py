"""Whether the model is linear enough, over the width of Laplace's band, for that band to hold.

A draw's frame differs from the linearised one. The size of that misfit says little: against precise data it is
large even where the band is good. What matters is how far a refit would have to move the draw to remove it, against
the band's own width. One chord step gives that move, and takes no further solve.
"""

from dataclasses import dataclass

import numpy as np

from dirgnm.errors import NumericalError
from dirgnm.methods.laplace import Laplace
from dirgnm.methods.step import GaussNewton
from dirgnm.numerics.parallel import quantile, total

CHECK_STREAM = 8  # keeps these draws unrelated to other uses of the same seed


@dataclass(frozen=True)
class NonlinearitySettings:
    """When Laplace's band is doubted. docs/measured/accuracy.md sets them against the other two methods."""

    share: float = 0.25  # of the values, that must move by more than …
    most_move: float = 0.7  # … so many of their standard deviations, which would add half to their variance
    least_draws: int = 2
    most_draws: int = 8
    clear: float = 0.25  # a move below which no further draws are needed


NONLINEARITY = NonlinearitySettings()


def nonlinearity(laplace: Laplace, fit: GaussNewton) -> float:
    """Return the move that a quarter of the values exceed: its root mean square, in their standard deviations.

    `fit` holds the estimate. The move is infinite if the model has no value at a draw.
    """
    problem, comm, (values, basis, modes, duals) = laplace.problem, fit.operator.comm, laplace.modes()
    gains = np.sqrt(values) / (values + laplace.target.variance / laplace.scale**2)
    spread, squares = np.maximum(laplace.standard_deviation(), 1e-150), np.zeros(len(fit.start))
    try:
        for count in range(1, NONLINEARITY.most_draws + 1):
            draw = laplace.centre + laplace.deviation((CHECK_STREAM, count - 1))
            with np.errstate(all="ignore"):
                change = laplace.target.weighting.apply(fit.operator.evaluate(problem.field_at(draw)) - problem.frame)
            missed = np.sqrt(values) * total(comm, duals @ (draw - problem.deviation)) - basis.coefficients(change)
            squares += (gains * missed @ modes / spread) ** 2
            move = float(np.sqrt(quantile(comm, squares, 1 - NONLINEARITY.share) / count))
            if count >= NONLINEARITY.least_draws and move < NONLINEARITY.clear:
                break
    except NumericalError:
        move = np.inf
    fit.put_back()
    return move


def doubt_about(laplace: Laplace, fit: GaussNewton) -> str | None:
    """Return why Laplace's intervals cannot be trusted, if so."""
    if (move := nonlinearity(laplace, fit)) <= NONLINEARITY.most_move:
        return None
    found = f"to fit the data, its draws would have to move by {move:.1f} of their standard deviations"
    return (
        "The model is too nonlinear for the intervals of the Laplace approximation: "
        f"{found if np.isfinite(move) else 'it has no solution at some of its draws'}. "
        'Set posterior.method = "refit" or "hamiltonian"; --resume keeps the estimate.'
    )
