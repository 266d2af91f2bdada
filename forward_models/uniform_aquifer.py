"""The exact responses of uniform, endless aquifers of any kind, in the Laplace domain.

For a shift p, the flow falls into vertical modes, each of which obeys −Δv + k² v = δ / T in the plane:

    confined            T k² = S p                                     Theis
    leaky               T k² = S p + 1 / c                             Hantush and Jacob
    with storage S'     1 / c times √(S' c p) / tanh(√(S' c p))        Hantush's aquitard that stores water
    double porosity     T k² = S p + 1 / (c_m + 1 / (S_m p))           Warren and Root; Boulton's delayed yield too
    with slow blocks    S_m times tanh(√(τ p)) / √(τ p)                Moench's slabs
    with depth          T k² = S p + ε² / c_v,  ε tan ε = c_v Y        Neuman; Hantush for partial penetration
    several aquifers    k² are the eigenvalues of their coupling       Hemker

c_v is the aquifer's thickness over its vertical conductivity. Y = Sy p + 1 / c is what its top yields for a unit of
drawdown. A well draws evenly along its screen, and reads the mean there. Its casing gives a part of the rate, as
Papadopulos and Cooper have it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import k0e, k1e

from dirgnm.forward_models.depth_modes import DepthModes

OUT_OF_REACH = 40  # the k r beyond which a cone is below rounding
DELAYS = np.geomspace(0.01, 10, 10)  # the m of the terms 1 − exp(−m x) that sum to exp(−1 / x), to within 0.004


@dataclass(frozen=True)
class WellField:
    """Where wells are, and what they are open to.

    Attributes:
        screens: `[well, 2]`, the top and the bottom of each, as shares of its aquifer's thickness from above.
        layers: each well's aquifer, counted from above.
        main_layer: the one whose T and S are the site's.
        thickness: that of a single aquifer, if it is known.
    """

    points: np.ndarray
    radii: np.ndarray
    screens: np.ndarray
    layers: np.ndarray
    layer_count: int = 1
    main_layer: int = 0
    thickness: float | None = None

    @cached_property
    def has_partial_screens(self) -> bool:
        """Whether a well is open to only a part of its aquifer."""
        return bool(np.any(self.screens != (0, 1)))

    @cached_property
    def in_depth(self) -> DepthModes:
        """The vertical modes of one aquifer, as these screens meet them."""
        return DepthModes(self.screens)

    def distances(self, ends: np.ndarray) -> np.ndarray:
        """Return those of the pairs `[pumped, read]`. In a pumped well the water stands as at its screen."""
        pumped, read = ends.T
        return np.maximum(np.linalg.norm(self.points[pumped] - self.points[read], axis=1), self.radii[pumped])


class VerticalModes(NamedTuple):
    """A response is Σ weights · v over the modes, where −Δv + decays · v = δ / T."""

    decays: np.ndarray  # k², as [shift, mode]
    weights: np.ndarray  # [shift, mode, pair]


class Casings(NamedTuple):
    """What the pumped wells store. It is filled by each one's own drawdown, and not by that of other wells."""

    storage: np.ndarray  # π r_c² p, as [shift, pair]
    own: np.ndarray  # for each pair, that of its pumped well with itself

    def divisor(self, responses: np.ndarray) -> np.ndarray:
        """Return a pump's rate over what the aquifer gives of it, for `responses[..., shift, pair]`."""
        return 1 + self.storage * responses[..., self.own]


Boundaries = Callable[[np.ndarray], np.ndarray]  # from k² to what rivers and barriers add to each pair's T v


@dataclass(frozen=True)
class UniformAquifer:
    """An aquifer with its `wells`. Its kind follows from which `values` it has, all in SI units.

    They are `transmissivity` and `storativity`; `resistance` c and `aquitard_storativity` S'; `specific_yield`;
    `vertical_resistance` c_v; `matrix_storativity`, `matrix_resistance` and `matrix_time` τ; and `barrier_distance`,
    from the pumped wells. A well's `casing_radius:K` and `skin:K` end in its index. So do a further aquifer's
    `transmissivity:K` and `storativity:K`, and `resistance:K`, of the aquitard above aquifer K.
    """

    wells: WellField
    values: Mapping[str, float]

    def changed(self, values: Mapping[str, float]) -> "UniformAquifer":
        """Return it with these `values` in place of its own."""
        return replace(self, values={**self.values, **values})

    def with_levels(self, transmissivity: float, storativity: float) -> "UniformAquifer":
        """Return what uniform fields of this T and S make of it: all storage and leakance go with S."""
        flow, storage = transmissivity / self.values["transmissivity"], storativity / self.values["storativity"]
        factors = {"transmissivity": flow, "skin": flow, "storativity": storage, "yield": storage}
        factors["resistance"] = 1 / storage
        words = {name: name.partition(":")[0].rpartition("_")[2] for name in self.values}
        return self.changed({name: value * factors.get(words[name], 1) for name, value in self.values.items()})

    @property
    def is_theis(self) -> bool:
        """Whether it is confined, and its wells are lines through all of it."""
        return self.values.keys() == {"transmissivity", "storativity"}

    @property
    def has_casings(self) -> bool:
        """Whether its pumped wells store water."""
        return any(name.startswith("casing_radius") for name in self.values)

    def responses(self, shifts: np.ndarray, ends: np.ndarray, boundaries: Boundaries | None = None) -> np.ndarray:
        """Return `[shift, pair]`: the transformed drawdown in the well `ends[pair, 1]` for a unit rate in the other.

        A pumped well with a casing must also be paired with itself.
        """
        modes = self.modes(shifts, ends)
        found = self.without_casings(modes, ends)
        if boundaries:
            decays, weights = self.with_image(modes)
            found += np.sum(weights * boundaries(decays), axis=1) / self.values["transmissivity"]
        return found / self.casings(shifts, ends).divisor(found)

    def with_image(self, modes: VerticalModes) -> VerticalModes:
        """Return the modes on which rivers, barriers and fields act.

        An image well 2d aside adds exp(−d² S / T t) of the response to a pulse. As a sum of exponentials in t, that is
        one of further modes, so the image feels the same ground and rivers as the well.
        """
        if (distance := self.values.get("barrier_distance")) is None:
            return modes
        count, shares = self.wells.layer_count, _shares_of_delays()
        decays = [modes.decays[:, :count] + each / distance**2 for each in (0, *DELAYS)]
        weights = [modes.weights[:, :count] * each for each in (shares.sum(), *-shares)]
        return VerticalModes(np.hstack([*decays, modes.decays]), np.hstack([*weights, modes.weights]))

    def reach(self, shifts: np.ndarray) -> tuple[float, float]:
        """Return the least and the largest k² at which the ground must be solved for. Higher modes fade near a well."""
        leading = self.modes(shifts, np.zeros((1, 2), dtype=int)).decays[:, : self.wells.layer_count]
        return leading.min() / 3, 3 * leading.max() + DELAYS[-1] / self.values.get("barrier_distance", np.inf) ** 2

    def without_casings(self, modes: VerticalModes, ends: np.ndarray) -> np.ndarray:
        """Return the `responses` to a unit rate through the screens."""
        (pumped, read), decay = ends.T, np.sqrt(modes.decays)[..., None]
        skins, apart = self._of_wells("skin")[pumped] * (pumped == read), self.wells.distances(ends)
        widened = np.exp(-np.minimum(skins, 0))  # as a resistance, a negative skin would make the well unstable
        radii = self.wells.radii[pumped] * (self._of_wells("casing_radius")[pumped] > 0)
        cones = cone(decay, apart * widened, radii * widened)
        if "barrier_distance" in self.values:  # its direction is not known
            cones += cone(decay, np.hypot(apart, 2 * self.values["barrier_distance"]), radii)
        losses = np.maximum(skins, 0) / (2 * np.pi)
        return (np.sum(modes.weights * cones, axis=1) + losses) / self.values["transmissivity"]

    def casings(self, shifts: np.ndarray, ends: np.ndarray) -> Casings:
        """Return what the pumped wells of these pairs store."""
        own, alone = np.zeros(len(self.wells.radii), dtype=int), np.flatnonzero(ends[:, 0] == ends[:, 1])
        own[ends[alone, 0]] = alone
        return Casings(np.outer(shifts, np.pi * self._of_wells("casing_radius")[ends[:, 0]] ** 2), own[ends[:, 0]])

    def _of_wells(self, name: str) -> np.ndarray:
        found = np.zeros(len(self.wells.radii))
        for key, value in self.values.items():
            if key.startswith(f"{name}:"):
                found[int(key.partition(":")[2])] = value
        return found

    def modes(self, shifts: np.ndarray, ends: np.ndarray) -> VerticalModes:
        """Return the vertical modes at these `shifts`, with their weights for the pairs of wells."""
        values, transmissivity = self.values, self.values["transmissivity"]
        storage = values["storativity"] * shifts
        if "matrix_storativity" in values:
            depth = np.sqrt(values.get("matrix_time", 1e-30) * shifts)  # of the blocks, over that which has drained
            blocks = values["matrix_storativity"] * shifts * np.tanh(depth) / depth
            storage = storage + 1 / (values["matrix_resistance"] + 1 / blocks)
        top = values.get("specific_yield", 0) * shifts
        if "resistance" in values:
            depth = np.sqrt(values.get("aquitard_storativity", 1e-30) * values["resistance"] * shifts)
            top = top + depth / np.tanh(depth) / values["resistance"]
        if self.wells.layer_count > 1:
            return self._modes_of_layers(shifts, storage, top, ends)
        if not (vertical := values.get("vertical_resistance")):
            return VerticalModes((storage + top)[:, None] / transmissivity, np.ones((len(shifts), 1, len(ends))))
        roots, weights = self.wells.in_depth.at(vertical * top, ends)
        return VerticalModes((storage[:, None] + roots**2 / vertical) / transmissivity, weights)

    def _modes_of_layers(
        self, shifts: np.ndarray, storage: np.ndarray, top: np.ndarray, ends: np.ndarray
    ) -> VerticalModes:
        values, count, main = self.values, self.wells.layer_count, self.wells.main_layer
        layers = np.arange(count)
        transmissivities = np.array([values.get(f"transmissivity:{k}", values["transmissivity"]) for k in layers])
        drops = np.diff(np.eye(count), axis=0)  # of the head, across each aquitard
        leakances = np.array([1 / values[f"resistance:{k}"] for k in layers[1:]])
        coupling = np.tile(drops.T * leakances @ drops, (len(shifts), 1, 1))
        for k in layers:
            coupling[:, k, k] += storage if k == main else values[f"storativity:{k}"] * shifts
        coupling[:, 0, 0] += top
        decays, vectors = np.linalg.eigh(coupling / np.sqrt(np.outer(transmissivities, transmissivities)))
        shapes = vectors.transpose(0, 2, 1) * np.sqrt(transmissivities[main] / transmissivities)
        pumped, read = self.wells.layers[ends.T]
        return VerticalModes(np.maximum(decays, 1e-15 * decays[:, -1:]), shapes[..., pumped] * shapes[..., read])


@cache
def _shares_of_delays() -> np.ndarray:
    times = np.geomspace(1e-3, 1e6, 200)
    return np.linalg.lstsq(-np.expm1(-np.outer(times, DELAYS)), np.exp(-1 / times))[0]


def cone(decay: np.ndarray, distances: np.ndarray, radii: np.ndarray | float = 0.0) -> np.ndarray:
    """Return the v of −Δv + `decay`² v = δ at `distances` from wells with these `radii`; 0 stands for a line.

    The last axis is that of the `distances` and the `radii`, and has one value in `decay`.
    """
    far, face = np.broadcast_arrays(decay * distances, decay * radii)
    found, near = np.zeros(far.shape), far - face < OUT_OF_REACH
    found[near] = k0e(far[near]) * np.exp(face[near] - far[near])
    if np.any(radii):  # many pairs share a pumped well
        distinct, which = np.unique(radii, return_inverse=True)
        faces = np.maximum(decay * distinct, 1e-100)
        found /= (faces * k1e(faces))[..., which]
    return found / (2 * np.pi)
