"""A tomograph whose electrodes are points: tagged ones of a mesh, or those of one ring on a long body."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from dirgnm.case.schema import Case
from dirgnm.data.protocol import Protocol
from dirgnm.eit.layout import Layout
from dirgnm.errors import InputError

LEAST_SPREAD = 0.25  # of the readings' logarithms about a thin body's, below which nothing is suspected


def off_the_driven(layout: Layout, case: Case) -> Layout:
    """Leave out the readings on driven electrodes, where a point's voltage is infinite."""
    for key in ("electrodes", "drift", "samples"):
        if getattr(case.calibration, key):
            raise InputError(f"calibration.{key} needs electrodes with a size and a contact: turn it off for points")
    if not (used := layout.used & ~layout.protocol.driven).any():
        raise InputError(
            "a point electrode has no finite voltage while it carries current, and every reading is on one"
        )
    return replace(layout, used=used)


def pairs_of(protocol: Protocol) -> sparse.csr_array:
    """The matrix from the responses between all pairs of electrodes to a frame.

    A reading on a driven electrode is 0. A voltage against the ground is against the mean of the others.
    """
    count, (pattern, channel) = protocol.currents.shape[1], protocol.places
    quiet, reads = protocol.currents[pattern] == 0, protocol.measurements[channel]
    reads = reads - quiet * (reads.sum(axis=1) / np.maximum(quiet.sum(axis=1), 1))[:, None]
    rows, sensors = np.nonzero(reads * ~protocol.driven[:, None])
    terms, sources = np.nonzero(protocol.currents[pattern[rows]])
    rows, sensors = rows[terms], sensors[terms]
    values = protocol.currents[pattern[rows], sources] * reads[rows, sensors]
    return sparse.csr_array((values, (rows, sources * count + sensors)), (protocol.size, count**2))


def seems_long(frame: np.ndarray, thin: np.ndarray, protocol: Protocol, places: np.ndarray) -> list[str]:
    """A warning if the readings fall off with the distance as in space, and not as in the sheet that gives `thin`."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    in_space = pairs_of(protocol) @ (1 / np.where(distances > 0, distances, np.inf)).ravel()
    known = np.isfinite(frame) & ~protocol.driven & (frame * thin > 0) & (frame * in_space > 0)
    if known.sum() < max(8, np.sum(np.isfinite(frame) & ~protocol.driven) / 2):
        return []
    of_thin, of_long = (np.std(np.log(frame[known] / each[known])) for each in (thin, in_space))
    if of_thin < max(LEAST_SPREAD, 1.5 * of_long):
        return []
    return [
        "The readings fall off with the distance as on a tall body, where the current spreads out of the electrodes' "
        "plane. A 2D model shows that as a false conductive core. Set model.long = true, or give a reference."
    ]
