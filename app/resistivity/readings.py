"""A site's surveys as frames: in one order, in Ω, with their signs and errors. Every rank has the same."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.data.quadrupoles import describe
from dirgnm.data.request import IncompleteError
from dirgnm.errors import InputError
from dirgnm.forward_models.mesh_files import read_mesh
from dirgnm.inbox.tally import digest_of
from dirgnm.resistivity.errors import ErrorSource, errors_of
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.layout import SurveyLayout, find_layout
from dirgnm.resistivity.network import Network
from dirgnm.resistivity.polarisation import Polarisation
from dirgnm.resistivity.survey import ErrorUnit, Survey, error_unit
from dirgnm.resistivity.tables import read_electrodes
from dirgnm.stateful import State, under, within

CLEAR = 20  # a reading of so many times what misplaced electrodes cause has the sign of uniform ground's
HOPELESS = 1.0  # a relative error at which a reading is a blank
MOST_CONTRAST = 10  # between the background and the apparent resistivity that scales a reading's error


class Readings:
    """The channels of a site, and the latest survey in their order."""

    STORED = ("turned", "errors", "places", "signs", "as_listed")
    uniform: np.ndarray  # each channel over ground of 1 Ω m
    misplacement: np.ndarray  # what it may err by there
    turned: np.ndarray  # the factor from a channel to its value in the files: −1 where those have the other sign
    frame: np.ndarray  # of the latest survey, as are the following
    errors: np.ndarray
    error_source: ErrorSource
    places: np.ndarray  # the channel of each of its readings, and the factor to its value
    signs: np.ndarray
    as_listed: np.ndarray  # its readings by its own numbers of the electrodes

    def __init__(
        self, case: Case, network: Network, layout: SurveyLayout, first: Survey, unit: ErrorUnit | None
    ) -> None:
        self.error_unit = unit  # the first that surveys show holds for the series
        self._case, self.network, self.layout, self.first = case, network, layout, first
        self.errors, self.turned = np.zeros(0), np.zeros(0)
        self.background, self.remarks, self.polarisation = 0.0, list[str](), Polarisation()

    @property
    def quadrupoles(self) -> np.ndarray:
        """Each channel's a, b, m, n, in the numbers of the layout's points."""
        return self.layout.numbers[self.network.quadrupoles]

    @property
    def digest(self) -> str:
        """A fingerprint that is the same for sites with the same mesh."""
        return digest_of(self.layout.points.round(6), self.layout.numbers)

    def state(self) -> dict[str, Any]:
        """Return the channels, and what the surveys so far have said of them."""
        arrays = {name: getattr(self, name) for name in self.STORED} | under("ip", self.polarisation.state())
        return {"quadrupoles": self.network.quadrupoles, "error_source": self.error_source, **arrays}

    def restore(self, state: State) -> None:
        """Take up a `state`, whose channels must be the network's first."""
        for name in self.STORED:
            setattr(self, name, np.array(state[name]))
        self.error_source = ErrorSource(*state.get("error_source", self.error_source))
        self.polarisation.restore(within("ip", state))
        self._widen()

    def _widen(self) -> None:
        new = len(self.uniform) - len(self.errors)
        noise = self._case.noise  # for readings without a value so far, as all of a simulation's are
        usual = noise.relative if noise.relative and not self._case.data.sigma else noise.default
        self.errors = np.r_[self.errors, np.full(new, usual)]
        self.turned = np.r_[self.turned, np.ones(new)]

    def grows_with(self, survey: Survey) -> bool:
        """Add the survey's new readings to the network, and say whether it had any."""
        before = len(self.network.quadrupoles)
        adopted = self.network.adopt(survey)[0]
        if len(unknown := survey.quadrupoles[(self.layout.numbers[adopted.quadrupoles] < 0).any(axis=1)]):
            reading = unknown[0]
            self.network.quadrupoles = self.network.quadrupoles[:before]
            raise InputError(
                f"{survey.label}: the layout has changed. The reading {describe(reading)} uses an electrode that the "
                "surveys at the run's start did not. Start the run again."
            )
        return len(self.network.quadrupoles) > before

    def compare_with(self, uniform: np.ndarray, misplacement: np.ndarray) -> None:
        """Take the model's values over uniform ground. The first survey with values then settles the background."""
        self.uniform, self.misplacement = uniform, misplacement
        self._widen()
        if not self.background:
            self.take(self.first)
            apparent = np.abs(self.frame / uniform)
            self.background = float(np.nanmedian(apparent)) if np.isfinite(apparent).any() else 1.0

    def apparent(self, frame: np.ndarray) -> np.ndarray:
        """A frame's apparent resistivities, kept within a factor of the background."""
        return np.clip(np.abs(frame / self.uniform), self.background / MOST_CONTRAST, self.background * MOST_CONTRAST)

    def take(self, survey: Survey) -> np.ndarray:
        """Make `survey` the latest, and return its values in the order of the channels."""
        self.error_unit = self.error_unit or error_unit(survey)
        survey = survey.with_error_unit(self.error_unit)
        adopted, places, signs = self.network.adopt(survey)
        if survey.apparent:
            layout = self.layout
            flat = factors(layout.points, layout.numbers[adopted.quadrupoles], layout.depths)
            survey = replace(
                survey, values=survey.values / flat if layout.terrain else survey.values * signs * self.uniform[places]
            )
        errors, self.error_source = errors_of(survey, self._case)
        values = np.where(errors >= HOPELESS, np.nan, signs * survey.values)
        turned = self._turned(values, places, signs)
        self.frame = np.full(len(self.uniform), np.nan)
        self.frame[places], self.turned[places] = turned * values, np.nan_to_num(turned, nan=1)
        self.errors[places] = np.where(np.isfinite(values * errors), errors, self.errors[places])
        self.as_listed, self.places, self.signs = survey.quadrupoles, places, signs * self.turned[places]
        self.polarisation.take(survey, places)
        return self.frame

    def take_values(self, values: np.ndarray) -> None:
        """Make `values`, which are in the order of the channels, the latest survey."""
        self.frame, blank = values, np.full(len(values), np.nan)
        sizes = np.fmax(np.abs(values), self.background * self.misplacement)  # also for a blank or a 0
        self.errors = errors_of(Survey("", self.quadrupoles, sizes, blank), self._case)[0]

    def _turned(self, values: np.ndarray, places: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """NaN where a lost sign cannot be told."""
        uniform, ones = self.uniform[places], np.ones(len(values))
        clear = np.abs(uniform) > CLEAR * self.misplacement[places]
        wrong = (values * uniform < 0)[clear & np.isfinite(values)]
        if len(wrong) and wrong.mean() > 0.9:
            return self._said("The readings have the opposite sign of U_m − U_n, and were turned.", -ones)
        if wrong.any() and not np.any(signs * values < 0):
            restored = np.where(clear, signs * np.sign(uniform), np.nan)
            return self._said("The readings are magnitudes, and were given the signs of uniform ground.", restored)
        return ones

    def _said(self, remark: str, turned: np.ndarray) -> np.ndarray:
        if remark not in self.remarks:
            self.remarks.append(remark)
        return turned


def read_site(case: Case, surveys: Iterator[Survey], needs_values: bool) -> Readings:
    """Return the site that these surveys have between them. Blank ones serve, as a scheme, unless `needs_values`."""
    network, valued, unit, faults = None, None, None, []
    for survey in surveys:
        try:
            network = network or Network(survey)
            network.extend(survey)
        except InputError as fault:  # the run reports it, when it comes to that survey
            faults.append(str(fault))
            continue
        unit = unit or error_unit(survey)
        valued = valued or (survey if np.isfinite(survey.values).any() else None)
    if network is None or (needs_values and not valued):
        raise IncompleteError(faults[0] if faults else "no survey with values has come")
    first = network.first
    # Later surveys may use any of the listed electrodes, and the mesh must not depend on which have come.
    used = network.distinct | np.isin(np.arange(len(network.electrodes)) + 1, network.quadrupoles)
    topography = first.topography
    if file := case.ground.topography:
        topography = read_electrodes(Path(file.path), file, "ground.topography").places
    meshed = read_mesh(Path(case.mesh.file)).vertices.shape[1] if case.mesh.file else 0
    layout = find_layout(network.electrodes, used, first.buried, topography, case.ground, meshed, first.water)
    return Readings(case, network, layout, valued or first, unit)
