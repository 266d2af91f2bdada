"""Deal a study's unfinished tasks to teams of ranks."""

import shutil
import tempfile
import time
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import firedrake as fd
from mpi4py import MPI

from dirgnm.errors import InputError, NumericalError
from dirgnm.numerics.garbage import release_memory
from dirgnm.numerics.parallel import on_root, together
from dirgnm.studies import sharing
from dirgnm.studies.store import Store
from dirgnm.studies.study import Task

MOST_NAMED = 5  # failures in one message


def run_tasks(tasks: Sequence[Task], folder: Path) -> list[Exception]:
    """Run the tasks that have no stored result in `folder`, and return the failures, which stop no other task.

    Unless a task asks for more, each rank takes whole tasks, which beats splitting small meshes. Ranks share one
    only if tasks are too few.
    """
    comm, store = fd.COMM_WORLD, Store(folder)
    finished = on_root(comm, lambda: [store.is_finished(task) for task in tasks])
    waiting = [task for task, done in zip(tasks, finished, strict=True) if not done]
    if (needed := max((task.ranks or 1 for task in waiting), default=1)) > comm.size:
        raise InputError(f"a task takes {needed} ranks, and there are only {comm.size}: use mpirun -n {needed}")
    if comm.rank == 0:
        print(f"{len(waiting)} to run, {sum(finished)} finished earlier.", flush=True)
    failures = []
    for kind in dict.fromkeys((task.ranks, task.alone) for task in waiting):
        alike = sorted((task for task in waiting if (task.ranks, task.alone) == kind), key=lambda task: -task.cost)
        failures += _deal(alike, store, comm)
    return [failure for found in comm.allgather(failures) for failure in found]


def as_one_error(failures: Sequence[Exception]) -> Exception:
    """An error of the first failure's kind that names the first few."""
    more = [f"{len(failures) - MOST_NAMED} more tasks failed."] if len(failures) > MOST_NAMED else []
    return type(failures[0])("\n".join([*map(str, failures[:MOST_NAMED]), *more]))


def _deal(tasks: Sequence[Task], store: Store, comm: Any) -> list[Exception]:
    """Run tasks that ask for the same ranks. A team's failures are returned on its first rank."""
    ranks = tasks[0].ranks
    teams = 1 if tasks[0].alone else min(comm.size // (ranks or 1), len(tasks))
    number = comm.rank // ranks if ranks else comm.rank % teams
    team = comm.Split(number if number < teams else MPI.UNDEFINED) if comm.size > 1 else comm
    claims = on_root(comm, lambda: _new_claims_folder(store.folder))
    failures, fatal = [], None
    if number < teams:
        try:
            with together(team):
                for task in _claimed(tasks, claims, team):
                    if (failure := _run(task, store, team)) and team.rank == 0:
                        failures.append(failure)
        except OSError as error:  # the other teams would wait for this one for ever
            fatal = error
            vars(fatal).pop("on_every_rank", None)
        finally:
            sharing.forget()
        release_memory(team)
    _wait_idly(comm)
    on_root(comm, lambda: shutil.rmtree(claims))
    with together(comm):
        if fatal:
            raise fatal
    return failures


def _run(task: Task, store: Store, team: Any) -> Exception | None:
    started, failure = time.monotonic(), None
    try:
        with together(team):
            result = task.run(team, **task.settings)
    except OSError:
        raise  # as of a full disk, which would fail every task
    except Exception as error:
        expected = isinstance(error, (InputError, NumericalError))
        message = str(error) if expected else f"{type(error).__name__}: {error}"
        if not expected and team.rank == 0:
            traceback.print_exc()
        failure = (InputError if isinstance(error, InputError) else NumericalError)(f"task {task.name}: {message}")
        on_root(team, lambda: store.save_failure(task, message))
    else:
        on_root(team, lambda: store.save(task, result))
    if team.rank == 0:  # in one write, as ranks share the output
        print(
            f"{task.name}: {'failed after ' if failure else ''}{time.monotonic() - started:.1f} s\n", end="", flush=True
        )
    return failure


def _new_claims_folder(parent: Path) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix=".claims-", dir=parent))


def _claimed(tasks: Sequence[Task], claims: Path, team: Any) -> Iterator[Task]:
    """The tasks that this team is first to reach. Making a folder is atomic on network file systems too."""

    def claim(number: int) -> bool:
        try:
            (claims / str(number)).mkdir()
        except FileExistsError:
            return False
        return True

    return (task for number, task in enumerate(tasks) if team.bcast(team.rank == 0 and claim(number)))


def _wait_idly(comm: Any) -> None:
    """A plain barrier would keep a core spinning until the last task ends."""
    arrived = comm.Ibarrier()
    while not arrived.Test():
        time.sleep(0.05)
