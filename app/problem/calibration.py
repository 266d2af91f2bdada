"""What a reference frame, or the first frame, says about the body and the instrument."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dirgnm.data.stream import read_frames
from dirgnm.eit.approximation import error_rows
from dirgnm.eit.background import fit_background
from dirgnm.eit.diagnosis import compare_units, diagnose
from dirgnm.eit.fitting import fit_instrument
from dirgnm.eit.instrument import Instrument
from dirgnm.eit.nuisance import (
    UNKNOWN_BACKGROUND,
    Nuisance,
    background_change,
    contact_drift,
    driven_errors,
    electronic_drift,
    uneven_drift,
    unfitted_instrument,
)
from dirgnm.errors import InputError
from dirgnm.forward_models.parallel import on_root, total
from dirgnm.noise.average import FrameAverage
from dirgnm.problem.problem import ERROR_STREAM, Problem

HOPELESS_MISFIT = 0.25  # of a uniform body: the cause is then a mistake, which a fit would only disguise
MISPLACEMENT_LEFT = 0.25  # the share of it that a fit does not find


@dataclass(frozen=True)
class Reference:
    mean: np.ndarray
    variance: np.ndarray | None  # of that mean; None where nothing is known of it


@dataclass(frozen=True)
class Calibration:
    mean: np.ndarray  # u_0
    offset: np.ndarray  # taken off the data; NaN for a channel that cannot be used
    variance: np.ndarray  # of the offset: it does not average out
    unknowns: dict[str, Nuisance] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @cached_property
    def nuisance(self) -> np.ndarray:
        """Rows that are one standard deviation of an error that channels share."""
        return np.concatenate([np.zeros((0, len(self.offset))), *(each.rows for each in self.unknowns.values())])


def read_reference(problem: Problem) -> Reference | None:
    case, layout = problem.case, problem.layout
    if not case.data.reference:
        return None
    size, names, used = problem.frame_size, problem.channel_names, problem.used_channels
    protocol = layout.protocol if layout and layout.from_instrument else None

    def read() -> Reference:
        options = case.noise.model_copy(update={"forgetting": 1.0, "on_change": "report", "on_drift": "report"})
        average = FrameAverage(size, options, case.data.sigma, adaptive=True)
        for frame in read_frames(case.data.reference, size, names, case.data, protocol):
            average.add(np.where(used, frame, np.nan))
        if not np.isfinite(average.mean).any():
            raise InputError(f"the reference {case.data.reference[0]} holds no values")
        return Reference(average.mean, None if average.source == "default" else average.variance)

    return on_root(problem.comm, read)


class Calibrator:
    """What a reference shows is found once, and serves any number of targets."""

    def __init__(self, problem: Problem, reference: Reference | None) -> None:
        self._problem, self._reference, self._options = problem, reference, problem.case.calibration
        self._settled: Calibration | None = None
        self._uniform: np.ndarray | None = None  # the frame of the case as it is stated

    def calibrate(self, first_frame: np.ndarray) -> Calibration:
        reference = self._reference
        warnings = self._diagnose(first_frame)
        if self._settled is None or not reference:
            self._settled = self._settle(reference.mean if reference else first_frame, warnings)
        return replace(self._settled, warnings=tuple(warnings))

    def _diagnose(self, first_frame: np.ndarray) -> list[str]:
        problem, reference = self._problem, self._reference
        if not problem.layout:
            return []
        if self._uniform is None:
            self._uniform = problem.operator.evaluate(problem.mean)
        stated = "mean" in problem.case.prior.model_fields_set
        frames = {**({"reference": reference.mean} if reference else {}), "first frame": first_frame}
        protocol = problem.layout.protocol
        found = [w for name, frame in frames.items() for w in diagnose(name, frame, self._uniform, protocol, stated)]
        return found or (compare_units(first_frame, reference.mean) if reference else [])

    def _settle(self, frame: np.ndarray, warnings: list[str]) -> Calibration:
        problem, options, reference = self._problem, self._options, self._reference
        mean, size = problem.mean, problem.frame_size
        facts: dict[str, Any] = {}
        unknowns: dict[str, Nuisance] = {}
        fitting = reference is not None if options.background is None else options.background
        if problem.layout and fitting:
            level, facts = fit_background(problem, frame, warnings)
            mean = np.full_like(mean, level)
        if problem.layout and (options.electrodes or options.drift or options.samples):
            if not fitting:
                level = float(total(problem.comm, mean.sum())) / problem.space.dim()
            instrument = Instrument(problem.operator, problem.case, problem.layout, level)
            if options.electrodes and reference and fitting and facts["misfit"] < HOPELESS_MISFIT:
                facts = fit_instrument(instrument, frame, options.misplacement)
                mean = np.full_like(mean, instrument.level)
            unknowns = self._unknowns(instrument, fitted="gain" in facts)
        offset, variance = np.zeros(size), np.zeros(size)
        if reference and options.correction:
            offset = reference.mean - problem.operator.evaluate(mean)
            variance = variance if reference.variance is None else reference.variance
        return Calibration(mean, offset, variance, unknowns, facts)

    def _unknowns(self, instrument: Instrument, fitted: bool) -> dict[str, Nuisance]:
        options, found = self._options, {}
        corrected = bool(self._reference and options.correction)
        guessed = not self._reference and options.background
        if spread := UNKNOWN_BACKGROUND if guessed else options.drift:
            found["background_drift"] = background_change(instrument, spread)
        if options.drift:
            found["contact_drift"] = contact_drift(instrument, options.drift)
            places = self._problem.nodes / np.ptp(self._problem.bounds, axis=0).max()
            found["uneven"] = uneven_drift(instrument, places, options.drift, ERROR_STREAM)
        if options.drift and options.electrodes:
            found["electronics"] = electronic_drift(instrument, options.drift)
        if options.electrodes:
            found["driven"] = driven_errors(instrument)
        if options.electrodes and not (fitted or corrected):
            found["instrument"] = unfitted_instrument(instrument, options.misplacement)
        if options.samples:
            misplacement = options.misplacement * (MISPLACEMENT_LEFT if fitted else 1)
            found["approximation"] = Nuisance(error_rows(self._problem, instrument, misplacement, corrected))
        return found
