"""The commands. Each imports what it needs only when it runs, so that help and refusals are quick."""

import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import dirgnm
from dirgnm.data.atomic import writing
from dirgnm.environment import WITHOUT_MPI, import_for_a_command, is_first_rank
from dirgnm.errors import InputError, NumericalError
from dirgnm.run.signals import Signals

if TYPE_CHECKING:
    from dirgnm.case.schema import Case

STOPPED_EARLY = 75


class ListsOfPaths(click.Command):
    """Lets `--data a b c` stand for `--data a --data b --data c`, as a shell's wildcards need."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Repeat the option before each further path, then parse as usual."""
        spread: list[str] = []
        for word in args:
            if spread[-2:-1] in (["--data"], ["--reference"]) and (word == "-" or not word.startswith("-")):
                spread.append(spread[-2])
            spread.append(word)
        return super().parse_args(ctx, spread)


def takes_a_case(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the argument CASE and the option `--set`."""
    setting = click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a key of the case.")
    return click.argument("case")(setting(command))


def takes_data(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options `--data` and `--reference`."""
    data = click.option(
        "--data", multiple=True, metavar="PATH...", help="Files or folders of frames; - is standard input."
    )
    reference = click.option("--reference", multiple=True, metavar="PATH", help="Frames of the undisturbed body.")
    return data(reference(command))


def say(text: str, warning: bool = False) -> None:
    """Print a line, on rank 0 alone. A `warning` is marked as one, and goes to standard error."""
    if is_first_rank():
        with writing(Path("standard error" if warning else "standard output")):
            print("warning: " * warning + text, file=sys.stderr if warning else sys.stdout, flush=True)


def prepare(
    source: str,
    settings: Sequence[str],
    data: Sequence[str] = (),
    reference: Sequence[str] = (),
    runs_here: bool = True,
) -> "Case":
    """Validate the case, and its size if it `runs_here`. Then import Firedrake."""
    from dirgnm.case.load import load_case, parse_overrides
    from dirgnm.problem.limits import check_size
    from dirgnm.problem.petsc_options import prefixed

    overrides = parse_overrides(settings)
    for key, paths in (("data.paths", data), ("data.reference", reference)):
        if paths:
            overrides[key] = [path if path == "-" else str(Path(path).absolute()) for path in paths]
    # The reference's reading options apply to the paths just given, so they come after them.
    case = load_case(source, dict(sorted(overrides.items(), key=lambda item: item[0].startswith("data.reference."))))
    if runs_here:
        check_size(case)
    # PETSc reads the command line when it starts, and only then can it turn on -log_view.
    sys.argv[1:] = [word for key, value in prefixed(case.petsc).items() for word in (f"-{key}", value) if word]
    import_for_a_command()
    return case


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(dirgnm.__version__)
def cli() -> None:
    """Solve PDE inverse problems while their measurements arrive.

    CASE is a TOML file or one of potential-smooth, potential-discontinuous, darcy-smooth,
    darcy-discontinuous, eit-smooth, eit-discontinuous, eit-moving, kit4, ktc2023, sciospec, tomograph,
    resistivity and pumping-tests.

    Exit status: 0 done, 2 bad input, 1 a numerical failure, 75 stopped early with a checkpoint.
    """


@cli.command(cls=ListsOfPaths)
@takes_a_case
@takes_data
@click.option("--out", type=Path, help="The run's folder.  [default: runs/NAME]")
@click.option("--follow", is_flag=True, help="Keep reading the data as they grow.")
@click.option("--smooth", is_flag=True, help="Let each estimate draw on later frames too.")
@click.option("--resume", is_flag=True, help="Go on from the folder's checkpoint, if it has one.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier run in the folder.")
@click.option("--progress", type=click.Choice(["auto", "bar", "lines", "none"]), default="auto")
def run(
    case: str,
    settings: Sequence[str],
    data: Sequence[str],
    reference: Sequence[str],
    out: Path | None,
    follow: bool,
    smooth: bool,
    resume: bool,
    overwrite: bool,
    progress: str,
) -> int:
    """Invert a stream of frames. Without --data, a case with a truth simulates its own."""
    if resume and overwrite:
        raise InputError("give only one of --resume and --overwrite")
    signals = Signals().listen()
    loaded = prepare(case, [*settings, "method.smooth=true"] if smooth else settings, data, reference)
    from dirgnm.run.runner import run_case

    out = out or Path("runs") / re.sub(r"[^\w-]+", "-", loaded.name)
    summary = run_case(loaded, out, follow, resume, overwrite, progress, signals.listen())
    from dirgnm.report.verdict import breathing_lines, verdict_lines

    for line in (*breathing_lines(summary), *verdict_lines(summary)):
        say(line)
    say(summary["stop_message"])
    if "steps" in summary:
        error = f", relative error {summary['relative_error']:.4f}" if summary.get("relative_error") else ""
        say(f"Frames: {summary['frames']}, steps: {summary['steps']}{error}.")
        say(f"Picture: {out / 'estimate.png'}\nReport:  {out / 'report.html'}" if loaded.output.report else f"In {out}")
    return STOPPED_EARLY if summary["status"] == "stopped" else 0


@cli.command()
@takes_a_case
@click.option("--frames", type=click.IntRange(min=1), required=True, help="How many.")
@click.option(
    "--out", type=Path, required=True, help="A .npy, .csv or .h5 file; one frame a row. Surveys get a folder."
)
def simulate(case: str, settings: Sequence[str], frames: int, out: Path) -> None:
    """Write noisy frames of the case's truth."""
    loaded = prepare(case, settings)
    from dirgnm.data.options import ReadOptions
    from dirgnm.inversion import application_of, problem_of
    from dirgnm.numerics.parallel import on_root
    from dirgnm.problem.simulation import Truth

    suffixes = application_of(loaded).SIMULATED_SUFFIXES
    if suffixes and out.suffix.lower() not in suffixes:
        raise InputError(f"--out {out}: the name must end in {' or '.join(suffixes)}")
    problem = problem_of(loaded)
    truth = Truth(problem)
    caveats, made, _ = truth.caveats(frames), truth.frames(frames), problem.channels  # which all ranks make
    say(f"Wrote {on_root(problem.comm, lambda: problem.write_frames(out, made, frames))} to {out}")
    if options := loaded.data.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True):
        undoing = " ".join(f"--set data.{key}=none" for key in options)
        caveats.append(f"The case's reading options are for other files than this. Run it with {undoing}")
    for caveat in caveats:
        say(caveat, warning=True)


@cli.command(cls=ListsOfPaths)
@takes_a_case
@takes_data
def check(case: str, settings: Sequence[str], data: Sequence[str], reference: Sequence[str]) -> None:
    """Build the case and test its derivatives."""
    loaded = prepare(case, settings, data, reference)
    from dirgnm.inversion import problem_of
    from dirgnm.problem.verification import verify

    problem = problem_of(loaded)
    size, backend = problem.channels.size, problem.operator.name
    say(f"{loaded.name}: {problem.count:,} unknowns, {size:,} values a frame; derivatives: {backend}")
    for remark in problem.remarks:
        say(remark)
    failed = []
    for result in verify(problem):
        say(str(result))
        if not result.passed:
            failed.append(result.name)
    for caveat in problem.caveats():
        say(f"warning: {caveat}")
    if failed:
        raise NumericalError(f"these checks failed: {', '.join(failed)}")


@cli.command()
@click.argument("folder", type=Path)
@click.option("--animation", type=Path, metavar="FILE", help="Also write the run's series as a .gif, .webp or .png.")
def report(folder: Path, animation: Path | None) -> None:
    """Make the page and picture of a run or a study again."""
    os.environ.update(WITHOUT_MPI)
    from dirgnm.report.rebuild import rebuild

    say(f"Report: {rebuild(folder)}")
    if animation:
        from dirgnm.report.animation import write_animation

        say(f"Animation: {write_animation(dirgnm.open(folder), animation)}")


@cli.command()
@click.argument("folder", type=Path)
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="On 127.0.0.1.  [default: a free one]")
def watch(folder: Path, port: int) -> None:
    """Show a run's latest estimates in a browser, until Ctrl-C."""
    os.environ.update(WITHOUT_MPI)
    from dirgnm.report.watch import Watcher

    with Watcher(folder, port) as server, suppress(KeyboardInterrupt):
        say(f"Open {server.address}")
        server.serve_forever()
