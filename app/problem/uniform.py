"""One number for each unknown of unbounded ground: that of the uniform ground which gives most nearly its readings."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from dirgnm.methods.posterior import Interval, Posterior
from dirgnm.numerics.parallel import together, total
from dirgnm.results.patterns import DEVIATIONS


class UniformGround(NamedTuple):
    """What an application knows of it.

    Attributes:
        groups: for each channel, a number that it shares with those which see much the same ground.
        frame: the operator's output for a value of each unknown. Without it, the linearised model serves.
    """

    groups: np.ndarray
    frame: Callable[[np.ndarray], np.ndarray] | None


def uniform_values(estimator: Any, posterior: Posterior, ground: UniformGround) -> list[Interval]:
    """Fit the uniform `ground` to the readings that the estimate predicts, with their weights. Collective.

    Ground that is not uniform would give other values at other wells or electrodes. So the posterior's interval is
    widened by the scatter of the groups about the fit, as in a cluster-robust standard error.
    """
    operator, predicted, comm = estimator.operator, estimator.solver.frame, estimator.comm
    weighting = estimator.observed.whitened_target().weighting
    ones = np.zeros((len(estimator.unknowns.slices), len(estimator.values)))
    for row, own in zip(ones, estimator.unknowns.slices, strict=True):
        row[own] = 1
    with together(comm):
        start, frame = total(comm, ones @ estimator.solver.start) / total(comm, ones.sum(axis=1)), ground.frame
        if frame is None:
            slopes = operator.tangent(np.vstack([ones, estimator.values]))

            def frame(levels: np.ndarray) -> np.ndarray:
                return predicted + np.r_[levels, -1] @ slopes

        fit = scipy.optimize.least_squares(
            lambda levels: weighting.apply(frame(levels) - predicted), start, "3-point", gtol=None
        )
        gains = weighting.transposed(np.linalg.pinv(fit.jac))  # of each value, for each channel
        misfits = np.nan_to_num(predicted - frame(fit.x))
        found = []
        for level, gain, weights in zip(fit.x, gains, operator.adjoint(gains), strict=True):
            value, low, high = posterior.weighted_sum(weights)
            scatter = DEVIATIONS * np.linalg.norm(np.bincount(ground.groups, gain * misfits))
            found.append(
                Interval(level, level - np.hypot(value - low, scatter), level + np.hypot(high - value, scatter))
            )
    return found
