"""Collective helpers, so that what happens on one rank is known to all."""

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np
from mpi4py import MPI

from dirgnm.errors import InputError

Result = TypeVar("Result")

PATIENCE = 5.0  # seconds that a failed rank waits for the others
_FOR_FAILURES = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())


def on_root(comm: Any, action: Callable[[], Result]) -> Result:
    """Run `action` on rank 0. Every rank gets its result, or raises its error."""
    if comm.size == 1:
        return action()
    result = failure = None
    if comm.rank == 0:
        try:
            result = action()
        except Exception as error:
            failure = error
    result, shared = comm.bcast((result, failure and _portable(failure, 0)))
    if shared:
        _raise_everywhere(failure or shared)
    return result


@contextmanager
def together(comm: Any, patience: float = PATIENCE) -> Iterator[None]:
    """An error in this block, on any rank, is raised on all.

    The others may be waiting for the failed rank inside the block, where nothing can reach them. So if they have
    not come within `patience` seconds, it prints the error and ends the job.
    """
    if comm.size == 1:
        yield
        return
    if comm.Get_attr(_FOR_FAILURES) is None:
        comm.Set_attr(_FOR_FAILURES, comm.Dup())
    own, failure = comm.Get_attr(_FOR_FAILURES), None
    try:
        yield
    except Exception as error:
        if hasattr(error, "on_every_rank"):
            raise
        failure = error
    failures = np.array([failure is not None], dtype=np.int32)
    agreed = own.Iallreduce(MPI.IN_PLACE, failures)
    if failure is None:
        agreed.Wait()
    elif not completes(agreed, comm.rank, patience):
        bad_input = isinstance(failure, InputError)
        print(f"error: {failure}" if bad_input else _account(failure, comm.rank), file=sys.stderr, flush=True)
        comm.Abort(2 if bad_input else 1)
    if failures[0]:
        first = next(filter(None, own.allgather(failure and _portable(failure, comm.rank))))
        _raise_everywhere(failure or first)


def completes(request: Any, rank: int, patience: float = PATIENCE) -> bool:
    """Whether an MPI request completes within `patience` seconds. Later ranks wait longer, so that one reports."""
    deadline = time.monotonic() + patience + min(rank, 5)
    while not (done := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return done


def _account(error: Exception, rank: int) -> str:
    return f"On rank {rank}: {''.join(traceback.format_exception(error))}"


def _portable(error: Exception, rank: int) -> Exception:
    """A copy that can be sent to the other ranks."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(_account(error, rank))
    return copy


def _raise_everywhere(error: Any) -> NoReturn:
    error.on_every_rank = True
    raise error


def total(comm: Any, part: Any) -> np.ndarray:
    """The sum over ranks of an array or a number."""
    summed = np.array(part, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def joined(comm: Any, own: np.ndarray) -> np.ndarray:
    """The shares of all ranks in turn along the last axis, on every rank."""
    return np.concatenate(comm.allgather(own), axis=-1) if comm.size > 1 else own


def nth_share(count: int, number: int, shares: int) -> slice:
    """The one with this `number` of so many even `shares` of `count` items."""
    return slice(count * number // shares, count * (number + 1) // shares)


def own_channels(count: int, comm: Any) -> slice:
    """This rank's share of `count` items, such as the channels of a frame."""
    return nth_share(count, comm.rank, comm.size)


def computed_in_shares(comm: Any, rows_of: Callable[[slice], np.ndarray], count: int) -> np.ndarray:
    """`rows_of(slice(0, count))` on every rank, with the work divided: each rank computes its share of the rows."""
    if comm.size == 1 or count < comm.size:
        return rows_of(slice(0, count))
    ends = count * np.arange(comm.size + 1) // comm.size
    own = np.ascontiguousarray(rows_of(own_channels(count, comm)), dtype=float)
    rows = np.empty((count, *own.shape[1:]))
    comm.Allgatherv(own, (rows, np.diff(ends) * own[0].size))
    return rows


def largest(comm: Any, values: np.ndarray) -> float:
    """The maximum of `values` over all ranks, of which some may hold nothing."""
    return max(comm.allgather(float(np.max(values, initial=-np.inf))))


def quantile(comm: Any, sizes: np.ndarray, share: float) -> float:
    """NumPy's quantile of all ranks' `sizes`, which are not negative. No rank gathers them."""
    ordered = np.sort(np.abs(sizes, dtype=float).view(np.int64))  # such floats are in the order of their bits
    place = share * (total(comm, len(ordered)) - 1)
    wanted, found = np.array([[np.floor(place)], [np.ceil(place)]]), np.zeros((2, 1), np.int64)
    for shift in range(56, -1, -7):  # the values in the two nearest places, seven bits at a time
        below = total(comm, np.searchsorted(ordered, found + (np.arange(128) << shift)))
        found += (np.sum(below <= wanted, axis=1, keepdims=True) - 1) << shift
    return float(np.interp(place, wanted.ravel(), found.view(float).ravel()))


def bounds(comm: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value in each column of `points`, over all ranks."""
    return np.array([-largest(comm, -x) for x in points.T]), np.array([largest(comm, x) for x in points.T])
