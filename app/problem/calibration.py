"""What a reference frame, or the first frame, says about the body and the instrument."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dirgnm.data.stream import read_frames
from dirgnm.eit.background import fit_background
from dirgnm.eit.diagnosis import diagnose
from dirgnm.errors import InputError
from dirgnm.forward_models.parallel import on_root
from dirgnm.noise.average import FrameAverage
from dirgnm.problem.problem import Problem


@dataclass(frozen=True)
class Reference:
    mean: np.ndarray
    variance: np.ndarray | None  # of that mean; None where nothing is known of it


@dataclass(frozen=True)
class Calibration:
    mean: np.ndarray  # u_0
    offset: np.ndarray  # taken off the data; NaN for a channel that cannot be used
    variance: np.ndarray  # of the offset: it does not average out
    nuisance: np.ndarray  # rows that are one standard deviation of an error that channels share
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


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


def calibrate(problem: Problem, reference: Reference | None, first_frame: np.ndarray) -> Calibration:
    options, size = problem.case.calibration, problem.frame_size
    mean = problem.mean
    facts: dict[str, Any] = {}
    warnings: list[str] = []
    if problem.layout:
        uniform = problem.operator.evaluate(mean)
        fitting = reference is not None if options.background is None else options.background
        stated = "mean" in problem.case.prior.model_fields_set
        for name, frame in (("reference", reference.mean if reference else None), ("first frame", first_frame)):
            if frame is not None:
                warnings += diagnose(name, frame, uniform, problem.layout.protocol, stated)
        if fitting:
            level, facts = fit_background(problem, reference.mean if reference else first_frame, warnings)
            mean = np.full_like(mean, level)
    offset, variance = np.zeros(size), np.zeros(size)
    if reference and options.correction:
        offset = reference.mean - problem.operator.evaluate(mean)
        variance = variance if reference.variance is None else reference.variance
    return Calibration(mean, offset, variance, np.zeros((0, size)), facts, tuple(warnings))
