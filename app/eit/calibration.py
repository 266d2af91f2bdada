"""What a frame of a nearly uniform body says about that body and the instrument."""

from dataclasses import replace
from typing import Any

import numpy as np

from dirgnm.core.calibration import Calibration, Nuisance
from dirgnm.eit import nuisance
from dirgnm.eit.approximation import error_rows
from dirgnm.eit.background import fit_background
from dirgnm.eit.fitting import fit_instrument
from dirgnm.eit.instrument import Instrument
from dirgnm.eit.layout import Layout
from dirgnm.forward_models.parallel import total
from dirgnm.problem.problem import ERROR_STREAM, Problem

HOPELESS_MISFIT = 0.25  # of a uniform body: the cause is then a mistake, which a fit would only disguise
MISPLACEMENT_LEFT = 0.25  # the share of it that a fit does not find


def calibrate(problem: Problem, layout: Layout, frame: np.ndarray, diagnosis: list[str]) -> Calibration:
    """`frame` is the reference, if the case has one."""
    options, referenced = problem.case.calibration, problem.reference is not None
    facts: dict[str, Any] = {}
    nuisances: dict[str, Nuisance] = {}
    if fitting := (referenced if options.background is None else options.background) and not problem.divides:
        background, facts = fit_background(problem.operator, frame, diagnosis)
    else:
        background = float(total(problem.comm, problem.mean.sum())) / problem.space.dim()
    if options.electrodes or options.drift or options.samples:
        instrument = Instrument(problem.operator, problem.case, layout, background)
        if options.electrodes and referenced and fitting and facts["misfit"] < HOPELESS_MISFIT:
            facts = fit_instrument(instrument, frame, options.misplacement)
            background = instrument.background
            problem.mesh_moved()
        nuisances = _nuisances(problem, layout, instrument, fitted="gain" in facts)
    start = np.full_like(problem.mean, background) if fitting else problem.mean
    return replace(problem.corrected(start), nuisances=nuisances, facts=facts)


def _nuisances(problem: Problem, layout: Layout, instrument: Instrument, fitted: bool) -> dict[str, Nuisance]:
    options, found = problem.case.calibration, {}
    corrected = bool(problem.reference and options.correction)
    guessed = not problem.reference and options.background
    if spread := nuisance.UNKNOWN_BACKGROUND if guessed else options.drift:
        found["background_drift"] = nuisance.background_change(instrument, spread)
    if options.drift:
        found["contact_drift"] = nuisance.contact_drift(instrument, options.drift)
        places = problem.nodes / np.ptp(problem.bounds, axis=0).max()
        found["uneven"] = nuisance.uneven_drift(instrument, places, options.drift, ERROR_STREAM)
    if options.drift and options.electrodes:
        found["electronics"] = nuisance.electronic_drift(instrument, options.drift)
    if options.electrodes:
        found["driven"] = nuisance.driven_errors(instrument)
    if options.electrodes and not (fitted or corrected):
        found["instrument"] = nuisance.unfitted_instrument(instrument, options.misplacement)
    if options.samples:
        misplacement = options.misplacement * (MISPLACEMENT_LEFT if fitted else 1)
        found["approximation"] = Nuisance(error_rows(problem, layout, instrument, misplacement, corrected))
    return found
