"""Fit a uniform conductivity to one frame."""

from typing import Any

import numpy as np

from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.errors import InputError
from dirgnm.forward_models.electrode import ElectrodeModel

MOST_ITERATIONS = 30


def fit_background(operator: ModelOperator, frame: np.ndarray, diagnosis: list[str]) -> tuple[float, dict[str, Any]]:
    """The log conductivity that fits `frame` best. Voltages are nearly proportional to its inverse."""
    model, known = operator.model, np.isfinite(frame)
    background = 0.0
    for _ in range(MOST_ITERATIONS):
        fitted = operator.evaluate(np.full_like(operator.unknowns.start, background))[known]
        scale = fitted @ frame[known] / (fitted @ fitted)
        if not scale > 0:
            raise InputError(" ".join(["No positive conductivity fits the data.", *diagnosis[:1]]))
        if abs(np.log(scale)) < 1e-9:
            break
        background -= np.log(scale)
    misfit = np.linalg.norm(fitted - frame[known]) / np.linalg.norm(frame[known])
    return background, {
        "conductivity": float(np.exp(background)),
        **({"contact": model.contact.tolist()} if isinstance(model, ElectrodeModel) else {}),
        "misfit": float(misfit),
    }
