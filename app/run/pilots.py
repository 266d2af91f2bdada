"""Short runs of a case on ever finer meshes, from which `costs.py` estimates the whole job."""

import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from mpi4py import MPI

from dirgnm.case.effects import OWN_MESH
from dirgnm.case.schema import Case
from dirgnm.errors import InputError, NumericalError
from dirgnm.forward_models.plex_file import SUFFIX
from dirgnm.inbox.sequential import is_pipe
from dirgnm.numerics.algebra import STAND_IN
from dirgnm.numerics.garbage import release_memory
from dirgnm.numerics.stages import peak_memory
from dirgnm.run.costs import Pilot, vertices_at
from dirgnm.run.course import Course
from dirgnm.run.runner import run_case
from dirgnm.run.signals import Signals

FEWEST_CELLS, LEAST_FINENESS = 600, 0.35  # of the first pilot
GROWTH = 5  # of the vertices, from one pilot to the next; half that after a slow one
NEARLY_WHOLE = 0.8  # of the case's resolution: the case itself is then run instead
# CPU seconds: for a pilot's frames after the first; for all else, beyond which it is the last; for counting frames.
FOR_FRAMES, LONGEST, FOR_COUNTING = 3.0, 4.0, 5.0
FEWEST_FRAMES = 3


def pilots_of(case: Case, ranks: int) -> Iterator[Pilot]:
    """Run the pilots of a job on so many `ranks`, in this process. They end with the case's own mesh, or a slow one."""
    sources = (*case.data.paths, *case.data.reference)
    if any(is_pipe(each if isinstance(each, str) else each.path) for each in sources):
        raise InputError("a pipe can be read only once: plan with a file of its frames")
    done: list[Pilot] = []
    scale, dimension, failed = _coarsest(case), 2, False
    while not done or (done[-1].scale < 1 and _slowness(done) < _patience(len(done))):
        scale, mesh = _coarser_mesh(case, 1 if scale > NEARLY_WHOLE else scale)
        larger = vertices_at(1, done) / vertices_at(scale, done) if done else scale**-dimension
        try:
            done.append(_run(_as_pilot(case, mesh, larger), scale, larger, ranks, done[0].count if done else None))
        except (InputError, NumericalError):  # the first mesh may be too coarse to hold the sensors
            if done or failed or scale == 1:
                raise
            failed = True
        else:
            dimension = done[-1].dimension
            yield done[-1]
        growth = GROWTH / 2 if done and _slowness(done) > LONGEST else GROWTH
        scale *= 2 if case.mesh.file else growth ** (1 / dimension)


def _slowness(done: Sequence[Pilot]) -> float:
    """The last pilot's seconds beyond the quickest's. Work that no mesh changes says nothing of how the rest grows."""
    return done[-1].least_seconds - min(each.least_seconds for each in done)


def _patience(count: int) -> float:
    """How slow the last of so many pilots may be for another to follow. The first is a poor guide."""
    return {1: math.inf, 2: 3 * LONGEST}.get(count, LONGEST)


def made_whole(case: Case) -> str:
    """Return "meshed" if rank 0 makes the whole mesh, "read" if it reads the file whole, and else ""."""
    if case.mesh.file:
        return "" if Path(case.mesh.file).suffix.lower() == SUFFIX else "read"
    return "" if OWN_MESH.met(case) and case.mesh.shape == "box" else "meshed"


def _coarsest(case: Case) -> float:
    """The first pilot's share of the case's resolution. A mesh file cannot be coarsened, only left unrefined."""
    mesh = case.mesh
    if mesh.file:
        return 0.5 ** math.ceil(math.log2(mesh.fineness))
    if not OWN_MESH.met(case):
        return LEAST_FINENESS / mesh.fineness
    dimension = mesh.dimension
    return float((FEWEST_CELLS / np.prod(np.broadcast_to(mesh.cells, dimension), dtype=float)) ** (1 / dimension))


def _coarser_mesh(case: Case, scale: float) -> tuple[float, dict[str, Any]]:
    """The keys of a mesh with about that share of the case's resolution, and the share that whole cells make it."""
    if case.mesh.file or not OWN_MESH.met(case):
        return scale, {"fineness": max(scale * case.mesh.fineness, 1 if case.mesh.file else 0)}
    whole = np.add(case.mesh.cells, 1)
    across = np.maximum(np.rint(scale * whole), 2).astype(int)
    cells = (across - 1).tolist()
    return float(np.exp(np.log(across / whole).mean())), {"cells": tuple(cells) if across.ndim else cells}


def _as_pilot(case: Case, mesh: dict[str, Any], larger: float) -> Case:
    """The case with these keys of its `mesh`. It stores a Jacobian only if the job would, and makes no draws."""
    tables = {"mesh": mesh, "solver": {"memory": case.solver.memory / larger, "groups": 1}}
    tables |= {"posterior": {"method": "laplace"}, "output": {"interval": math.inf}}  # which goes by the clock
    return case.model_copy(update={name: getattr(case, name).model_copy(update=keys) for name, keys in tables.items()})


class _Stopwatch(Signals):
    """Notes the CPU time between steps, where a run looks for signals, and ends the frames when their time is up."""

    def __init__(self) -> None:
        super().__init__()
        self.course: Any = None
        self.times: dict[int, float] = {}  # by the frames that were done

    def watch(self, course: Course) -> None:
        self.course = course

    def seen(self, comm: Any) -> tuple[str | None, bool]:
        if self.course:
            self.times.setdefault(frames := self.course.inversion.frames, now := time.process_time())
            if frames >= FEWEST_FRAMES and now > list(self.times.values())[1] + FOR_FRAMES:
                self.course.arrivals.is_cut_short = True
        return None, False


def _run(case: Case, scale: float, larger: float, ranks: int, count: tuple[int, bool] | None) -> Pilot:
    for _ in range(2):  # so that the last pilot's memory serves again
        release_memory(MPI.COMM_WORLD)
    STAND_IN.larger, STAND_IN.ranks, STAND_IN.factors = larger, ranks, False
    stopwatch, started = _Stopwatch(), time.process_time()
    try:
        with TemporaryDirectory(prefix="dirgnm-pilot-") as folder:
            stages = run_case(case, Path(folder), signals=stopwatch, when_set_up=stopwatch.watch)["stages"]
    finally:
        STAND_IN.larger, STAND_IN.ranks = 1, 1
    ended, mesh = time.process_time(), stopwatch.course.inversion.problem.domain.mesh
    frames, times = zip(*stopwatch.times.items(), strict=True)
    # The stages go by the clock, which counts a busy machine's other work.
    meshing = (ended - started) * stages["mesh"]["seconds"] / sum(each["seconds"] for each in stages.values())
    return Pilot(
        scale=scale,
        vertices=mesh.coordinates.function_space().node_count,
        dimension=mesh.topological_dimension,
        factors=STAND_IN.factors,
        meshing=meshing,
        others=times[1] - started + ended - times[-1] - meshing,
        first_frames=frames[1],
        frames=np.diff(np.interp(np.arange(frames[1], frames[-1] + 1), frames, times)),
        peak=peak_memory(),
        count=count or _count_frames(stopwatch.course),
    )


def _count_frames(course: Course) -> tuple[int, bool]:
    """The job's frames, and whether those are all. Not every format tells, so they are read for a while."""
    arrivals, count, deadline = course.arrivals, course.inversion.frames, time.process_time() + FOR_COUNTING
    arrivals.is_cut_short = False
    while course.case.data.paths and time.process_time() < deadline:
        if arrivals.take() is None:
            return count, True
        count += 1
    return max(count, arrivals.total or 0), (arrivals.total or 0) >= count
