"""Tests of an operator's derivatives that need no knowledge of its PDE."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.numerics.parallel import total

TAYLOR_STEPS = 0.04 * 0.5 ** np.arange(7)


def taylor_rate(operator: Operator, u: np.ndarray, direction: np.ndarray) -> float:
    """The order at which F(u + εh) − F(u) − εF'h vanishes: 2 for a right F', infinite for a linear F."""
    frame = operator.evaluate(u)
    slope = operator.tangent(direction[None])[0]
    remainders = np.array(
        [np.linalg.norm(operator.evaluate(u + size * direction) - frame - size * slope) for size in TAYLOR_STEPS]
    )
    if remainders[0] < 1e-9 * TAYLOR_STEPS[0] * np.linalg.norm(slope):
        return np.inf
    # The smallest steps show the order best, as long as they stay clear of the solvers' own error.
    last = max(1, int(np.sum(remainders > 1e-7 * np.linalg.norm(frame))) - 1)
    return float(np.log2(remainders[last - 1] / remainders[last]))


def adjoint_defect(
    operator: Operator,
    covariance: Callable[[np.ndarray], np.ndarray],
    data_mass: Any,
    dual: np.ndarray,
    frame: np.ndarray,
) -> float:
    """|⟨F'h, y⟩_Y − ⟨h, F'*y⟩_X|, relative, for h = C `dual`, y = `frame` and F'* = C F'ᵀ M_Y.

    The inner product of X has the matrix C⁻¹, so ⟨h, v⟩_X is `dual` · v.
    """
    change = operator.tangent(covariance(dual[None]))[0]
    back = covariance(operator.adjoint((data_mass @ frame)[None]))[0]
    scale = np.sqrt((change @ (data_mass @ change)) * (frame @ (data_mass @ frame)))
    return float(abs(change @ (data_mass @ frame) - total(operator.comm, dual @ back)) / scale)


def disagreement(first: Operator, second: Operator, u: np.ndarray, direction: np.ndarray, frame: np.ndarray) -> float:
    """The largest relative difference between two operators in F, F'h and F'ᵀy."""
    ours, theirs = (
        (each.evaluate(u), each.tangent(direction[None]), each.adjoint(frame[None])) for each in (first, second)
    )
    squares = total(first.comm, [[np.sum((a - b) ** 2), np.sum(b**2)] for a, b in zip(ours, theirs, strict=True)])
    return float(np.sqrt(np.max(squares[:, 0] / squares[:, 1])))
