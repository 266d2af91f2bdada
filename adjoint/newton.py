"""Newton's method for a recorded equation, on the matrix and the solver that its derivatives use."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from dirgnm.errors import NumericalError
from dirgnm.numerics.parallel import total

SOLVED = 1e-11  # the relative size of a last correction
ROUNDING = 1e-7  # the one below which a correction that does not shrink is put down to rounding errors
FAST = 0.02  # a contraction at which the factors serve for another correction
MOST_ITERATIONS, MOST_HALVINGS = 50, 10


def newton(
    residual: Callable[[np.ndarray], np.ndarray], matrix: Callable[[np.ndarray], Any], guess: np.ndarray, comm: Any
) -> np.ndarray:
    """The p with R(p) = 0, from a `guess` that has its Dirichlet values; or else a `NumericalError`.

    `residual` gives R at p, and `matrix` the `StateMatrix` there. Steps are damped by Deuflhard's natural monotonicity
    test, which no unit of an equation affects. If that fails, they are taken whole, as Firedrake does by default.
    """

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt(total(comm, values @ values)))

    def iterate(damped: bool) -> np.ndarray | None:
        state, load, fresh = guess, residual(guess), True
        for _ in range(MOST_ITERATIONS):
            if fresh:
                factors = matrix(state)
                step = factors.solve(-load[None])[0]
            if not (size := norm(step)) < np.inf:
                return None
            if size <= SOLVED * norm(state):
                return state + step
            for length in 0.5 ** np.arange(MOST_HALVINGS + 1):
                load = residual(trial := state + length * step)
                following = factors.solve(-load[None])[0] if norm(load) < np.inf else np.full(len(load), np.inf)
                if (contraction := norm(following) / size) <= 1 - length / 4:
                    break
                if size <= ROUNDING * norm(state):
                    return state
                if not damped and contraction < np.inf:
                    break
            else:
                return None
            state, step = trial, following
            fresh = contraction > FAST and contraction * size > SOLVED * norm(state)
        return None

    for damped in (True, False):
        with suppress(NumericalError), np.errstate(all="ignore"):
            if (found := iterate(damped)) is not None:
                return found
    raise NumericalError("Newton's method did not solve the forward problem")
