"""The time and the memory of a job, extrapolated from pilots on one rank and projected to more ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dirgnm.numerics.substructures import MOST_ON_THE_INTERFACE
from dirgnm.problem.limits import LEAST_BYTES_PER_VERTEX

# Powers of the vertices: with factors, by dimension, and with multigrid. Those of time allow for the caches.
TIME_WITH_FACTORS, TIME_WITH_MULTIGRID, TIME_OF_MESHING = {1: 1.0, 2: 1.15, 3: 1.35}, 1.1, 1.05
MEMORY_WITH_FACTORS = {1: 1.0, 2: 1.03, 3: 1.15}
# The least share of a pilot's time that grows with the mesh; and that where the one before it was the first.
LEAST_GROWING, LEAST_GROWING_FROM_THE_FIRST = 0.1, 0.5
CLEAR_OF_NOISE = 0.3  # the share by which a pilot's frames must outlast the first one's to show their work
# Where there is one pilot alone: the vertices whose work equals a run's overhead, and the bytes of a run without any.
EVEN_VERTICES, BARE_MEMORY = 5000, 4e8
LEAN_RUN = 3  # the least that a vertex adds to a run's memory, over the bound by which runs are refused
# The rest is from the benchmarks `ranks`, `large`, `settings` and `messages`.
SPEED_UP, FEWEST_VERTICES = 0.9, 2000  # a power of the ranks that have so many vertices each
OVERLAP = 1.2  # memory on several ranks, over that on one
MUMPS = {1: 1.0, 2: 3.0, 3: 1.5}  # its time over that of our own direct solver
MESSAGES = (0.013, 0.0018)  # seconds for a step with multigrid, and more for each doubling of the ranks


@dataclass(frozen=True)
class Pilot:
    """A run on one rank, with `scale` times the case's resolution. Times are CPU seconds.

    Attributes:
        factors: whether the PDE was solved by a factorisation.
        meshing, others: the time to make meshes; and that of the set-up, the first step and the end, without it.
        first_frames: how many frames the first step took in.
        frames: the time of each later one, as far as the pilot went.
        peak: the most bytes that the process has held.
        count: the frames of the whole job, and whether they were counted to the end.
    """

    scale: float
    vertices: int
    dimension: int
    factors: bool
    meshing: float
    others: float
    first_frames: int
    frames: np.ndarray
    peak: int
    count: tuple[int, bool]

    @property
    def least_seconds(self) -> float:
        """Its time with three frames."""
        return self.meshing + self.others + self.frames[:2].sum()


class Cost(NamedTuple):
    """A part that is the same on any mesh and on each rank, and one that the ranks share."""

    fixed: float
    growing: float


def vertices_at(scale: float, pilots: Sequence[Pilot]) -> float:
    """Return the vertices at that share of the case's resolution. Some, as around electrodes, are in every mesh."""
    last = pilots[-1]
    if len(pilots) < 2:
        return last.vertices * (scale / last.scale) ** last.dimension
    counts, sizes = zip(*((each.vertices, each.scale) for each in pilots[-2:]), strict=True)
    return sum(_extrapolated(counts, sizes, scale, last.dimension, LEAST_GROWING))


class Costs:
    """Of the job that the `pilots` stand in for.

    Args:
        pilots: from the coarsest on.
        start: the seconds before a run begins.
        made_whole: "meshed" if rank 0 makes the whole mesh, and "read" if it reads the first pilot's; else "".
    """

    def __init__(self, pilots: Sequence[Pilot], start: float, made_whole: str) -> None:
        last, pair = pilots[-1], pilots[-2:]
        self.vertices, self.dimension, self.factors = vertices_at(1, pilots), last.dimension, last.factors
        self.frames, self._start = last.count[0], start
        self._whole = {"meshed": self.vertices, "read": pilots[0].vertices}.get(made_whole, 0)
        least = LEAST_GROWING if len(pilots) > 2 else LEAST_GROWING_FROM_THE_FIRST  # which loads the kernels too
        alone = last.vertices / (last.vertices + EVEN_VERTICES) if len(pilots) == 1 else 0

        def grown(values: Sequence[float], power: float, least: float = alone or least) -> Cost:
            return _extrapolated(values, [each.vertices for each in pair], self.vertices, power, least)

        power = TIME_WITH_FACTORS[self.dimension] if self.factors else TIME_WITH_MULTIGRID
        self._meshing = grown([each.meshing for each in pair], TIME_OF_MESHING)
        self._solving = grown([each.others for each in pair], power)
        if len(last.frames):
            sizes, times = (pilots[0].vertices, last.vertices), _of_all_frames(pilots, self.frames - last.first_frames)
            self._solving = Cost(
                *np.add(self._solving, _extrapolated(times, sizes, self.vertices, power, alone or LEAST_GROWING))
            )
        power = MEMORY_WITH_FACTORS[self.dimension] if self.factors else 1
        memory = grown([each.peak for each in pair], power, max(1 - BARE_MEMORY / last.peak, 0) if alone else 0)
        # Small pilots can all peak in work space that no mesh changes, such as the kernel's grid in 3D.
        lean = LEAN_RUN * LEAST_BYTES_PER_VERTEX[self.dimension] * (self.vertices - last.vertices)
        self._memory = memory._replace(growing=max(memory.growing, lean))

    def seconds(self, ranks: int) -> float:
        """Return the job's time on so many ranks, each with a core of its own."""
        sharing = np.clip(self.vertices / FEWEST_VERTICES, 1, ranks) ** SPEED_UP
        meshing = self._meshing.growing * max(self._whole / self.vertices, 1 / sharing)
        slower = MUMPS[self.dimension] if self._interface(ranks) > MOST_ON_THE_INTERFACE else 1
        messages = 0 if self.factors or ranks == 1 else self.frames * np.dot(MESSAGES, (1, math.log2(ranks)))
        fixed = self._start + self._meshing.fixed + self._solving.fixed
        return float(fixed + meshing + slower * self._solving.growing / sharing + messages)

    def memory(self, ranks: int, together: int = 1) -> float:
        """Return the bytes that rank 0 holds at most, or so many ranks `together` with it."""
        if ranks == 1:
            return sum(self._memory)
        interface = self._interface(ranks)
        schur = 3 * 8 * interface**2 if interface <= MOST_ON_THE_INTERFACE else 0  # with its sum, and its factor
        each = self._memory.fixed + OVERLAP * self._memory.growing / ranks + schur
        return together * each + self._whole * LEAST_BYTES_PER_VERTEX[self.dimension]

    def _interface(self, ranks: int) -> float:
        """The unknowns between the ranks' parts of a square or a cube, if the solver is direct."""
        cuts = self.dimension * (ranks ** (1 / self.dimension) - 1)
        return self.factors * cuts * self.vertices ** (1 - 1 / self.dimension)


def _extrapolated(values: Sequence[float], sizes: Sequence[float], size: float, power: float, least: float) -> Cost:
    """a + b sizeᵖ through two values, of the second of which at `least` that share grows. Of one value, that share."""
    share = least
    if sizes[0] < sizes[-1] and values[-1] > 0:
        share = float(np.clip((1 - values[0] / values[-1]) / (1 - (sizes[0] / sizes[-1]) ** power), least, 1))
    return Cost((1 - share) * values[-1], share * values[-1] * (size / sizes[-1]) ** power)


def _of_all_frames(pilots: Sequence[Pilot], count: int) -> tuple[float, float]:
    """The time of so many frames on the first pilot's mesh, and on the last one's.

    Late frames take less work than early ones. The coarser pilots get further, and show by how much in what they take
    beyond the first, whose time is mostly overhead.
    """
    first = _continued(pilots[0].frames, count)
    work, *coarser = (each.frames[:count] - first[: len(each.frames)] for each in pilots[::-1])
    for longer in coarser:
        if len(longer) > len(work) and longer.sum() > CLEAR_OF_NOISE * first[: len(longer)].sum():
            work = np.r_[work, longer[len(work) :] * work.sum() / max(longer[: len(work)].sum(), 1e-3)]
    return first.sum(), first.sum() + max(_continued(work, count).sum(), 0)


def _continued(times: np.ndarray, count: int) -> np.ndarray:
    """So many frames' times, with the mean of the later half for those that are missing."""
    return np.r_[times[:count], np.full(max(count - len(times), 0), times[len(times) // 2 :].mean())]
