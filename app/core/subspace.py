"""The signal subspace: the changes of a frame that the unknown can cause, by which a stream tells motion from noise."""

import numpy as np

from dirgnm.core.observed import Observed
from dirgnm.methods.spectrum import decompose
from dirgnm.methods.step import GaussNewton
from dirgnm.methods.weighting import Weighting


def update_signal_subspace(observed: Observed, solver: GaussNewton, stepped: bool) -> None:
    """Give the stream the leading modes of J C Jᵀ, in the unit of its frames.

    They cost nothing if the solver has `stepped` on the latest frame. Else they are made only for a stream with none.
    """
    stream, calibration, options = observed.stream, observed.calibration, solver.options
    if stepped and observed.weighting:
        spectrum, weighting = solver.subproblem.spectrum, observed.weighting
    elif stream.lacks_subspace():
        ones = np.ones(observed.size)
        weighting = Weighting.plain(ones, np.where(observed.measurement.used, ones, np.inf))
        spectrum = decompose(solver.linearise(weighting), np.inf, options.memory, options.rank)
    else:
        return
    leading = slice(stream.modes_wanted())
    signal = weighting.undone(np.sqrt(spectrum.values[leading, None]) * spectrum.whole_vectors(leading))
    if len(signal):
        signal = np.where(np.isnan(calibration.offset), np.nan, signal / calibration.gain)
        stream.set_signal_subspace(signal, calibration.as_measured(solver.frame_at_start))
