"""The time of a step on 1, 2, 4, … ranks: on the same mesh, and on one that grows with the ranks."""

from typing import Any

import numpy as np
from mpi4py import MPI

from dirgnm.case.schema import Case
from dirgnm.errors import InputError
from dirgnm.report.pictures import MUTED
from dirgnm.studies import charts
from dirgnm.studies.design import Plan, Variant
from dirgnm.studies.preset_mesh import resolution
from dirgnm.studies.runs import Row, Runs, mean_of, worded
from dirgnm.studies.study import Findings
from dirgnm.studies.trial import RunOptions

MOST_FRAMES = 20
FEW_UNKNOWNS = 10_000  # a rank: below about this many, messages and Python outweigh the solves


def plan(case: Case, options: RunOptions, size: str, vary: dict[str, list[Any]]) -> Plan:
    """Up to `run.ranks`, or else all that have been started. A mesh file cannot grow in such small steps."""
    most, (key, dimension) = options.ranks or MPI.COMM_WORLD.size, resolution(case)
    counts = vary.pop("run.ranks", [*(2**power for power in range((most - 1).bit_length())), most])
    if not all(isinstance(count, int) and count > 0 for count in counts):
        raise InputError("the values of run.ranks must be positive whole numbers")
    counts, own = sorted(counts), np.array(case.mesh.cells if key == "mesh.cells" else case.mesh.fineness)
    variants = [Variant({"scaling": "strong", "ranks": count}, {"run.ranks": count}) for count in counts]
    for count in () if case.mesh.file else counts:
        grown = own * (count / counts[0]) ** (1 / dimension)
        mesh = (np.rint(grown).astype(int) if key == "mesh.cells" else grown).tolist()
        variants.append(Variant({"scaling": "weak", "ranks": count}, {"run.ranks": count, key: mesh}))
    keys = {"data.frames": min(case.data.frames or MOST_FRAMES, MOST_FRAMES), "run.alone": True, "run.checks": False}
    return Plan(keys, variants, 5 if size == "paper" else 3)


def _seconds(row: Row) -> float:
    return row["step_seconds"] / max(row["steps"], 1)


def _cost(row: Row) -> float:
    """The seconds of all ranks, for a step and an unknown."""
    return _seconds(row) * row["ranks"] / row["unknowns"]


def analyse(runs: Runs) -> Findings:
    """Tabulate and draw the seconds of a step, and the efficiency against the fewest ranks."""
    rows, (figure, ((left, right),)) = list[Row](), charts.panels(1, 2, 3.4)
    for index, (labels, line) in enumerate(runs.by(*runs.varied, "scaling")):
        first, own = next(line.by("ranks"))[1], []
        for at, group in line.by("ranks"):
            efficiency = mean_of(_cost(theirs) / _cost(ours) for ours, theirs in group.paired(first))
            timed = {"seconds a step": group.mean(_seconds), "efficiency": efficiency}
            own.append(
                labels | at | {"unknowns": group.rows[0]["unknowns"]} | timed | {"error": group.mean("relative_error")}
            )
        for axes, name in ((left, "seconds a step"), (right, "efficiency")):
            charts.bars(axes, index, worded(labels), [row["ranks"] for row in own], [row[name] for row in own])
        rows += own
    right.axhline(1, color=MUTED, linewidth=0.8, linestyle="--")
    right.set_ylim(bottom=0)
    counts = sorted({row["ranks"] for row in rows})
    for axes, name, scale in ((left, "seconds a step", "log"), (right, "efficiency", "linear")):
        charts.mark(axes, counts)
        charts.finish(axes, "", "ranks", name, scale)
    warnings = ["There is one count of ranks only: start the study with mpirun, or give --ranks."] * (len(counts) == 1)
    if (fewest := min(row["unknowns"] // row["ranks"] for row in rows)) < FEW_UNKNOWNS:
        warnings.append(
            f"A rank has as few as {fewest:,} unknowns. Below about {FEW_UNKNOWNS:,}, further ranks may not pay."
        )
    return Findings(
        "scaling with the ranks",
        "Strong scaling keeps the mesh, and weak scaling the cells of a rank. One task runs at a time. The seconds are "
        f"the mean over the steps for {runs.rows[0]['frames']:,} frames, without the set-up. The efficiency is the "
        "unknowns that a rank steps in a second, over the same seed's on the fewest ranks.",
        [],
        {"scaling": (figure, "The time of a step, and the efficiency.")},
        {"scaling": (rows, "The time of a step on each count of ranks.")},
        warnings=warnings,
    )
