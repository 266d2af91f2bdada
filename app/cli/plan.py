"""The command `plan`: a job's time and memory, before it is submitted."""

import math
import shlex
import time
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import click

import dirgnm.jobs
from dirgnm.cli.commands import ListsOfPaths, cli, prepare, say, takes_a_case, takes_data
from dirgnm.cli.nodes import find_node
from dirgnm.environment import WIDER_INDICES, launched_by_mpi
from dirgnm.errors import InputError

if TYPE_CHECKING:
    from dirgnm.case.schema import Case
    from dirgnm.run.costs import Costs, Pilot

SCRIPT = Path(dirgnm.jobs.__file__).parent / "slurm" / "run.sbatch"
MARGIN = 2  # by which the estimates may be too low
SPARE_MINUTES = 10  # to compile the kernels, and for the warning before the time limit
MOST_RANKS = 2**16
GIGABYTES = click.FloatRange(1e-3, 1e9)


@cli.command(cls=ListsOfPaths)
@takes_a_case
@takes_data
@click.option("--ranks", type=click.IntRange(1, MOST_RANKS), default=1, show_default=True, help="One a core.")
@click.option("--nodes", type=click.IntRange(min=1), help="[default: as few as have the cores, if SLURM tells; else 1]")
@click.option("--node-memory", type=GIGABYTES, metavar="GB", help="[default: SLURM's, or else this machine's]")
@click.option("--rank-memory", type=GIGABYTES, metavar="GB", help="In place of --node-memory.")
@click.option("--partition", help="SLURM's.")
@click.option("--out", help="The run's folder, for the suggested line.")
@click.option("--smooth", is_flag=True, help="As for run.")
def plan(
    case: str,
    settings: Sequence[str],
    data: Sequence[str],
    reference: Sequence[str],
    ranks: int,
    nodes: int | None,
    node_memory: float | None,
    rank_memory: float | None,
    partition: str | None,
    out: str | None,
    smooth: bool,
) -> None:
    """Estimate a run's time and memory from short runs on coarser meshes, and suggest its sbatch line."""
    if launched_by_mpi() and import_module("mpi4py.MPI").COMM_WORLD.size > 1:  # a shell from srun is one rank
        raise InputError("run dirgnm plan without mpirun, and give it --ranks")
    if rank_memory and (node_memory or nodes):
        raise InputError("--rank-memory takes the place of --node-memory and --nodes")
    if math.isnan(stated := rank_memory or node_memory or 0) or (nodes or 1) > ranks:
        raise InputError("the memory must be a number, and each of the --nodes needs one of the --ranks")
    memory, cores, source = (1e9 * stated, None, "as stated") if stated else find_node(partition)
    nodes = None if rank_memory else nodes or math.ceil(ranks / (cores or ranks))
    if cores and nodes and ranks > nodes * cores:
        raise InputError(f"{ranks} ranks need {math.ceil(ranks / cores)} nodes of {cores} cores ({source})")
    settings = [*settings, "method.smooth=true"] if smooth else settings
    loaded = prepare(case, settings, data, reference, runs_here=False)
    costs = _estimate(loaded, ranks)

    together = math.ceil(ranks / (nodes or ranks))
    if (needed := costs.memory(ranks, together)) > memory:
        raise InputError(
            f"the job needs about {_in_gigabytes(needed)} a {'node' if nodes else 'rank'}, and has "
            f"{_in_gigabytes(memory)} ({source}). {_what_would_do(costs, ranks, nodes, memory)}"
        )
    megabytes = math.floor(min(MARGIN * needed, memory) / 2**20)
    spread = [f"--nodes={nodes}", f"--ntasks-per-node={together}"]  # SLURM would fill the first nodes
    options = [*spread, f"--mem={megabytes}M"] if nodes else [f"--mem-per-cpu={megabytes}M"]
    options += [f"--time={math.ceil(MARGIN * costs.seconds(ranks) / 60) + SPARE_MINUTES}"]
    options += [f"--partition={partition}"] if partition else []
    given = {"--set": settings, "--data": data, "--reference": reference, "--out": [out] if out else []}
    arguments = [f"{option}={value}" for option, values in given.items() for value in values]
    say(f"It fits: {_in_gigabytes(needed)} a {'node' if nodes else 'rank'}, of {_in_gigabytes(memory)} ({source}).")
    say(shlex.join(["sbatch", f"--ntasks={ranks}", *options, str(SCRIPT), case, *arguments]))


def _estimate(case: "Case", ranks: int) -> "Costs":
    """Run the pilots, and say what they show."""
    from dirgnm.problem.limits import finest, outgrows_the_indices
    from dirgnm.run.costs import Costs
    from dirgnm.run.pilots import made_whole, pilots_of

    start, pilots = time.process_time(), []
    if case.mesh.file:
        say("A mesh file cannot be coarsened, so a pilot takes as long as three frames on it.")
    for pilot in pilots_of(case, ranks):
        pilots.append(pilot)
        frames, seconds = pilot.first_frames + len(pilot.frames), pilot.meshing + pilot.others + pilot.frames.sum()
        say(f"Pilot: {pilot.vertices:,} vertices, {frames:,} frames, {seconds:.1f} s, {_in_gigabytes(pilot.peak)}")
    costs = Costs(pilots, start, made_whole(case))
    say(
        f"{case.name}: about {costs.vertices:,.0f} vertices and {costs.frames:,} frames, solved by "
        f"{'factors' if costs.factors else 'multigrid'} on {ranks} rank{'s' * (ranks > 1)}\n"
        f"Time:   {_in_words(costs.seconds(ranks))}\n"
        f"Memory: {_in_gigabytes(costs.memory(ranks))} on the largest rank, "
        f"{_in_gigabytes(costs.memory(ranks, ranks))} in all"
    )
    say("\n".join(_assumptions(case, pilots[-1], costs, ranks)))
    if outgrows_the_indices(case, costs.vertices * finest(case) ** costs.dimension, costs.dimension):
        raise InputError(f"the mesh is too large for PETSc's 32-bit indices. {WIDER_INDICES}")
    return costs


def _assumptions(case: "Case", last: "Pilot", costs: "Costs", ranks: int) -> Iterator[str]:
    yield "Either may be off by a factor of two. They assume cores like this one, and compiled kernels."
    if last.scale < 1:
        larger = costs.vertices / last.vertices
        yield f"The job's mesh is {larger:,.1f} times the last pilot's, and is taken to need as many steps."
    if not last.count[1]:
        yield "The files hold further frames, which were not counted."
    if ranks > 1:
        yield "The pilots ran on one rank: more are a projection, for a core each and a fast network."
    if ranks > 1 and case.solver.groups > 1:
        yield "solver.groups is left out. Each group holds factors of its own."
    if case.posterior.count:
        yield f"The {case.posterior.count:,} draws of the posterior are left out, and may take longer than all else."


def _what_would_do(costs: "Costs", ranks: int, nodes: int | None, memory: float) -> str:
    """As many ranks on more nodes; or else more ranks, each of which has that `memory` to itself."""
    for count in range(nodes or ranks + 1, ranks + 1):
        if costs.memory(ranks, math.ceil(ranks / count)) <= memory:
            return f"--nodes {count} would do."
    for count in range(ranks, MOST_RANKS):
        if costs.memory(count) <= memory:
            return f"--ranks {count}{f' --nodes {count}' if nodes else ''} would do."
    return f"No number of ranks would do: the first needs {_in_gigabytes(costs.memory(MOST_RANKS))} even among many."


def _in_gigabytes(count: float) -> str:
    return f"{count / 1e9:,.{2 if count < 1e10 else 0}f} GB"


def _in_words(seconds: float) -> str:
    if seconds < 200:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
