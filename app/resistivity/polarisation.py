"""The induced polarisation of a site's latest survey, in the order of the channels."""

from typing import Any

import numpy as np

from dirgnm.data.quadrupoles import match
from dirgnm.methods.outliers import NORMAL_MEDIAN
from dirgnm.methods.small_phases import median_by
from dirgnm.resistivity.errors import LEAST_PAIRS
from dirgnm.resistivity.survey import Survey
from dirgnm.results.quantity import Quantity
from dirgnm.stateful import State, padded

HALF_A_TURN, NEAR_IT = 1000 * np.pi, 300  # mrad: a file with magnitudes has a negative reading's sign in its phase


class Polarisation:
    """Phases or chargeabilities, with the errors that the file or its reciprocal readings give them.

    Attributes:
        unit: that of the first survey to have any, which holds for the series; "" until then.
        values, errors: as the file has them. Channels after the last have none.
        about: a sentence on them.
    """

    def __init__(self) -> None:
        self.unit = self.about = ""
        self.values = self.errors = np.zeros(0)

    @property
    def quantity(self) -> Quantity | None:
        """What its section shows."""
        name = "phase" if self.unit == "mrad" else "chargeability"
        return Quantity(name, name, self.unit, stored=name, colours="plasma") if self.unit else None

    @property
    def sign(self) -> int:
        """−1 if most values are negative, as the phases of resistances are; those of conductances are positive."""
        known = self.values[np.isfinite(self.values)]
        return -1 if len(known) and np.median(known) < 0 else 1

    def of_channels(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the `values` and the `errors` of so many channels."""
        return padded(self.values, count, np.nan), padded(self.errors, count, np.nan)

    def take(self, survey: Survey, places: np.ndarray) -> None:
        """Make `survey`, whose readings are the channels `places`, the latest."""
        self.values, self.errors = np.full((2, places.max() + 1), np.nan)
        self.unit, self.about = self.unit or survey.ip_unit, ""
        if survey.ip is None or not (quantity := self.quantity):
            return
        if survey.ip_unit != self.unit:
            self.about = f"Induced polarisation in {survey.ip_unit} was not used, since the series has {self.unit}."
            return
        values = survey.ip
        if self.unit == "mrad":
            values = np.where(
                np.abs(np.abs(values) - HALF_A_TURN) < NEAR_IT, values - np.sign(values) * HALF_A_TURN, values
            )
        errors, source = _errors_of(survey, values)
        self.values[places], self.errors[places] = values, errors
        turned = " It is mostly negative, and its section has the other sign." * (self.sign < 0)
        self.about = f"Induced polarisation: {quantity.title} in {self.unit}, with errors {source}.{turned}"

    def state(self) -> dict[str, Any]:
        """Return all of it, for a checkpoint."""
        return dict(vars(self))

    def restore(self, state: State) -> None:
        """Take up a `state`. Earlier releases stored none."""
        self.unit, self.about = state.get("unit", ""), state.get("about", "")
        self.values, self.errors = (np.array(state.get(name, ())) for name in ("values", "errors"))


def _errors_of(survey: Survey, values: np.ndarray) -> tuple[np.ndarray, str]:
    """The larger of the file's and those of the reciprocal pairs, since a file's are often only a stack's scatter."""
    errors, sources = np.full(len(values), np.nan), []
    if survey.ip_errors is not None and np.isfinite(stated := survey.ip_errors).any():
        errors, sources = np.where(np.isnan(stated), np.nanmedian(stated), stated), ["the files"]
    partners, strengths = (
        match(survey.quadrupoles[:, [2, 3, 0, 1]], survey.quadrupoles)[0],
        np.log(np.abs(survey.values)),
    )
    own = np.where(partners > np.arange(len(values)), np.abs(values - values[partners]) / np.sqrt(2), np.nan)
    if (pairs := np.count_nonzero(np.isfinite(own + strengths))) >= LEAST_PAIRS:
        errors = np.fmax(errors, median_by(own, strengths) / NORMAL_MEDIAN)
        sources.append(f"{pairs:,} reciprocal pairs")
    return errors, f"from {', '.join(sources)} and the fit" if sources else "learnt from the fit"
