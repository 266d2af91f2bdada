"""The zones that a case divides the ground into: water, regions, and the layers between interfaces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dirgnm.case import known_ground as keys
from dirgnm.case.schema import Case
from dirgnm.case.values import TableFile
from dirgnm.data.names import find_columns
from dirgnm.data.table_reader import read_grid
from dirgnm.data.units import column_factor
from dirgnm.errors import InputError
from dirgnm.forward_models.cutting import Level, cut
from dirgnm.forward_models.terrain import Terrain
from dirgnm.forward_models.triangulation import Triangulation
from dirgnm.resistivity.layout import SurveyLayout

HEIGHTS, ENDS = ("z", "elevation", "height"), ("top", "bottom")
WATER, MOST_INTERFACES = -1, 40


@dataclass(frozen=True)
class Horizon:
    """A surface `depth` below a `terrain`. As a function of places, it is positive above that and below `ceiling`."""

    terrain: Terrain
    depth: float = 0.0
    ceiling: float = np.inf

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """The height above it of each row of coordinates, or that of the `ceiling` if it is lower."""
        return np.minimum(places[:, -1], self.ceiling) + self.depth - self.terrain(places[:, :-1])


class Region(NamedTuple):
    """A part of the ground. A `uniform` one has one resistivity, which is fitted unless it is stated."""

    name: str
    key: str
    uniform: bool
    resistivity: float | None
    outline: np.ndarray | None = None  # the corners of a polygon in the first two axes
    top: Horizon | None = None
    bottom: Horizon | None = None

    def box(self, dimension: int, corners: np.ndarray | None = None) -> np.ndarray:
        """The lower and the upper corner of a box around its outline, or around some `corners` of that."""
        box, corners = np.outer([-np.inf, np.inf], np.ones(dimension)), self.outline if corners is None else corners
        if corners is not None:
            box[:, :2] = corners.min(axis=0), corners.max(axis=0)
        return box


class Zones:
    """Gives each place the number of its zone.

    The k-th of the `regions` has −k if it is uniform, counted from the last: so the water, which is last, has `WATER`.
    All other ground has a number from 0 that says which region it is in, and on which side of each interface.
    """

    def __init__(self, case: Case, layout: SurveyLayout) -> None:
        ground, self._layout = case.ground, layout
        self._dimension = layout.points.shape[1]
        if len(ground.interfaces) > MOST_INTERFACES:
            raise InputError(f"ground.interfaces: there can be {MOST_INTERFACES} at most")
        self._interfaces = {
            (key := f"ground.interfaces.{name}"): self._horizon(each, key) for name, each in ground.interfaces.items()
        }
        self.regions = [self._region(name, each) for name, each in ground.regions.items()]
        if (water := layout.water) and layout.bed:
            bed = Horizon(layout.bed, ceiling=water.level)
            self.regions.append(Region("water", "ground.water", True, water.resistivity, bottom=bed))

    def __bool__(self) -> bool:
        return bool(self.regions or self._interfaces)

    @property
    def uniform(self) -> dict[int, Region]:
        """The uniform regions, by the numbers of their zones."""
        return {index - len(self.regions): each for index, each in enumerate(self.regions) if each.uniform}

    def of(self, places: np.ndarray) -> np.ndarray:
        """The zone of each row of coordinates."""
        return self._numbers(places, {id(each): each(places) > 0 for each, _ in self._horizons()})

    def cut(self, mesh: Triangulation) -> tuple[Triangulation, np.ndarray]:
        """Return the `mesh` with no cell in two zones, and each cell's zone. What holds no cell in sight is refused."""
        if mesh.cells.shape[1] != self._dimension + 1:
            raise InputError("water, interfaces and regions need a mesh of triangles or tetrahedra")
        above, detail = dict[int, np.ndarray](), float(np.median(self._layout.spacings))
        levels: list[tuple[Level, np.ndarray]] = [*self._horizons(), *self._sides()]
        for level, box in levels:
            mesh, parents, positive = cut(mesh, level, box, detail)
            above = {key: each[parents] for key, each in above.items()} | {id(level): positive}
        centres = mesh.vertices[mesh.cells].mean(axis=1)
        self._check(centres, above, zones := self._numbers(centres, above))
        return mesh, zones

    def _horizons(self) -> Iterator[tuple[Horizon, np.ndarray]]:
        """Each with a box in which it counts."""
        for region in reversed(self.regions):
            yield from ((each, region.box(self._dimension)) for each in (region.top, region.bottom) if each)
        everywhere = np.outer([-np.inf, np.inf], np.ones(self._dimension))
        yield from ((each, everywhere) for each in self._interfaces.values())

    def _sides(self) -> Iterator[tuple[Level, np.ndarray]]:
        for region in self.regions:
            for side in () if region.outline is None else _sides_of(region.outline):
                yield lambda places, side=side: _left_of(side, places), region.box(self._dimension, side)  # type: ignore[misc]

    def _holds(self, region: Region, places: np.ndarray, above: dict[int, np.ndarray]) -> np.ndarray:
        held = np.ones(len(places), dtype=bool) if region.outline is None else _inside(region.outline, places)
        held &= ~above[id(region.top)] if region.top else True
        return held & (above[id(region.bottom)] if region.bottom else True)

    def _numbers(self, places: np.ndarray, above: dict[int, np.ndarray]) -> np.ndarray:
        layers = np.zeros(len(places), dtype=np.int64)
        for each in self._interfaces.values():
            layers = 2 * layers + above[id(each)]
        zones = layers
        for index, region in enumerate(self.regions):
            own = index - len(self.regions) if region.uniform else layers + (index + 1) * 2 ** len(self._interfaces)
            zones = np.where(self._holds(region, places, above), own, zones)
        return zones

    def _check(self, centres: np.ndarray, above: dict[int, np.ndarray], zones: np.ndarray) -> None:
        """A wrong datum, or a depth given as a height, puts a zone in the air or out of sight."""
        (low, high), size = self._layout.window, self._layout.size
        near = np.all((centres > low - size) & (centres < high + size), axis=1)
        axes = ("x", "height") if self._dimension == 2 else "xyz"
        spans = ", ".join(f"{axis} from {a:.7g} to {b:.7g}" for axis, a, b in zip(axes, low, high, strict=True))
        ground = near & (zones != WATER) if self._layout.water else near
        for key, each in self._interfaces.items():
            if len(np.unique(above[id(each)][ground])) < 2:
                raise InputError(f"{key} does not pass through the ground near the electrodes, which see {spans}")
        for index, region in enumerate(self.regions):
            own = index - len(self.regions) if region.uniform else index + 1
            if own not in np.where(zones < 0, zones, zones >> len(self._interfaces))[near]:
                raise InputError(
                    f"{region.key} holds nothing near the electrodes, or later regions cover it. They see {spans}"
                )
        if set(np.unique(zones)) <= {zone for zone, each in self.uniform.items() if each.resistivity}:
            raise InputError("ground.regions fix the resistivity everywhere, so there is nothing to fit")

    def _horizon(self, given: keys.StatedHorizon, key: str) -> Horizon:
        layout = self._layout
        if given.depth is not None:
            if not layout.bed:
                raise InputError(f"{key}.depth needs a surface, which a ring has not: give a height or points")
            return Horizon(layout.bed, given.depth)
        if given.height is not None:
            return Horizon(Terrain(np.r_[layout.points[0, :-1], given.height][None]))
        points = self._places(given.points, given.file, key, self._dimension)
        if len(np.unique(points[:, :-1], axis=0)) < len(np.unique(points, axis=0)):
            raise InputError(f"{key} has two heights at one place. Give what is upright as a region's outline")
        return Horizon(Terrain(points, trend=0))

    def _region(self, name: str, given: keys.StatedRegion) -> Region:
        key, outline = f"ground.regions.{name}", None
        if name == "water" and self._layout.water:
            raise InputError(f"{key}: that is the name of ground.water. Take another")
        if given.outline or given.file:
            outline = self._places(given.outline, given.file, key, 2)
            if len(outline) == 2:
                outline = np.column_stack([outline[[0, 1, 1, 0], 0], outline[[0, 0, 1, 1], 1]])
            if np.linalg.matrix_rank(outline - outline[0]) < 2:
                raise InputError(f"{key}: its outline encloses nothing")
        top, bottom = (getattr(given, end) and self._horizon(getattr(given, end), f"{key}.{end}") for end in ENDS)
        return Region(name, key, given.uniform or bool(given.resistivity), given.resistivity, outline, top, bottom)

    def _places(
        self, listed: Sequence[Sequence[float]] | None, file: TableFile | None, key: str, width: int
    ) -> np.ndarray:
        """In a section, two numbers are the picture's coordinates, and three the map's."""
        rows = _read_places(file, key) if file else listed or ()
        widths = {len(row) for row in rows}
        if widths == {3} and self._dimension == 2:
            return self._layout.projection(np.array(rows, dtype=float))
        if widths != {width}:
            wanted = (
                "x and height, or x, y and z" if self._dimension == 2 else "x, y and z" if width == 3 else "x and y"
            )
            raise InputError(f"{key}: each of its points must be {wanted}")
        return np.array(rows, dtype=float)


def _read_places(file: TableFile, key: str) -> list[list[float]]:
    grid = read_grid(Path(file.path), 2, ("x", "y", "z"), file, f"{key}.file")
    found = find_columns(grid.header or [], ("x", "y", *HEIGHTS), grid.label)
    columns = [found[name] for name in ("x", "y", *HEIGHTS) if name in found][:3] if grid.header else range(grid.width)
    if len(columns) < 2 or (grid.header and "x" not in found) or not grid.height:
        raise InputError(f"{key}.file: {file.path} needs rows with the columns x and z, x and y, or x, y and z")
    units = [column_factor(grid.title(each), "length", grid.label) for each in columns]
    return (grid.values(columns) * (units if file.scale == 1 else file.scale)).tolist()


def _sides_of(outline: np.ndarray) -> np.ndarray:
    sides = np.stack([outline, np.roll(outline, -1, axis=0)], axis=1)
    return sides[np.any(sides[:, 0] != sides[:, 1], axis=1)]


def _left_of(side: np.ndarray, places: np.ndarray) -> np.ndarray:
    (x, y), (dx, dy) = (places[:, :2] - side[0]).T, side[1] - side[0]
    return dx * y - dy * x


def _inside(outline: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A ray from such a place crosses an odd number of sides."""
    inside = np.zeros(len(places), dtype=bool)
    for side in _sides_of(outline):
        start, end = side[:, 1, None] <= places[:, 1]
        inside ^= (start != end) & ((_left_of(side, places) > 0) == start)
    return inside
