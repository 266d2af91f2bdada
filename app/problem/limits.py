"""Refuse at once a mesh that cannot fit in memory, or in PETSc's indices."""

import math

from dirgnm.case.schema import Case
from dirgnm.environment import WIDER_INDICES, index_bits, is_first_rank, memory_of_the_job, share_of_the_ranks
from dirgnm.errors import InputError

# By dimension. Well under what a run takes, so that only hopeless cases are refused.
LEAST_BYTES_PER_VERTEX = {1: 300, 2: 1000, 3: 3000}
POINTS_PER_VERTEX = {1: 2, 2: 6, 3: 26}  # PETSc numbers the vertices, edges, faces and cells of all ranks as one


def check_size(case: Case) -> None:
    """Refuse a built-in mesh that is too large. Rank 0 makes any but a box whole; a machine holds its ranks' share."""
    mesh = case.mesh
    if mesh.file:
        return
    dimension = mesh.dimension
    cells = mesh.cells if isinstance(mesh.cells, tuple) else (mesh.cells,) * dimension
    slender = mesh.height / (2 * mesh.radius) if mesh.shape == "cylinder" else 1
    vertices = math.prod(math.ceil(finest(case) * each + 1) for each in cells) * slender
    _check(case, f"mesh.cells = {mesh.cells}", vertices, dimension, mesh.shape == "box" and dimension > 1)


def check_refined(case: Case, vertices: int, dimension: int) -> None:
    """Refuse a mesh file with so many `vertices`, if it would be too large once its edges are halved."""
    factor = math.prod(2 ** math.ceil(math.log2(max(each, 1))) for each in (case.mesh.fineness, finest(case)))
    least = vertices * factor**dimension / 2**dimension  # those on the boundary multiply less
    _check(case, f"mesh.file, with cells {factor} times finer,", least, dimension, True)


def finest(case: Case) -> float:
    """Return how many times finer than the case's mesh the finest one of its run is."""
    return max(case.truth.refinement, 1) if case.truth.known and not case.data.paths else 1


def outgrows_the_indices(case: Case, vertices: float, dimension: int) -> bool:
    """Return whether this PETSc cannot number the parts of a mesh with so many vertices."""
    return vertices * (4 if case.mesh.quadrilateral else POINTS_PER_VERTEX[dimension]) >= 2 ** (index_bits() - 1)


def _check(case: Case, subject: str, vertices: float, dimension: int, is_shared: bool) -> None:
    share = 1 if is_first_rank() and not is_shared else share_of_the_ranks()
    needed = share * vertices * LEAST_BYTES_PER_VERTEX[dimension]
    (present, limit), faults = memory_of_the_job(), []
    if needed > present:
        faults.append(
            f"needs at least {needed / 1e9:,.1f} GB of memory on this machine, and the job has the "
            f"{present / 1e9:,.1f} GB of {limit}. `dirgnm plan` says how many nodes would do."
        )
    if outgrows_the_indices(case, vertices, dimension):
        faults.append(f"is too large for PETSc's 32-bit indices. {WIDER_INDICES}")
    if faults:
        raise InputError(f"{subject} {' It also '.join(faults)}")
