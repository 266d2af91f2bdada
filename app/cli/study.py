"""The `study` command."""

import shlex
from collections.abc import Sequence
from pathlib import Path

import click

from dirgnm.cli.commands import cli, say
from dirgnm.environment import import_for_a_command
from dirgnm.errors import InputError
from dirgnm.studies.catalogue import SIZES


@cli.command()
@click.argument("name")
@click.option("--case", metavar="CASE", help="The case to study. It needs a truth.")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a key in all runs.")
@click.option("--seeds", type=click.IntRange(min=1), help="How many.")
@click.option("--ranks", type=click.IntRange(min=1), help="For each task; for `scaling`, the most.")
@click.option("--size", type=click.Choice(SIZES), default="default", help="`tiny` only tries the machinery.")
@click.option("--out", type=Path, help="The study's folder.  [default: runs/study-NAME]")
@click.option("--list", "listing", is_flag=True, help="Print each task's index, state and name, and run nothing.")
@click.option("--task", "index", type=click.IntRange(min=0), help="Run only the task with this index.")
@click.option("--collect", "collecting", is_flag=True, help="Only write the report of the finished tasks.")
def study(
    name: str,
    case: str | None,
    settings: Sequence[str],
    seeds: int | None,
    ranks: int | None,
    size: str,
    out: Path | None,
    listing: bool,
    index: int | None,
    collecting: bool,
) -> None:
    """Run a study's unfinished tasks, and write its tables, plots and report.

    NAME is a study file, or with --case one of rate, methods, mesh, schedule, coverage and scaling. The built-in
    studies are potential, darcy, eit, mesh, rate, auto, tracking, ktc, coverage and sharp.

    A claim that fails is a finding, and leaves the exit status 0. A task that fails does not.
    """
    if [listing, collecting, index is not None].count(True) > 1:
        raise InputError("give only one of --list, --task and --collect")
    from dirgnm.case.load import parse_overrides

    keys = parse_overrides(settings) | ({"run.ranks": ranks} if ranks else {})
    import_for_a_command()
    from mpi4py import MPI

    from dirgnm.numerics.parallel import on_root
    from dirgnm.studies.collection import collect
    from dirgnm.studies.launch import choose, usual_folder
    from dirgnm.studies.runner import as_one_error, run_tasks
    from dirgnm.studies.store import Store

    chosen, folder = choose(name, size, case, keys, seeds), out or usual_folder(name)
    tasks, store = chosen.tasks(size), Store(folder)
    if listing:
        for number, task in enumerate(tasks):
            failure = None if (finished := store.is_finished(task)) else store.failure(task)
            notes = f"\tranks={task.ranks}" if task.ranks else ""
            notes += f"\tfailed: {' '.join(failure.split())}" if failure else ""
            say(f"{number}\t{'finished' if finished else 'waiting'}\t{task.name}{notes}")
        return
    if index is not None and index >= len(tasks):
        raise InputError(f"--task {index}: the tasks of {name} at size {size} run from 0 to {len(tasks) - 1}")
    for warning in chosen.warnings:
        say(warning, warning=True)
    failures = [] if collecting else run_tasks(tasks if index is None else [tasks[index]], folder)
    if index is None:
        options = [("--case", case), *(("--set", each) for each in settings), ("--seeds", seeds), ("--ranks", ranks)]
        words = [str(word) for option in (*options, ("--size", size)) if option[1] for word in option]
        needed = max(task.ranks or 1 for task in tasks)
        command = f"mpirun -n {needed} " * (needed > 1) + shlex.join(["dirgnm", "study", name, *words])
        found, rows = on_root(MPI.COMM_WORLD, lambda: collect(chosen, size, folder, command))
        for claim in found.claims:
            say(f"{'held  ' if claim.held else 'FAILED'}  {claim.statement}\n        {claim.evidence}")
        for warning in found.warnings[len(chosen.warnings) :]:
            say(warning, warning=True)
        if size == "tiny":
            say("The size tiny only tries the machinery.")
        say(f"Report: {folder / 'report.html'}")
        if not failures and (missing := [row for row in rows if row["status"] != "finished"]):
            raise InputError(
                f"{folder} lacks {len(missing)} of the {len(tasks)} tasks at size {size}, first {missing[0]['task']}: "
                f"{missing[0]['message'] or 'run the study without --collect to finish them'}"
            )
    if failures:
        raise as_one_error(failures)
