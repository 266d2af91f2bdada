"""The prior of a site's log conductivity."""

from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.priors.penalty import Penalty
from dirgnm.problem import parts
from dirgnm.resistivity.layout import SurveyLayout

LENGTH, FLATNESS = 2, 2  # the length in spacings, and the ratio of the level one to the upright one


def ground_prior(case: Case, layout: SurveyLayout, space: Any, distances: np.ndarray) -> Penalty:
    """Return the case's penalty, whose lengths grow with the nodes' `distances` from the electrodes."""
    length = LENGTH * float(np.median(layout.spacings))
    lengths = [length] * (layout.points.shape[1] - 1) + [length / (FLATNESS if layout.terrain else 1)]
    return parts.open_ground(case, space, lengths, distances)
