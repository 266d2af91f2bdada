"""The commands for a newcomer: `init` and `doctor`."""

import shutil
from pathlib import Path

import click

import dirgnm.jobs
from dirgnm.cli.commands import cli, say, simulate
from dirgnm.environment import launched_by_mpi, require_firedrake
from dirgnm.errors import InputError

EXAMPLES = Path(dirgnm.jobs.__file__).parent / "examples"
SAMPLE_FRAMES = 20


@cli.command()
@click.argument("name", type=Path)
@click.option(
    "--example",
    type=click.Choice(sorted(case.parent.name for case in EXAMPLES.glob("*/case.toml"))),
    default="aquifer",
    show_default=True,
)
@click.pass_context
def init(context: click.Context, name: Path, example: str) -> None:
    """Write a commented case with sample data into the new folder NAME."""
    from dirgnm.case.load import load_case

    if launched_by_mpi():
        raise InputError("run dirgnm init without mpirun")
    if name.exists() and (not name.is_dir() or any(name.iterdir())):
        raise InputError(f"{name} exists already: choose another name")
    require_firedrake()
    shutil.copytree(
        EXAMPLES / example,
        name,
        ignore=shutil.ignore_patterns("__*"),
        copy_function=shutil.copyfile,
        dirs_exist_ok=True,
    )
    name.chmod(name.stat().st_mode | 0o700)  # an installed package may be read-only
    case = name / "case.toml"
    for path in load_case(case).data.paths:
        context.invoke(simulate, case=str(case), settings=(), frames=SAMPLE_FRAMES, out=Path(path))
    say(f"Next: dirgnm run {case}")


@cli.command()
def doctor() -> int:
    """Check Firedrake, MPI, threads and the compile cache."""
    from dirgnm.cli.examination import examine

    verdicts = []
    for verdict, subject, detail in examine():
        say(f"{verdict:4} {subject}: {detail}")
        verdicts.append(verdict)
    return 2 if "FAIL" in verdicts else 0
