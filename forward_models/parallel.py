"""Collective helpers, so that what happens on one rank is known to all."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from dirgnm.forward_models.errors import InputError

Result = TypeVar("Result")


def on_root(comm: Any, action: Callable[[], Result]) -> Result:
    """Run `action` on rank 0. Every rank gets its result, or raises its InputError or OSError."""
    result: Any = None
    if comm.rank == 0:
        try:
            result = action()
        except (InputError, OSError) as error:
            result = error
    result = comm.bcast(result)
    if isinstance(result, (InputError, OSError)):
        raise result
    return result


def on_every_rank(comm: Any, action: Callable[[], Result]) -> Result:
    """Run a local `action` everywhere. An InputError on any rank is raised on all."""
    result: Any = None
    message = None
    try:
        result = action()
    except InputError as error:
        message = str(error)
    for found in comm.allgather(message):
        if found is not None:
            raise InputError(found)
    return result


def total(comm: Any, part: Any) -> np.ndarray:
    """The sum over ranks of an array or a number."""
    summed = np.array(part, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def largest(comm: Any, values: np.ndarray) -> float:
    """The maximum over ranks, of which some may hold nothing."""
    return max(comm.allgather(float(np.max(values, initial=-np.inf))))
