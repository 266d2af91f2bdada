"""Tell a tracking stream what the model can do to a frame."""

import numpy as np

from dirgnm.core.observed import Observed
from dirgnm.core.tracked import Tracked
from dirgnm.methods.spectrum import decompose
from dirgnm.methods.step import GaussNewton
from dirgnm.methods.subproblem import Effort
from dirgnm.methods.weighting import Target, Weighting

MOST_SIGNAL_VALUES, MODES_TO_WATCH = 4_000_000, 64  # that the stream holds on each rank: to follow, and to report


def teach(
    stream: Tracked, observed: Observed, solver: GaussNewton, effort: Effort, used: np.ndarray, stepped: bool
) -> None:
    """From the spectrum of the step on the latest frame, if there was one; else, at first, from one made for it."""
    if stepped and observed.weighting:
        spectrum, weighting = solver.subproblem.spectrum, observed.weighting
    elif not stream.informed:
        weighting = Weighting.plain(np.ones(len(used)), np.where(used, 1.0, np.inf))
        spectrum = decompose(solver.linearise(Target(np.zeros(0), weighting, 1)), np.inf, effort.memory, effort.rank)
    else:
        return
    leading = slice(max(MOST_SIGNAL_VALUES // len(used), 1) if stream.follows else MODES_TO_WATCH)
    signal = weighting.undone(np.sqrt(spectrum.values[leading, None]) * spectrum.whole_vectors(leading))
    calibration = observed.calibration
    if len(signal):
        stream.learn(signal / calibration.gain + 0 * calibration.offset, calibration.as_measured(solver.frame_at_start))
