"""`FittedAquifer`: all that forecasts need of a fit, as a run keeps it among its details."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from dirgnm.aquifer.wells import Wells
from dirgnm.errors import refuse_newer_format

PREFIX, VERSION = "forecast_", 1
LOSSES = ("well_loss", "turbulent_loss")  # in proportion to the rate, and to its square


class Kind(NamedTuple):
    """The `values` of a `UniformAquifer`, with their `covariance` on the scale of the fit."""

    name: str
    values: Mapping[str, float]
    covariance: Any


@dataclass(frozen=True)
class FittedAquifer:
    """The fields on their mesh, the kinds that fit, and what the logs leave open of both.

    Attributes:
        kinds: first the one that was taken.
        depths: of each aquifer's top and bottom, if the case has them.
        layering: what the site's `WellField` has besides its arrays, such as the `main_layer`.
        duration: of the longest test, in seconds.
        pumping: the sign of pumping in the site's table of rates.
        edge_is_named: whether the case says what lies at all of the mesh's edge.
        logged_rates: the largest of each well that was logged while it pumped, in the order of `losing_wells`.
        held: the middles of the cells' sides along rivers.
        ground: `[2, vertex]`, ln T and ln S less those of the first kind.
        losses: `[2, losing well]`, each of `LOSSES` at that rate.
        directions: `[direction, 2, vertex]`, changes of the `ground`; none for a run without intervals.
        loss_changes: `[direction, 2, losing well]`, those of the `losses` that go with them.
        weights, reserve: see `Laplace.variance_parts`.
    """

    site: Wells
    kinds: list[Kind]
    depths: tuple[tuple[float, float], ...]
    layering: dict[str, Any]
    well_radius: float
    degree: int
    model_error: float
    duration: float
    pumping: int
    edge_is_named: bool
    losing_wells: list[int]
    logged_rates: list[float]
    nodes: np.ndarray
    cells: np.ndarray
    held: np.ndarray
    ground: np.ndarray
    losses: np.ndarray
    directions: np.ndarray
    loss_changes: np.ndarray
    weights: np.ndarray
    reserve: float

    def stored(self) -> dict[str, np.ndarray]:
        """Return its arrays, and the rest as JSON in one more."""
        parts = {each.name: getattr(self, each.name) for each in fields(self)} | {"site": asdict(self.site)}
        arrays = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
        rest = {name: part for name, part in parts.items() if name not in arrays}
        arrays |= {"record": np.array(json.dumps(rest, default=lambda each: each.tolist()))}
        return {PREFIX + name: array for name, array in (arrays | {"version": np.array(VERSION)}).items()}

    @classmethod
    def of(cls, details: Mapping[str, np.ndarray]) -> "FittedAquifer | None":
        """Return the one that is `stored` among `details`, if any."""
        arrays = {name.removeprefix(PREFIX): array for name, array in details.items() if name.startswith(PREFIX)}
        if not arrays:
            return None
        refuse_newer_format("details.npz", int(arrays.pop("version")), VERSION)
        rest = json.loads(str(arrays.pop("record")))
        site: dict[str, Any] = {
            name: np.array(each) if isinstance(each, list) else each for name, each in rest["site"].items()
        }
        site["names"] = tuple(rest["site"]["names"])
        rest["site"] = Wells(**site)
        rest["kinds"] = [Kind(*each) for each in rest["kinds"]]
        return cls(**rest | arrays)
