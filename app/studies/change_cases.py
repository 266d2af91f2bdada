"""Series of resistivity surveys over known changes: the layouts, the grounds, and their simulation.

A ground or a change is ln ρ as a function of x, y and the depth z, in metres. A profile has y = 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dirgnm.case.load import load_case
from dirgnm.inversion import problem_of
from dirgnm.resistivity.unified import unified_text

Shape = Callable[[np.ndarray, np.ndarray, np.ndarray], Any]
NOISE, SHARED, STATED = 0.01, 0.02, 0.03  # relative errors: of each survey, of all alike, and as the files state them
MISSING, SPOILT = 0.1, 0.02  # the shares of a rough series' readings that each survey lacks, or has wrong by a half
POINTS = 12_000  # at which a change is judged


@dataclass(frozen=True)
class Spread:
    """Electrodes on a ground, with their readings. Changes are judged in the box from `low` to `high`, in x, y, z."""

    electrodes: np.ndarray
    quadrupoles: np.ndarray
    ground: Shape
    low: tuple[float, float, float]
    high: tuple[float, float, float]
    deep: float  # below which a change that is not there counts as false

    def points(self) -> np.ndarray:
        """The centres of equal cells that fill the box, as `[x, y, z, axis]`. They are four times as wide as high."""
        sides = np.subtract(self.high, self.low) * (1, 1, 4)
        size = (np.prod(sides[sides > 0]) / POINTS) ** (1 / np.count_nonzero(sides))
        edges = map(np.linspace, self.low, self.high, np.maximum(np.round(sides / size), 1).astype(int) + 1)
        return np.stack(np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges), indexing="ij"), axis=-1)


@dataclass(frozen=True)
class Series:
    """A first survey, and one for each of the `changes` since."""

    layout: Spread
    changes: Sequence[Shape]
    unseen: bool = False  # it has played no part in choosing the method's settings
    published: bool = False  # another solver has made its files, which are in DIRGNM_DATA
    rough: bool = False


def _body(centre: Sequence[float], radii: Sequence[float], size: float) -> Shape:
    return lambda *at: size * (sum(((a - c) / r) ** 2 for a, c, r in zip(at, centre, radii, strict=True)) < 1)


def _cloud(centre: Sequence[float], radii: Sequence[float], size: float) -> Shape:
    return lambda *at: size * np.exp(-sum(((a - c) / r) ** 2 for a, c, r in zip(at, centre, radii, strict=True)))


def _layer(top: float, bottom: float, size: float) -> Shape:
    return lambda x, y, z: size * ((z >= top) & (z < bottom))


def _both(*shapes: Shape) -> Shape:
    return lambda *at: sum(shape(*at) for shape in shapes)


def _line(count: int, spacing: float) -> np.ndarray:
    return np.column_stack([spacing * np.arange(count), np.zeros((count, 2))])


def _dipoles(numbers: Sequence[int], widest: int) -> list[tuple[int, ...]]:
    pairs = list(pairwise(numbers))
    return [(*pair[::-1], *other) for at, pair in enumerate(pairs) for other in pairs[at + 2 : at + 2 + widest]]


def _boreholes() -> tuple[np.ndarray, np.ndarray]:
    """Three holes of twelve. The current flows from hole to hole, and so is the voltage read."""
    electrodes = np.array([(2.5 * hole, 0, -0.5 * (k + 1)) for hole in range(3) for k in range(12)])
    holes = np.arange(1, 37).reshape(3, 12).tolist()
    levels = [(j, k) for j, k in combinations(range(12), 2) if k - j <= 4]
    across = [
        (one[j], two[j + skew], one[k], two[k + skew])
        for one, two in pairwise(holes)
        for j, k in levels
        for skew in (-3, 0, 3)
        if j + skew >= 0 and k + skew < 12
    ]
    return electrodes, np.array(across + [each for hole in holes for each in _dipoles(hole, 2)])


def _grid() -> tuple[np.ndarray, np.ndarray]:
    """Five lines of eight, with dipoles along them, across them, and from line to line."""
    numbers = np.arange(1, 41).reshape(5, 8)
    readings = [each for line in (*numbers.tolist(), *numbers.T.tolist()) for each in _dipoles(line, 5)]
    readings += [(a, a + 8, a + s, a + s + 8) for s in (1, 2, 3, 4) for a in numbers[:-1, :-s].ravel().tolist()]
    return np.array([(x, y, 0.0) for y in range(5) for x in range(8)]), np.array(readings)


DIPOLES = Spread(
    _line(24, 0.25),
    np.array(_dipoles(range(1, 25), 21)),
    _both(lambda x, y, z: np.log(45) + 0.5 * (z > 0.7) * (x > 2), _cloud((1.5, 0, 0.3), (0.55, 1, 0.27), -0.4)),
    low=(0, 0, 0),
    high=(5.75, 0, 1.2),
    deep=0.5,
)
WENNER = Spread(
    _line(32, 1),
    np.array([(a, a + 3 * s, a + s, a + 2 * s) for s in range(1, 11) for a in range(1, 33 - 3 * s)]),
    lambda x, y, z: np.log(300) - 1.2 * (z > 2 + x / 15) + 0.3 * np.sin(x / 1.3) * np.exp(-z),
    low=(1, 0, 0),
    high=(30, 0, 5),
    deep=2,
)
GRADIENT = Spread(
    _line(32, 2),
    np.array(
        [(a, a + 9 * s, a + k * s, a + k * s + s) for s in (1, 2, 3) for a in range(1, 33 - 9 * s) for k in range(1, 8)]
    ),
    _both(lambda x, y, z: np.log(80) + 1.5 * (z > 7 - x / 20), _body((20, 0, 2), (6, 1, 1.5), -0.8)),
    low=(2, 0, 0),
    high=(60, 0, 10),
    deep=4,
)
BOREHOLES = Spread(
    *_boreholes(),
    ground=lambda x, y, z: np.log(60) + 0.8 * (z < 1.2) - 0.6 * (np.abs(z - 4 - x / 8) < 0.5),
    low=(0, 0, 0),
    high=(5, 0, 6),
    deep=1,
)
GRID = Spread(
    *_grid(),
    ground=_both(lambda x, y, z: np.log(200) - 0.7 * (z > 1), _cloud((2, 3, 0), (1.5, 1, 0.7), 0.5)),
    low=(0, 0, 0),
    high=(7, 4, 2),
    deep=1,
)

_CRUST, _PLUME = _layer(0, 0.1, 1.5), _body((3.5, 0, 0.6), (0.6, 1, 0.25), -0.7)
_published = partial(Series, DIPOLES, published=True)
_unseen = partial(Series, unseen=True)
CASES = {
    "crust": _published([_CRUST]),
    "front": _published([lambda x, y, z: -0.7 * (z < 0.3) * (np.abs(x - 3) < 1.5)]),
    "plume": _published([_PLUME]),
    "crust-and-plume": _published([_both(_CRUST, _PLUME)]),
    "warming": _published([lambda x, y, z: -0.15 * np.exp(-z / 1.5)]),
    "none": _published([_layer(0, 0, 0)]),
    "wenner-water-table": Series(WENNER, [_layer(1.2, 2.2, -0.6)]),
    "wenner-two-clouds": Series(
        WENNER, [_both(_cloud((9, 0, 1.5), (3, 1, 1), 0.5), _cloud((21, 0, 2.5), (3, 1, 1.2), -0.8))]
    ),
    "wenner-roots": Series(WENNER, [lambda x, y, z: (0.8 + 0.4 * np.sin(x / 2)) * np.exp(-z / 0.5)], rough=True),
    "boreholes-tracer": Series(BOREHOLES, [_cloud((1 + k, 0, 2 + k / 2), (0.8, 1, 0.5), -1.5) for k in range(3)]),
    "grid-crust-and-body": Series(GRID, [_both(_layer(0, 0.3, 0.8), _body((4.5, 2, 0.9), (1.3, 1, 0.45), -1))]),
    "gradient-leak": Series(GRADIENT, [_body((40, 0, 0), (3 + k, 1, 1.5 + 1.5 * k), -1) for k in range(3)], rough=True),
    "gradient-frost": Series(GRADIENT, [lambda x, y, z: 1.8 * (z < 0.7 + 0.3 * np.sin(x / 7))]),
    "dipoles-rain": Series(
        DIPOLES, [lambda x, y, z, d=d: -0.5 / (1 + np.exp(np.minimum((z - d) / 0.05, 50))) for d in (0.1, 0.25, 0.45)]
    ),
    "boreholes-lens": Series(
        BOREHOLES, [_both(_layer(0, 0.4, -0.7), _body((3.4, 0, 3), (1.2, 1, 0.45), 0.9))], rough=True
    ),
    "grid-infiltration": Series(GRID, [_body((3, 2, 0), (1.8, 1.3, d), -1) for d in (0.4, 0.8)]),
    "wenner-sinking-plume": Series(
        WENNER, [_both(_layer(0, 0.6, 0.3), _body((12, 0, d), (2.5, 1, 0.9), -1.2)) for d in (1.5, 2.6)]
    ),
    "gradient-seepage": Series(
        GRADIENT, [lambda x, y, z: -0.8 * (np.abs(z - x / 8) < 1.3) * (x > 10) * (x < 45)], rough=True
    ),
    "dipoles-patches": Series(
        DIPOLES, [lambda x, y, z: 0.6 * np.sin(2.2 * x) * np.exp(-z / 0.3) + 0.3 * np.cos(x) * np.sin(2.5 * z)]
    ),
    "boreholes-finger": Series(BOREHOLES, [_body((3.6, 0, 0.5), (0.5, 1, d), -2) for d in (1.5, 3)]),
    "grid-pipe": Series(
        GRID, [_both(_cloud((4, 1.5, 0.8), (2.2, 0.7, 0.5), -1.3), _cloud((1, 3, 0), (1.5, 1.5, 0.4), 0.6))]
    ),
    "gradient-thaw": Series(
        GRADIENT, [_both(_body((22, 0, 0), (12, 1, d), -1.4), _cloud((48, 0, 3), (5, 1, 2), 0.5)) for d in (1.2, 2.5)]
    ),
    "dipoles-drip": _unseen(
        DIPOLES, [_both(_layer(0, 0.15, 0.5), *(_cloud((x, 0, 0.2), (0.3, 1, 0.35), -1) for x in (1.6, 4)))], rough=True
    ),
    "boreholes-rising-water": _unseen(
        BOREHOLES, [lambda x, y, z, d=d: -0.9 * (z > d + x / 6) * (z < 3.6) for d in (2.4, 1.4)]
    ),
}  # fmt: skip


def simulate(series: Series, folder: Path, refinement: float) -> list[Path]:
    """Write the surveys of a `series` into `folder`, for one rank.

    Their mesh is `refinement` times as fine as an inversion's, or half of that in 3D.
    """
    layout, random = series.layout, np.random.default_rng(0)
    count, is_3d = len(layout.quadrupoles), bool(layout.electrodes[:, 1].any())
    paths = [folder / f"day{day + 1}.dat" for day in range(len(series.changes) + 1)]
    folder.mkdir(parents=True, exist_ok=True)
    paths[0].write_text(unified_text(layout.electrodes, layout.quadrupoles, *np.full((2, count), STATED)))
    keys: dict[str, Any] = {
        "ground.scheme": str(paths[0]),
        "truth.expression": 0,
        "truth.refinement": refinement / (1 + is_3d),
    }
    keys |= {"ground.change": "separate"}  # whose mesh has no rows, and so less in common with the inversion's
    site: Any = problem_of(load_case("resistivity", keys), MPI.COMM_SELF)
    network, shared = site.readings.network, SHARED * random.standard_normal(count)
    for path, change in zip(paths, [_layer(0, 0, 0), *series.changes], strict=True):
        ground = _both(layout.ground, change)
        exact = site.exact_frame(lambda at, ground=ground: -ground(at[:, 0], is_3d * at[:, 1], -at[:, -1]))
        values, chance = exact * np.exp(shared + NOISE * random.standard_normal(count)), random.random(count)
        values[series.rough & (chance < SPOILT)] *= 1.5
        kept = ~(series.rough & (chance > 1 - MISSING))
        errors = np.full(kept.sum(), STATED)
        path.write_text(unified_text(network.electrodes, network.quadrupoles[kept], values[kept], errors))
    return paths
