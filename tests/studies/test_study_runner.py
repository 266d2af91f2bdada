"""Storing, skipping and dealing tasks, with tasks that cost nothing."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from dirgnm.errors import NumericalError
from dirgnm.studies.collection import collect
from dirgnm.studies.runner import run_tasks
from dirgnm.studies.store import Store
from dirgnm.studies.study import Study, Task

DEALING = """
import time
from dataclasses import replace
from pathlib import Path
from mpi4py import MPI
from dirgnm.studies.runner import run_tasks
from dirgnm.studies.study import Task

def meet(comm, name, others):
    Path(f"{name}-by-{MPI.COMM_WORLD.rank}").touch(exist_ok=False)
    while not all(any(Path().glob(f"{other}-by-*")) for other in others):
        time.sleep(0.01)
    return {"ranks": comm.size}

def task(name, *others):
    return Task(name, meet, {"name": name, "others": others})

run_tasks([task("a", "b"), task("b", "a"), task("c")], Path("."))
run_tasks([task("alone")], Path("."))
run_tasks([replace(task("pair"), ranks=2), replace(task("timed"), ranks=1, alone=True)], Path("."))

def fill(comm):
    raise OSError(28, "No space left on device")

try:
    run_tasks([Task("full", fill, {}), task("spared")], Path("."))
except OSError:
    Path(f"told-{MPI.COMM_WORLD.rank}").touch()
"""


@pytest.fixture
def calls():
    return []


@pytest.fixture
def tasks(calls):
    def square(comm, number):
        calls.append(number)
        if number < 0:
            raise NumericalError("it is negative")
        return {"square": np.int64(number**2), "range": np.arange(number), "nested": {"text": "α"}}

    return [Task(f"square-{number}", square, {"number": number}, cost=number) for number in (1, 2, 3)]


def test_results_come_back_as_they_were_and_the_longest_task_starts_first(tasks, calls, tmp_path):
    run_tasks(tasks, tmp_path)
    result = Store(tmp_path).load(tasks[2])
    assert calls == [3, 2, 1]
    assert (result["square"], result["range"].tolist(), result["nested"]) == (9, [0, 1, 2], {"text": "α"})
    assert sorted(path.name for path in (tmp_path / "tasks").iterdir()) == [f"{task.name}.npz" for task in tasks]


def test_only_changed_or_damaged_tasks_run_again(tasks, calls, tmp_path):
    run_tasks(tasks, tmp_path)
    calls.clear()
    run_tasks(tasks, tmp_path)
    assert calls == []
    damaged = tmp_path / "tasks" / "square-3.npz"
    damaged.write_bytes(damaged.read_bytes()[:100])
    run_tasks([replace(tasks[0], settings={"number": 7}), replace(tasks[1], inputs="new"), tasks[2]], tmp_path)
    assert calls == [3, 2, 7]


def test_a_failed_task_is_named_and_costs_no_other(tasks, tmp_path):
    tasks[2] = replace(tasks[2], settings={"number": -1})
    (failure,) = run_tasks(tasks, tmp_path)
    assert (type(failure), str(failure)) == (NumericalError, "task square-3: it is negative")
    _, rows = collect(Study(lambda size: tasks, None), "tiny", tmp_path)
    assert [(row["status"], row.get("square")) for row in rows] == [("finished", 1), ("finished", 4), ("failed", None)]
    assert "it is negative" in (tmp_path / "report.html").read_text()


def test_ranks_take_whole_tasks_at_once_and_share_a_lone_one(shell):
    """Tasks a and b each wait for the other, so they end only if they run side by side."""
    shell.run(sys.executable, "-c", DEALING, ranks=2, timeout=120)
    store, names = Store(shell.folder), ("a", "b", "c", "alone", "pair", "timed")
    assert [store.load(Task(name, None, {}))["ranks"] for name in names] == [1, 1, 1, 2, 2, 1]
    assert len(list(shell.folder.glob("told-*"))) == 2  # of the disk that one of them found full
    assert [len(list(shell.folder.glob(f"{name}-by-*"))) for name in names] == [1, 1, 1, 2, 2, 1]
