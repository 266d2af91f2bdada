"""What a frame of a nearly uniform body says about that body and the instrument."""

from dataclasses import replace
from typing import Any

import numpy as np

from dirgnm.case.physics import Calibration as Options
from dirgnm.core.calibration import Calibration, Nuisance
from dirgnm.eit import gains, nuisance
from dirgnm.eit.approximation import error_rows
from dirgnm.eit.background import fit_background
from dirgnm.eit.conventions import NEAR_ZERO, ground_rows
from dirgnm.eit.fitting import fit_instrument
from dirgnm.eit.instrument import Instrument
from dirgnm.eit.layout import Layout
from dirgnm.forward_models.parallel import total
from dirgnm.problem import correction
from dirgnm.problem.problem import ERROR_STREAM, Problem

MISPLACEMENT_LEFT = 0.25  # the share of it that a fit does not find


def calibrate(problem: Problem, layout: Layout, frame: np.ndarray, diagnosis: list[str], relative: bool) -> Calibration:
    """`frame` is the reference, if the case has one. Its size means nothing if the readings are only `relative`."""
    options, referenced = problem.case.calibration, problem.reference is not None
    facts: dict[str, Any] = {}
    nuisances: dict[str, Nuisance] = {}
    if fitting := (referenced if options.background is None else options.background) and not relative:
        background, facts = fit_background(problem.operator, frame, diagnosis)
    else:
        background = float(total(problem.comm, problem.mean.sum())) / problem.space.dim()
    if options.electrodes or options.drift or options.samples:
        instrument = Instrument(problem.operator, problem.case, layout, background)
        if options.electrodes and referenced and fitting and facts["misfit"] < gains.HOPELESS_MISFIT:
            facts = fit_instrument(instrument, frame, options.misplacement)
            background = instrument.background
            problem.mesh_moved()
        nuisances = _nuisances(problem, layout, instrument, fitted="gain" in facts)
    start = np.full_like(problem.mean, background) if fitting else problem.mean
    if problem.offsets and layout.protocol.single_ended and (options.electrodes or np.isnan(frame).any()):
        # The mean of the voltages that are there is then not quite the model's ground.
        nuisances["ground"] = Nuisance(np.sqrt(np.nanmean(frame**2)) * ground_rows(layout.protocol))
    return Calibration(start, nuisances=nuisances, facts=facts, warnings=tuple(diagnosis))


def corrected(
    known: Calibration,
    options: Options,
    reference: np.ndarray,
    variance: np.ndarray | float,
    modelled: np.ndarray,
    frame: np.ndarray,
    driven: np.ndarray,
) -> Calibration:
    """`known` is what the reference gave, and `modelled` the frame of its u_0. `frame` is an early one of the data."""
    if not (options.correction or options.divide or known.quantity):
        return known
    choosing = options.divide is None and "gain" not in known.facts  # fitted electrodes leave only offsets
    grown = gains.uniform_change(reference, modelled, frame) if choosing or options.divide else 1
    divisible = np.ones_like(driven)
    if options.divide or (options.divide is None and known.quantity) or grown != 1:
        crossover = NEAR_ZERO
    else:
        # What a driven electrode reads errs by the voltage across its contact, which no body changes.
        crossover = gains.crossover(np.where(driven, np.nan, reference), modelled) if choosing else np.inf
        divisible = ~driven
    given = known.start, reference, modelled, variance * grown**2
    crossovers = np.where(divisible, crossover, np.inf)
    found = correction.subtracted(*given) if crossover == np.inf else correction.divided(*given, crossovers)
    said = ["Each channel is divided by the reference's."] * (crossover < 1 and not options.divide)
    said += [f"The whole body is {1 / grown:.3g} times as conductive as in the reference."] * (grown != 1)
    return replace(
        known,
        start=known.start - np.log(grown),
        offset=found.offset * grown,
        variance=found.variance,
        gain=known.gain * found.gain,
        nuisances={name: replace(each, rows=grown * each.rows) for name, each in known.nuisances.items()},
        facts=known.facts | {"divided": bool(crossover < 1)},
        remarks=(*known.remarks, *said),
    )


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
