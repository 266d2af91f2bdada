"""Fit a uniform conductivity to one frame."""

from typing import Any

import numpy as np

from dirgnm.errors import InputError
from dirgnm.forward_models.electrode import ElectrodeModel
from dirgnm.problem.problem import Problem

MOST_ITERATIONS = 30


def fit_background(problem: Problem, frame: np.ndarray, diagnosis: list[str]) -> tuple[float, dict[str, Any]]:
    """The log conductivity that fits `frame` best. Voltages are nearly proportional to its inverse."""
    model, operator, known = problem.model, problem.operator, np.isfinite(frame)
    assert isinstance(model, ElectrodeModel)
    level = 0.0
    for _ in range(MOST_ITERATIONS):
        fitted = operator.evaluate(np.full_like(problem.mean, level))[known]
        scale = fitted @ frame[known] / (fitted @ fitted)
        if not scale > 0:
            raise InputError(" ".join(["No positive conductivity fits the data.", *diagnosis[:1]]))
        if abs(np.log(scale)) < 1e-9:
            break
        level -= np.log(scale)
    misfit = np.linalg.norm(fitted - frame[known]) / np.linalg.norm(frame[known])
    return level, {
        "conductivity": float(np.exp(level)),
        "contact": model.contact.tolist(),
        "misfit": float(misfit),
    }
