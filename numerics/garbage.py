"""Freeing meshes, matrices and solvers, which all ranks must do together.

They lie in reference cycles, so only Python's collector finds them, and it goes by the number of objects and not by
their size. On several ranks it merely lists a PETSc object. PETSc later destroys those that all ranks have listed, in
one order. So the functions here are collective, but safe whatever each rank still holds.
"""

import gc
from typing import Any

from firedrake.petsc import PETSc

BYTES_A_NODE = 1400  # of a mesh, its matrices and their factors, as measured for linear elements in 2D
WORTH_COLLECTING = 20e6  # bytes; a collection takes some tenths of a second

_uncollected = 0.0  # the bytes of the estimators and plain runs since the last collection


def release_memory(comm: Any) -> None:
    """Free what nothing refers to any more. What only PETSc objects held goes in a later call."""
    gc.collect()
    PETSc.garbage_cleanup(comm)


def make_room_for_estimator(comm: Any, unknowns: int, channels: int) -> None:
    """Free earlier estimators if they may hold enough to pay for it, and count this one in. The first costs nothing."""
    global _uncollected
    _collect_if_worth_it(comm)
    _uncollected += unknowns * (BYTES_A_NODE + 8 * channels)


def note_garbage(comm: Any, values: int) -> None:
    """Count so many values of Functions that were dropped, and free them once they may be worth it."""
    global _uncollected
    _uncollected += 16 * values / comm.size  # with the copies that a model makes on the way
    _collect_if_worth_it(comm)


def _collect_if_worth_it(comm: Any) -> None:
    global _uncollected
    if _uncollected >= WORTH_COLLECTING:  # this may differ between ranks, so the collective call stays outside
        gc.collect()
        _uncollected = 0.0
    PETSc.garbage_cleanup(comm)


def ensure_clean_exit(comm: Any) -> None:
    """Keep one PETSc object on `comm` for good, and destroy those that all ranks have dropped.

    At exit, PETSc collects garbage only on ranks that still have an object on `comm`, and waits there for the rest.
    """
    PETSc.Vec().create(comm).incRef()
    PETSc.garbage_cleanup(comm)
