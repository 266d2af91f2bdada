"""What the places of the electrodes say of the body: a profile, boreholes, a ring or a volume, and its surface."""

from dataclasses import dataclass, replace

import numpy as np

from dirgnm.case.physics import Ground
from dirgnm.errors import InputError
from dirgnm.forward_models.terrain import Flooded, Terrain
from dirgnm.numerics.neighbours import search_tree
from dirgnm.resistivity.survey import StatedWater
from dirgnm.resistivity.water import Flood, flood_of, has_above, hint_of_water, in_words, place_in_water

STEEPEST = 2.0  # an electrode with another above it at this slope is in a borehole
WIDEST_RING = 5.0  # metres: a larger loop lies on the ground
CROOKEDNESS = 1.1  # of a profile: its length along the electrodes, over the straight one
REMOTE = 3  # an electrode so many sizes of the others away is no part of their pattern


@dataclass(frozen=True)
class Projection:
    """From the files' x, y and z to the model's coordinates: some `axes`, of which a profile's `line` joins two."""

    axes: tuple[int, ...] = (0, 1, 2)
    line: np.ndarray | None = None

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """The model's coordinates of each row."""
        places = places[:, self.axes]
        if self.line is None:
            return places
        return np.column_stack([_along_the_line(self.line, places[:, :2])[0], places[:, 2]])


@dataclass(frozen=True)
class SurveyLayout:
    """The kind of body that the electrodes are on, and their places in its model."""

    kind: str  # "profile", "ring" or "volume"
    points: np.ndarray  # of the electrodes that the model has; a profile's are x and height
    numbers: np.ndarray  # for each electrode's number, that of its point from 1; 0 at infinity and −1 if unused
    near: np.ndarray  # which points make the pattern
    depths: np.ndarray  # below the terrain
    terrain: Terrain | None  # the top of the ground and of any water
    remarks: tuple[str, ...] = ()
    projection: Projection = Projection()
    bed: Terrain | None = None  # the top of the ground alone
    water: Flood | None = None
    doubts: tuple[str, ...] = ()

    @property
    def spacings(self) -> np.ndarray:
        """Each electrode's distance from its nearest neighbour; for a remote one, the largest of the others'."""
        distances = search_tree(self.points).query(self.points, 2)[0][:, 1]
        return np.minimum(distances, distances[self.near].max())

    @property
    def buried(self) -> np.ndarray:
        """Which electrodes lie in the ground, and neither on it nor in water."""
        in_ground = self.bed(self.points[:, :-1]) - self.points[:, -1] if self.water and self.bed else np.inf
        return (self.depths > 0) & (in_ground > 1e-6 * self.size)

    @property
    def size(self) -> float:
        """The pattern's largest extent along an axis."""
        return float(np.ptp(self.points[self.near], axis=0).max())

    @property
    def borehole(self) -> np.ndarray | None:
        """If all electrodes are in one, its upper and its lower end as far as they see: each a place and its depth."""
        points, spacing = self.points[self.near], float(np.median(self.spacings))
        top, bottom = points[points[:, -1].argmax()], points[points[:, -1].argmin()]
        if not self.bed or top[-1] - bottom[-1] <= STEEPEST * np.linalg.norm((top - bottom)[:-1]):
            return None
        up, ground = (top - bottom) / (top - bottom)[-1], self.bed(top[None, :-1])[0]
        if np.abs(points - top - np.outer(points[:, -1] - top[-1], up)).max() > spacing / 4 or ground <= bottom[-1]:
            return None
        ends = np.array([top + min(spacing, ground - top[-1]) * up, bottom - spacing * up])
        return np.column_stack([ends, ground - ends[:, -1]])

    @property
    def window(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper corner of the region that pictures show."""
        points, margin = self.points[self.near], 2 * float(np.median(self.spacings))
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        if self.borehole is not None:
            low[:-1], high[:-1] = low[:-1] - self.size / 4, high[:-1] + self.size / 4
        elif self.bed:
            bed, surface = self.bed(points[:, :-1]), points[:, -1] + self.depths[self.near]
            top = min(surface.max(), max(bed.max(), points[:, -1].max()) + self.size / 4)  # deep water is cut off
            low[-1], high[-1] = min(low[-1], bed.min() - self.size / 4), top + margin / 4
        return low, high

    def __str__(self) -> str:
        buried = int(np.count_nonzero(self.buried))
        where = {"profile": "on a profile (2.5D)", "ring": "around a long body (2.5D)", "volume": "in 3D"}[self.kind]
        where = where if self.borehole is None else where.replace("on a profile", "in one borehole")
        parts = [f"{len(self.points)} electrodes {where}", f"{buried} buried" if buried else "", *self.remarks]
        return "; ".join(filter(None, parts))


def find_layout(
    electrodes: np.ndarray,
    used: np.ndarray,
    buried: np.ndarray | None,
    topography: np.ndarray,
    given: Ground,
    meshed: int,
    water: StatedWater | None = None,
) -> SurveyLayout:
    """The layout of the `used` electrodes. `meshed` is the dimension of the user's own mesh, or 0; `water` a file's."""
    rows, remarks, projection = np.flatnonzero(used), [], Projection()
    places, near = electrodes[rows], _near(electrodes[rows])
    level = np.ptp(places[near, 2]) == 0
    kind = given.kind or ("volume" if meshed == 3 else "ring" if _is_one_ring(places[near]) else None)
    if (
        level
        and kind in (None, "profile")
        and (kind or meshed or _y_is_height(places[near, :2]))
        and np.ptp(places[near, 1])
    ):
        places, remarks, projection = places[:, [0, 2, 1]], ["y is taken for the height"], Projection((0, 2, 1))
        topography = topography[:, [0, 2, 1]] if topography[:, 1].any() else topography
    if kind is None and not meshed and not level and _is_ring(np.unique(places[near, :2].round(6), axis=0)):
        raise InputError('the electrodes form several rings. Give the body as mesh.file, or set ground.kind = "volume"')
    kind = kind or ("profile" if meshed or _is_line(places[near, :2]) else "volume")
    kept = np.ones(len(rows), dtype=bool)
    if kind == "ring":
        places = (projection := Projection((0, 1) if level else (0, 2)))(places)
    elif kind == "profile":
        projection = replace(projection, line=places[near, :2])
        along, aside = _along_the_line(places[near, :2], np.concatenate([places, topography])[:, :2])
        kept = near | (np.abs(aside[: len(rows)]) < 0.2 * np.abs(along[: len(rows)] - along[: len(rows)][near].mean()))
        if not kept.all():
            remarks.append("remote ones off the line are taken to be at infinity")
        topography = np.column_stack([along[len(rows) :], topography[:, 2]])
        places = np.column_stack([along[: len(rows)], places[:, 2]])
    numbers = np.r_[0, np.full(len(electrodes), -1)]
    numbers[rows + 1] = np.where(kept, np.cumsum(kept), 0)
    places, near = places[kept], near[kept]
    layout = SurveyLayout(kind, places, numbers, near, np.zeros(len(places)), None, tuple(remarks), projection)
    flagged = None if buried is None else buried[rows][kept]
    lowest = np.r_[places[:, -1], topography[:, -1], np.inf if given.surface is None else given.surface].min()
    if flood := flood_of(given.water, water if water and lowest <= water.level else None):  # no key removes a file's
        return _flooded(layout, flagged, topography, given.surface, flood)
    if kind == "ring":
        return layout
    terrain, depths = _surface(places, flagged, topography, given.surface)
    is_stated = meshed or len(topography) or given.surface is not None
    doubts = () if is_stated else hint_of_water(places[near], depths[near], _slack(places))
    return replace(layout, depths=depths, terrain=terrain, bed=terrain, doubts=doubts)


def _flooded(
    layout: SurveyLayout, flagged: np.ndarray | None, topography: np.ndarray, stated: float | None, water: Flood
) -> SurveyLayout:
    if layout.kind == "ring":
        raise InputError("ground.water needs a profile or a volume, and the electrodes form a ring. Set ground.kind")
    slack = _slack(layout.points)
    topography = topography if stated is None else np.r_[layout.points[0, :-1], stated][None]
    known = Terrain(topography, trend=0) if len(topography) else None
    places, in_water, buried = placed = place_in_water(layout.points, flagged, known, water.level, slack)
    bed = Terrain(_on_the_surface(places[~(in_water | buried)], topography, slack), trend=0)
    if (lowest := bed.points[:, -1].min()) >= water.level:
        raise InputError(f"the water's level, {water.level:g} m, is below all ground, which is at {lowest:g} m or more")
    _depths(places, buried, bed)  # refuses those above it
    terrain = Flooded(bed, water.level)
    depths = _depths(places, buried | (places[:, -1] < water.level), terrain)
    said = (in_words(placed, water), *layout.remarks)
    return replace(layout, points=places, depths=depths, terrain=terrain, bed=bed, water=water, remarks=said)


def _near(places: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    return distances <= 2 * REMOTE * np.sort(distances)[max(len(distances) - 3, len(distances) // 2)]


def _is_one_ring(places: np.ndarray) -> bool:
    """Whether the electrodes form a ring in x and y, or x and z. Two short boreholes differ by their shared x."""
    x, y, z = places.T
    in_holes = np.unique(x, return_counts=True)[1].max() > 2
    if np.ptp(z):
        return not (np.ptp(y) or in_holes) and _is_ring(places[:, ::2])
    return not (in_holes and y.max() <= 0) and _is_ring(places[:, :2])


def _is_ring(flat: np.ndarray) -> bool:
    """All lie on one closed outline, with no wide gap."""
    rays = (flat - flat.mean(axis=0)) @ [1, 1j]
    rays = rays[np.argsort(np.angle(rays))]
    radii, steps = np.abs(rays), np.abs(rays - np.roll(rays, 1))
    round_enough = radii.min() > 0.3 * radii.max() and steps.sum() < 1.3 * 2 * np.pi * radii.mean()
    return bool(
        len(flat) >= 8 and 2 * radii.max() <= WIDEST_RING and round_enough and steps.max() < 3.5 * np.median(steps)
    )


def _y_is_height(flat: np.ndarray) -> bool:
    """Whether y is the height, as 2D programs write it: a profile with topography, or boreholes below y = 0."""
    x, y = flat.T
    if len(np.unique(x)) == len(x):
        ordered = flat[np.argsort(x)]
        slopes = np.diff(ordered[:, 1]) / np.diff(ordered[:, 0])
        return bool(np.abs(slopes).max() < STEEPEST and np.ptp(slopes) > 1e-3)
    is_a_grid = len(np.unique(x)) * len(np.unique(y)) == len(x) and y.max() == 0
    return bool(y.max() <= 0 and np.ptp(x) > 0 and not is_a_grid)


def _along_the_line(line: np.ndarray, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance along the line of electrodes, which is x where that does not turn, and the distance from it."""
    if not np.ptp(line[:, 1]):
        return flat[:, 0], flat[:, 1] - line[0, 1]
    axes = np.linalg.svd(line - line.mean(axis=0), full_matrices=False)[2]
    axes[0] *= np.sign((line[-1] - line[0]) @ axes[0]) or 1
    own, (straight, aside) = (line - line.mean(axis=0)) @ axes.T, axes @ (flat - line.mean(axis=0)).T
    own = own[np.argsort(own[:, 0])]
    walked = np.r_[0, np.cumsum(np.linalg.norm(np.diff(own, axis=0), axis=1))]
    return straight + np.interp(straight, own[:, 0], walked - own[:, 0]), aside


def _is_line(flat: np.ndarray) -> bool:
    along, aside = _along_the_line(flat, flat)
    straight = np.linalg.norm(flat[np.argmax(along)] - flat[np.argmin(along)])
    return bool(np.ptp(along) <= CROOKEDNESS * straight and np.abs(aside).max() <= 0.1 * straight)


def _surface(
    places: np.ndarray, buried: np.ndarray | None, topography: np.ndarray, stated: float | None
) -> tuple[Terrain, np.ndarray]:
    """The terrain, and each electrode's depth below it."""
    flat, heights = places[:, :-1], places[:, -1]
    slack = _slack(places)
    above = has_above(places, STEEPEST, slack)
    if stated is None and not len(topography):
        in_holes = above.any() and np.sum(~(above | above.T).any(axis=1)) < 3
        level = heights.max() <= 0 and (in_holes or np.mean(heights[~above.any(axis=1)] == 0) >= 0.8)
        stated = 0.0 if (level if buried is None else buried.all()) else None
    if stated is not None:
        topography = np.r_[flat[0], stated][None]
    if buried is None:
        buried = np.asarray(above.any(axis=1))
        if len(topography):  # it may only go on where the electrodes end, and so say nothing of them
            gaps = search_tree(topography[:, :-1]).query(flat)[0] if stated is None else 0
            buried |= heights < Terrain(topography)(flat) - slack - gaps
    terrain = Terrain(_on_the_surface(places[~buried], topography, slack))
    return terrain, _depths(places, buried, terrain)


def _slack(places: np.ndarray) -> float:
    """By how much an electrode on the surface may miss the topography."""
    return 0.25 * float(np.median(search_tree(places).query(places, 2)[0][:, 1]))


def _on_the_surface(electrodes: np.ndarray, topography: np.ndarray, slack: float) -> np.ndarray:
    """The `electrodes`, and the points of the `topography` that are not close to one."""
    if len(topography) and len(electrodes):
        topography = topography[search_tree(electrodes[:, :-1]).query(topography[:, :-1])[0] > 2 * slack]
    return np.concatenate([electrodes, topography.reshape(-1, electrodes.shape[1])])


def _depths(places: np.ndarray, buried: np.ndarray, terrain: Terrain) -> np.ndarray:
    depths = np.where(buried, terrain(places[:, :-1]) - places[:, -1], 0)
    if len(faulty := np.flatnonzero(buried & (depths <= 0))):
        row = faulty[0]
        raise InputError(
            f"the buried electrode at {places[row]} lies above the surface. Set ground.surface or ground.topography"
        )
    return depths
