"""Steady Darcy flow with wells."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dirgnm.aquifer.bores import DarcyWithBores
from dirgnm.core.calibration import Calibration, Nuisance
from dirgnm.data.tables import Points
from dirgnm.errors import InputError
from dirgnm.forward_models.darcy import Darcy, PointSources
from dirgnm.forward_models.domain import Domain
from dirgnm.problem.geometry import read_places
from dirgnm.problem.models import setting_of
from dirgnm.problem.problem import Problem
from dirgnm.problem.quantities import Quantities
from dirgnm.results.comparisons import misfits_by_place

FAR_OFF = 1.5  # in ln T, beyond which prior.mean is no background
LOSS = 0.5  # of a pumped well's drawdown, as a standard deviation
GROWTH = 1.5  # of the drawdowns from the first frame to the last, that no steady flow has


class HeadQuantities(Quantities):
    """The quantities of an `Aquifer`."""

    nuisance_unit = "m"

    def markers(self) -> dict[str, np.ndarray]:
        """Return the sensors and the wells."""
        wells = self.problem.wells
        return super().markers() | ({"wells": np.unique(wells.points, axis=0)} if wells else {})

    def details(self, weights: np.ndarray, fit: dict[str, Any]) -> dict[str, np.ndarray]:
        """Return the misfit of each named sensor."""
        if not len(names := super().markers().get("sensors_names", ())):
            return {}
        misfits = misfits_by_place(np.arange(len(weights)) % len(names), fit["observed"], fit["predicted"])
        misfits[:, -1] = np.nan  # heads count from any datum
        return {"misfits": misfits, "well_names": np.array(names)}

    def doubts(self, first: np.ndarray, latest: np.ndarray) -> list[str]:
        """Return a warning if the drawdowns grow."""
        aquifer = self.problem
        if not aquifer.wells or aquifer.reference:  # else the calibration has made `uniform`, and nothing is solved
            return []
        (early, _), (late, margin) = (aquifer.multiple(each - aquifer.uniform[0]) for each in (first, latest))
        if late < max(GROWTH * early, early + margin):
            return []
        return [
            "The drawdowns keep growing, as in a transient test, which steady flow cannot fit. Run the case "
            "pumping-tests on them, with data.interval if the rows have no times."
        ]


class Aquifer(Problem):
    """An aquifer that is known from steady heads."""

    QUANTITIES = HeadQuantities

    def build_model(self, domain: Domain) -> Darcy:
        """Return the model of steady flow on `domain`, with the case's wells."""
        setting, wells = setting_of(self.case, domain, self.sensors), self.wells
        if self.case.data.drawdown:  # which adds to whatever flows without the wells
            setting = replace(setting, source=0.0, inflow=(), fixed=tuple((tags, 0.0) for tags, _ in setting.fixed))
        if wells and self._has_bores:
            return DarcyWithBores(setting, wells, self._radii, self.case.solver.linear)
        return Darcy(setting, wells)

    @cached_property
    def _table(self) -> Points:
        assert self.case.model.wells
        columns = ("rate", "experiment", "radius")
        return read_places(self.domain, self.case.model.wells, "model.wells", columns, labels=("experiment",))

    @cached_property
    def wells(self) -> PointSources | None:
        """Rows with the same `experiment` act together. Experiments count in the order of first mention."""
        if (file := self.case.model.wells) is None:
            return None
        table = self._table
        if "rate" not in table.columns:
            raise InputError(f"model.wells: {file.path} needs a column rate")
        labels = [str(label).casefold() for label in table.columns.get("experiment", [""] * len(table.coordinates))]
        members = np.array([[label == experiment for label in labels] for experiment in dict.fromkeys(labels)])
        return PointSources(table.coordinates, members * table.columns["rate"] * (-1 if self.case.data.drawdown else 1))

    @cached_property
    def _radii(self) -> np.ndarray:
        usual = self.case.aquifer.well_radius or 1e-3 * float(np.ptp(self.bounds, axis=0).max())
        radii = self._table.columns.get("radius", np.full(len(self._table.coordinates), usual))
        if not np.all(radii > 0):
            raise InputError("model.wells: every radius must be a positive number")
        return radii

    @cached_property
    def pumped(self) -> np.ndarray:
        """`[well, channel]`: for each well that is read inside, its rate in those channels over its largest."""
        if not (self.wells and self.sensors and self.case.aquifer.bores) or self.case.sensors.nodes:
            return np.zeros((0, 0))
        places, which = np.unique(self.wells.points, axis=0, return_inverse=True)
        inside = np.linalg.norm(self.wells.points[:, None] - self.sensors.points, axis=2) <= self._radii[:, None]
        by_row = (self.wells.rates.T[:, :, None] * inside[:, None]).reshape(len(inside), -1)
        rows = (which == np.arange(len(places))[:, None]) @ by_row
        rows = rows[rows.any(axis=1)]
        return rows / np.abs(rows).max(axis=1, keepdims=True, initial=0)

    @property
    def _has_bores(self) -> bool:
        stated = "radius" in self._table.columns or self.case.aquifer.well_radius
        return bool(len(self.pumped) or (stated and self.sensors and self.case.aquifer.bores))

    @cached_property
    def uniform(self) -> tuple[np.ndarray, np.ndarray]:
        """The frame of u_0 + c is the first plus e^−c times the second, since only sources act through T."""
        stated, doubled = (self.operator.evaluate(self.mean + shift) for shift in (0, np.log(2)))
        return 2 * doubled - stated, 2 * (stated - doubled)

    def calibrate(self, frame: np.ndarray) -> Calibration:
        """Return the background, and what else the first frame shows of the site."""
        if self.reference or not (self.wells or self.case.calibration.background):
            return super().calibrate(frame)
        (still, driven), drawdown = self.uniform, self.case.data.drawdown
        found, change = Calibration(self.mean), frame - still
        multiple, margin = self.multiple(change)
        if multiple < -margin and self.case.calibration.background is not False:
            cure = "Remove data.drawdown" if drawdown else "If they are drawdowns, set data.drawdown = true"
            raise InputError(
                "the heads move against the wells' rates, so one of the two has the wrong sign. "
                f"{cure}; pumping has a negative rate."
            )
        fitting = self.case.calibration.background
        if multiple > margin and (abs(np.log(multiple)) > FAR_OFF if fitting is None else fitting):
            shift = -float(np.log(multiple))
            said = f"A uniform aquifer fits with prior.mean {shift:+.2f}, a natural logarithm. That is the background."
            found = replace(found, start=self.mean + shift, facts={"background_shift": shift}, remarks=(said,))
            driven = driven * multiple
        if not len(self.pumped):
            return found
        spreads = LOSS * np.abs(self.pumped * np.fmax(np.abs(driven), np.abs(change))).max(axis=1)
        return replace(found, nuisances={"well_loss": Nuisance(spreads[:, None] * self.pumped, spreads)})

    def multiple(self, change: np.ndarray) -> tuple[float, float]:
        """Of the wells' effect in that change of head, with what anything else could make of it."""
        driven, known = self.uniform[1], np.isfinite(change)
        if len(self.pumped) and np.sum(known & ~self.pumped.any(axis=0)) > 2:
            known &= ~self.pumped.any(axis=0)  # these have losses besides
        driven, change = driven[known], change[known]
        if len(change) < 2 or not driven.any():
            return 1.0, np.inf
        multiple = float(driven @ change / (driven @ driven))
        left = float(np.linalg.norm(change - multiple * driven) / np.linalg.norm(driven))
        return multiple, left * max(1, 5 / (len(change) - 1) ** 0.5)
