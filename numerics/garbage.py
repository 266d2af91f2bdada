"""Freeing PETSc's objects, which all ranks must do together."""

import gc
from typing import Any

from firedrake.petsc import PETSc

# Python's collector cannot see through PETSc objects, so each round uncovers garbage for the next. A mesh takes three.
ROUNDS = 3


def release_memory(comm: Any) -> None:
    """Free the meshes, matrices and solvers that nothing refers to any more. All ranks of `comm` must call it.

    On several ranks, Python's collector only puts a PETSc object on a list. PETSc then destroys those that all ranks
    have listed, in one order, so this is safe whatever each rank still holds.
    """
    for _ in range(ROUNDS):
        gc.collect()
        PETSc.garbage_cleanup(comm)


def ensure_clean_exit(comm: Any) -> None:
    """Keep one PETSc object on `comm` for good, and destroy those that all ranks have dropped.

    At exit, PETSc collects garbage only on ranks that still have an object on `comm`, and waits there for the rest.
    """
    PETSc.Vec().create(comm).incRef()
    PETSc.garbage_cleanup(comm)
