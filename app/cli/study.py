"""The `study` command."""

from pathlib import Path

import click

from dirgnm.cli.commands import cli, say
from dirgnm.environment import import_for_a_command, require_firedrake
from dirgnm.errors import InputError
from dirgnm.studies.catalogue import SIZES, STUDIES, load_study


@cli.command()
@click.argument("name", type=click.Choice(list(STUDIES)))
@click.option("--size", type=click.Choice(SIZES), default="default", help="`tiny` only tries the machinery.")
@click.option("--out", type=Path, help="The study's folder.  [default: runs/study-NAME]")
@click.option("--list", "listing", is_flag=True, help="Print each task's index, state and name, and run nothing.")
@click.option("--task", "index", type=click.IntRange(min=0), help="Run only the task with this index.")
@click.option("--collect", "collecting", is_flag=True, help="Only write the report of the finished tasks.")
def study(name: str, size: str, out: Path | None, listing: bool, index: int | None, collecting: bool) -> None:
    """Run a study's unfinished tasks, and write its tables, plots and report.

    A claim that fails is a finding, and leaves the exit status 0.
    """
    if [listing, collecting, index is not None].count(True) > 1:
        raise InputError("give only one of --list, --task and --collect")
    if listing:
        require_firedrake()
    else:
        import_for_a_command()
    from mpi4py import MPI

    from dirgnm.numerics.parallel import on_root
    from dirgnm.studies.store import Store

    chosen, folder = load_study(name), out or Path("runs") / f"study-{name}"
    tasks = chosen.tasks(size)
    if listing:
        for number, task in enumerate(tasks):
            say(f"{number}\t{'finished' if Store(folder).is_finished(task) else 'waiting'}\t{task.name}")
        return
    if index is not None and index >= len(tasks):
        raise InputError(f"--task {index}: the tasks of {name} at size {size} run from 0 to {len(tasks) - 1}")
    from dirgnm.studies.runner import collect, run_tasks

    if not collecting:
        run_tasks(tasks if index is None else [tasks[index]], folder)
    if index is None:
        for claim in on_root(MPI.COMM_WORLD, lambda: collect(chosen, size, folder)).claims:
            say(f"{'held  ' if claim.held else 'FAILED'}  {claim.statement}\n        {claim.evidence}")
        say(f"Report: {folder / 'report.html'}")
