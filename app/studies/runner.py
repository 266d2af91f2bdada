"""Deal a study's unfinished tasks to the ranks, and collect the results."""

import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import firedrake as fd

from dirgnm.errors import InputError, NumericalError
from dirgnm.numerics.garbage import release_memory
from dirgnm.numerics.parallel import on_root
from dirgnm.report.study_report import write_study_report
from dirgnm.studies.store import Store
from dirgnm.studies.study import Findings, Study, Task


def run_tasks(tasks: Sequence[Task], folder: Path) -> None:
    """Run the tasks that have no stored result in `folder`. A task that fails does not stop the others.

    Each rank takes whole tasks, which beats splitting small meshes. Ranks share one only if tasks are too few.
    """
    comm, store = fd.COMM_WORLD, Store(folder)
    finished = on_root(comm, lambda: [store.is_finished(task) for task in tasks])
    waiting = [task for task, done in zip(tasks, finished, strict=True) if not done]
    if comm.rank == 0:
        print(f"{len(waiting)} to run, {sum(finished)} finished earlier.", flush=True)
    if not waiting:
        return
    team = comm.Split(comm.rank % len(waiting)) if comm.size > 1 else comm
    claims = on_root(comm, lambda: _new_claims_folder(store.folder))
    failures = []
    for task in _claimed(sorted(waiting, key=lambda task: -task.cost), claims, team):
        try:
            _run(task, store, team)
        except (InputError, NumericalError) as error:
            failures.append(type(error)(f"task {task.name}: {error}"))
        release_memory(team)
    _wait_idly(comm)
    on_root(comm, lambda: shutil.rmtree(claims))
    failures = [failure for found in comm.allgather(failures if team.rank == 0 else []) for failure in found]
    if failures:
        raise type(failures[0])("\n".join(map(str, failures)))


def collect(study: Study, size: str, folder: Path) -> Findings:
    """Write the tables, the figures and `report.html`. For one rank."""
    store, tasks = Store(folder), study.tasks(size)
    missing = [task.name for task in tasks if not store.is_finished(task)]
    if missing:
        raise InputError(
            f"{folder} lacks {len(missing)} of the {len(tasks)} tasks at size {size}, first {missing[0]}: "
            "run the study without --collect to finish them"
        )
    found = study.collect({task.name: store.load(task) for task in tasks}, folder, size)
    write_study_report(folder, found.title, found.introduction, found.claims, found.figures, found.tables)
    return found


def _run(task: Task, store: Store, team: Any) -> None:
    started = time.monotonic()
    result = task.run(team, **task.settings)
    on_root(team, lambda: store.save(task, result))
    if team.rank == 0:
        print(f"{task.name}: {time.monotonic() - started:.1f} s\n", end="", flush=True)  # one write, as ranks share it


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
