"""Fields that follow from a resistivity: that at a reference temperature, and the water content by Archie's law.

Their logarithms are linear in the unknown ln σ. So they are made from its rows when they are read, and never stored.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dirgnm.results.markers import at_vertices
from dirgnm.results.mesh import StoredMesh
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.results.quantity import RESISTIVITY, Quantity
from dirgnm.results.rows import MappedRows, SeriesRows, SharedError
from dirgnm.results.temperature import Temperatures

WATER_CONTENT = Quantity("water_content", "water content", "m³/m³", "exp(u)", colours="YlGnBu")


@dataclass(frozen=True)
class Derivation:
    """A quantity whose logarithm follows from ln σ, by `temperatures` and by the keys of `[ground.archie]`."""

    quantity: Quantity
    details: Mapping[str, np.ndarray]
    temperatures: Temperatures | None
    archie: Mapping[str, float] | None = None

    @property
    def gain(self) -> float:
        """The derivative of its logarithm by ln σ."""
        return 1 / self.archie["n"] if self.archie else 1.0

    @property
    def note(self) -> str:
        """What its pictures must say."""
        return f"Above the porosity, {self.archie['porosity']:g}, Archie's law does not hold." if self.archie else ""

    def of(self, conductivity: np.ndarray) -> np.ndarray:
        """Return its unknown for ln σ at the reference temperature."""
        if not (law := self.archie):
            return conductivity
        porosity = np.log(law["porosity"])
        return porosity + (conductivity + np.log(law["a"] * law["water_resistivity"]) - law["m"] * porosity) / law["n"]

    @property
    def shared_error(self) -> SharedError:
        """What the parameters' errors do to its unknown, to first order."""
        if not (law := self.archie):
            return SharedError()
        porosity, n = np.log(law["porosity"]), law["n"]
        effects = (
            (n - law["m"]) * law["porosity_error"] / law["porosity"],
            law["water_resistivity_error"] / law["water_resistivity"],
            porosity * law["m_error"],
        )
        return SharedError(float(np.linalg.norm(effects)) / n, law["n_error"] / n, float(porosity))


def derivations_of(details: Mapping[str, np.ndarray]) -> dict[str, Derivation]:
    """Return by name those that the `details` of a run allow."""
    keys, found = json.loads(str(details.get("petrophysics", "{}"))), []
    temperatures = keys.get("temperature") and Temperatures.of(keys["temperature"], details.get("temperatures"))
    if temperatures:
        title = f"resistivity at {temperatures.reference:g} °C"
        found.append(Derivation(replace(RESISTIVITY, name="corrected_resistivity", title=title), details, temperatures))
    if keys.get("archie"):
        found.append(Derivation(WATER_CONTENT, details, temperatures, keys["archie"]))
    return {each.quantity.name: each for each in found}


class DerivedRows(MappedRows):
    """The rows of a `Derivation`: in the ground alone, and of the frames whose temperature is known."""

    def __init__(self, rows: SeriesRows, derivation: Derivation, patterns: ErrorPatterns | None) -> None:
        zones = at_vertices(derivation.details, "zones", rows.nodes)
        cells = rows.cells if zones is None else rows.cells[zones[rows.cells].min(axis=1) > 0]
        super().__init__(rows, *StoredMesh(rows.nodes, rows.cells, rows.window).part(cells))
        self._derivation, self._times, known = derivation, rows.read("time"), derivation.temperatures
        self._depths: Any = at_vertices(derivation.details, "depths", self.nodes)
        self._covered = np.flatnonzero([not known or known.covers(each) for each in self._times])
        self.shared, self.gain = derivation.shared_error, (gain := derivation.gain)
        if own := patterns and self.mapped(patterns):
            self.patterns = replace(own, resolved=gain * own.resolved, blur=gain * own.blur, noise=gain * own.noise)

    def __len__(self) -> int:
        return len(self._covered)

    def read(self, name: str, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> np.ndarray:
        """Return some `rows` and `columns` of a dataset; by default, all."""
        found = super().read(name, rows := self._covered if rows is None else self._covered[rows], columns)
        if name not in ("estimate", "low", "high"):
            return found
        if known := self._derivation.temperatures:
            depths = self._depths if columns is None else self._depths[columns]
            found = found + np.reshape([known.correction(each, depths) for each in self._times[rows]], found.shape)
        return self._derivation.of(found)
