"""A site's surveys as frames: in one order, in Ω, with their signs and errors. Every rank has the same."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.data.quadrupoles import describe
from dirgnm.errors import InputError
from dirgnm.forward_models.mesh_files import read_mesh
from dirgnm.resistivity.errors import errors_of
from dirgnm.resistivity.files import surveys_so_far
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.layout import Layout, find_layout
from dirgnm.resistivity.network import Network
from dirgnm.resistivity.survey import ErrorUnit, Survey, error_unit
from dirgnm.resistivity.tables import read_electrodes

CLEAR = 20  # a reading of so many times what misplaced electrodes cause has the sign of uniform ground's
HOPELESS = 1.0  # a relative error at which a reading is a blank
MOST_CONTRAST = 10  # between the background and the apparent resistivity that scales a reading's error


class Readings:
    """Turns each survey of a site into a frame, with one channel for each of the network's readings."""

    uniform: np.ndarray  # each channel over ground of 1 Ω m
    misplacement: np.ndarray  # what it may err by there
    turned: np.ndarray  # the factor from a channel to its value in the files: −1 where those have the other sign
    frame: np.ndarray  # of the latest survey, as are the following
    errors: np.ndarray
    places: np.ndarray  # the channel of each of its readings, and the factor to its value
    signs: np.ndarray

    def __init__(
        self, case: Case, network: Network, layout: Layout, first: Survey, unit: ErrorUnit | None = None
    ) -> None:
        self.error_unit = unit  # the first that surveys show holds for the series
        self._case, self.network, self.layout, self.latest = case, network, layout, first
        self.background, self.remarks, self.error_source = 0.0, list[str](), ""

    @property
    def quadrupoles(self) -> np.ndarray:
        """Each channel's a, b, m, n, in the numbers of the layout's points."""
        return self.layout.numbers[self.network.quadrupoles]

    def grows_with(self, survey: Survey) -> bool:
        """Add the survey's new readings to the network, and say whether it had any."""
        before = len(self.network.quadrupoles)
        adopted = self.network.adopt(survey)[0]
        for reading in survey.quadrupoles[(self.layout.numbers[adopted.quadrupoles] < 0).any(axis=1)]:
            self.network.quadrupoles = self.network.quadrupoles[:before]
            raise InputError(
                f"{survey.label}: the layout has changed. The reading {describe(reading)} uses an electrode that the "
                "surveys at the run's start did not. Start the run again."
            )
        return len(self.network.quadrupoles) > before

    def compare_with(self, uniform: np.ndarray, misplacement: np.ndarray) -> None:
        """Take the model's values over uniform ground. The first survey with values then settles the background."""
        self.uniform, self.misplacement = uniform, misplacement
        self.errors, self.turned = np.full(len(uniform), self._case.noise.default), np.ones(len(uniform))
        self.take(self.latest)
        if not self.background:
            apparent = np.abs(self.frame / uniform)
            self.background = float(np.nanmedian(apparent)) if np.isfinite(apparent).any() else 1.0

    def apparent(self, frame: np.ndarray) -> np.ndarray:
        """A frame's apparent resistivities, kept within a factor of the background."""
        return np.clip(np.abs(frame / self.uniform), self.background / MOST_CONTRAST, self.background * MOST_CONTRAST)

    def take(self, survey: Survey) -> np.ndarray:
        """Make this survey the latest, and give its frame."""
        self.error_unit = self.error_unit or error_unit([survey])
        survey = survey.with_error_unit(self.error_unit)
        adopted, places, signs = self.network.adopt(survey)
        if survey.apparent:
            layout = self.layout
            flat = factors(layout.points, layout.numbers[adopted.quadrupoles], layout.depths)
            survey = replace(
                survey, values=survey.values / flat if layout.terrain else survey.values * signs * self.uniform[places]
            )
        errors, source = errors_of(survey, self._case)
        values = np.where(errors >= HOPELESS, np.nan, signs * survey.values)
        turned = self._turned(values, places, signs)
        self.frame = np.full(len(self.uniform), np.nan)
        self.frame[places], self.turned[places] = turned * values, np.nan_to_num(turned, nan=1)
        self.errors[places] = np.where(np.isfinite(values * errors), errors, self.errors[places])
        self.latest, self.places, self.signs = replace(survey, apparent=False), places, signs * self.turned[places]
        self.error_source = self.error_source or source
        return self.frame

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


def read_site(case: Case, follow: bool) -> Readings:
    """A site's network and layout, from all the surveys that there are so far or the scheme of a simulation."""
    paths, scheme = list(case.data.paths), case.ground.scheme
    if scheme and not (paths and any(Path(path).exists() for path in paths)):
        paths = [scheme]
    if not paths:
        raise InputError("give the surveys with --data, or a file of electrodes and readings in ground.scheme")
    surveys = surveys_so_far(case, paths, case.data, follow)
    if (first := next(surveys, None)) is None:
        raise InputError(f"{paths[0]} holds no whole survey")
    network, valued = Network(first), None
    seen = []
    for survey in chain([first], surveys):
        try:
            network.extend(survey)
        except InputError:  # the run reports it, after the surveys before it
            break
        seen.append(survey)
        valued = valued or (survey if np.isfinite(survey.values).any() else None)
    # Later surveys may use any of the listed electrodes, and the mesh must not depend on which have come.
    used = network.distinct | np.isin(np.arange(len(network.electrodes)) + 1, network.quadrupoles)
    topography = first.topography
    if file := case.ground.topography:
        topography = read_electrodes(Path(file.path), file, "ground.topography").places
    meshed = read_mesh(Path(case.mesh.file)).vertices.shape[1] if case.mesh.file else 0
    layout = find_layout(network.electrodes, used, first.buried, topography, case.ground, meshed)
    return Readings(case, network, layout, valued or first, error_unit(seen))
