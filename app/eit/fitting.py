"""Fit an instrument to a frame of a uniform body.

Subtracting the reference removes an instrument's errors only where there is no object. An object's own
signal still passes through the wrong gains, currents and contacts, so these have to be in the model.
"""

from typing import Any

import numpy as np
import scipy

from dirgnm.eit.instrument import Instrument
from dirgnm.forward_models.electrode import Electrodes

LEAST_CONTACT = 2e-3
DRIVEN_ERROR = 10  # how many times worse than the others a driven electrode reads
ITERATIONS = 8
RENEWALS = {"contact": (0, 3), "shift": (0,)}  # these derivatives cost a solve for each electrode


def prior_deviations(instrument: Instrument, misplacement: float) -> dict[str, float]:
    """The standard deviation of each kind of number before any fit."""
    usual = {"background": 1.0, "contact": 0.1, "gain": 0.01, "current": 0.03, "leakage": 2e-3, "widening": 0.1}
    return {kind: usual.get(kind, misplacement) for kind in instrument.values}


def driven_rows(electrodes: Electrodes) -> np.ndarray:
    """The frame of 1 V too much on one electrode in one pattern, for the source and the sink of each pair."""
    currents, measurements = electrodes.currents, electrodes.measurements
    pairs = np.count_nonzero(currents, axis=1) == 2
    patterns, driven = np.nonzero(currents * pairs[:, None])
    places = np.arange(len(currents) * len(measurements)) if electrodes.picked is None else electrodes.picked
    pattern, channel = np.divmod(places, len(measurements))
    return (measurements.T - measurements.mean(axis=1))[driven][:, channel] * (pattern == patterns[:, None])


def fit_instrument(instrument: Instrument, frame: np.ndarray, misplacement: float) -> dict[str, Any]:
    """Fit the instrument's parameters to `frame` by Gauss-Newton steps, and return a summary of the fit.

    The noise level is estimated from the residual of each step.
    """
    known, size = np.isfinite(frame), float(np.sqrt(np.nanmean(frame**2)))
    kinds, counts = list(instrument.values), [len(values) for values in instrument.values.values()]
    driven = DRIVEN_ERROR * driven_rows(instrument.model.electrodes)[:, known]
    scales = np.repeat(list(prior_deviations(instrument, misplacement).values()), counts)
    start = np.concatenate(list(instrument.values.values()))
    contacts = np.flatnonzero(np.repeat(kinds, counts) == "contact")
    least = (LEAST_CONTACT - start[contacts]) / scales[contacts]
    rows: dict[str, np.ndarray] = {}
    numbers, noise = start, 0.01 * size
    for iteration in range(ITERATIONS):
        due = [kind for kind in kinds if iteration in RENEWALS.get(kind, range(ITERATIONS))]
        rows |= {kind: instrument.derivatives(kind)[:, known] for kind in due}
        jacobian = np.concatenate(list(rows.values()))
        data = (frame - instrument.frame())[known] + (numbers - start) @ jacobian
        design = np.concatenate([scales[:, None] * jacobian / noise, driven])
        found = _most_probable(design, data / noise, contacts, least)
        noise = max(float(np.std(data - noise * found @ design)), 1e-4 * size)
        wanted = np.split(start + scales * found[: len(start)], np.cumsum(counts)[:-1])
        instrument.take(dict(zip(kinds, wanted, strict=True)))
        numbers = np.concatenate(list(instrument.values.values()))
    misfit = np.linalg.norm((frame - instrument.frame())[known]) / np.linalg.norm(frame[known])
    return {**instrument.facts(), "misfit": float(misfit), "misfit_undriven": noise / size}


def _most_probable(design: np.ndarray, data: np.ndarray, bounded: np.ndarray, least: np.ndarray) -> np.ndarray:
    """argmin ‖data − p design‖² + ‖p‖² with p[bounded] ≥ least. The others follow from those, which are few."""
    order = np.concatenate([np.setdiff1d(np.arange(len(design)), bounded), bounded])
    design, free = design[order], len(design) - len(bounded)
    root = scipy.linalg.cholesky(design @ design.T + np.eye(len(design)))
    load = scipy.linalg.solve_triangular(root, design @ data, trans="T")
    last = scipy.optimize.lsq_linear(root[free:, free:], load[free:], (least, np.inf), method="bvls").x
    rest = scipy.linalg.solve_triangular(root[:free, :free], load[:free] - root[:free, free:] @ last)
    return np.concatenate([rest, last])[np.argsort(order)]
