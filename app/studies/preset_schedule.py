"""The paper's schedule α_n = α_0 n^−β over a grid of α_0 and β, beside what `auto` returns."""

import math
from itertools import product
from typing import Any

from dirgnm.case.effects import is_stated
from dirgnm.case.schema import Case
from dirgnm.errors import InputError
from dirgnm.report.page import with_margin
from dirgnm.report.study_report import Claim
from dirgnm.studies import charts
from dirgnm.studies.design import Plan, Variant
from dirgnm.studies.runs import Runs, subject, worded
from dirgnm.studies.study import Findings
from dirgnm.studies.trial import RunOptions, pace_in_words

SCHEDULE, ALPHA0, BETA = KEYS = "method.schedule", "method.alpha0", "method.beta"
# The powers of ten about the middle α_0, the values of β, the growth, and the seeds.
SIZES = {
    "tiny": ((-1, 1), (0.6, 1.2), 2, 2),
    "default": ((-2, -1, 0, 1, 2), (0.6, 0.9, 1.2, 1.5), 1.3, 3),
    "paper": ((-3, -2, -1, 0, 1, 2, 3), (0.6, 0.9, 1.2, 1.5, 2), 1.1, 10),
}
MOST_RATIO = 1.25


def plan(case: Case, options: RunOptions, size: str, vary: dict[str, list[Any]]) -> Plan:
    """The dynamic method for each pair, and the hybrid under `auto`."""
    powers, betas, growth, seeds = SIZES[size]
    middle = case.method.alpha0
    if case.data.sigma and not (is_stated(case, ALPHA0) or case.method.schedule == "paper" or case.sensors.nodes):
        # α = σ² / n gives the posterior's mode, and a truth is seldom as large as the prior allows.
        middle = 10.0 ** round(math.log10(30 * case.data.sigma**2))
    grid = vary.pop(ALPHA0, [float(f"{middle * 10.0**power:.3g}") for power in powers]), vary.pop(BETA, betas)
    if not all(isinstance(value, (int, float)) for values in grid for value in values):
        raise InputError(f"the values of {ALPHA0} and {BETA} must be numbers")
    settings = [("auto", None, None), *(("paper", *pair) for pair in product(*map(sorted, grid)))]
    variants = []
    for labels in (dict(zip(KEYS, setting, strict=True)) for setting in settings):
        own = (
            {"method.name": "hybrid"} if labels[SCHEDULE] == "auto" else {"method.name": "dynamic", "run.checks": False}
        )
        variants.append(Variant(labels, labels | own))
    return Plan({"run.growth": growth, "run.refine": True}, variants, seeds)


def analyse(runs: Runs) -> Findings:
    """Find the best pair, which only the truth can, and compare `auto` with it."""
    columns = {"error": "relative_error", "least error": "least_error"}
    rows = [at | {title: own.mean(name) for title, name in columns.items()} for at, own in runs.by(*runs.varied, *KEYS)]
    groups, claims, warnings = list(runs.by(*runs.varied)), [], []
    figure, grid = charts.panels(len(groups), 2, 3.6)
    for (left, right), (labels, group) in zip(grid, groups, strict=True):
        paper, auto = group.where(SCHEDULE, "paper"), group.where(SCHEDULE, "auto")
        alphas = [at[ALPHA0] for at, _ in paper.by(ALPHA0)]
        for index, (at, line) in enumerate(paper.by(BETA), start=1):
            points = [(each[ALPHA0], own.mean("relative_error")) for each, own in line.by(ALPHA0)]
            charts.bars(left, index, f"β = {at[BETA]:g}", *zip(*points, strict=True))
            best = min(points, key=lambda point: point[1].value)[0]
            charts.band(right, index, f"β = {at[BETA]:g}, α₀ = {best:g}", *line.where(ALPHA0, best).curve())
        if auto.rows:
            charts.band(right, 0, "auto", *auto.curve())
        if auto.rows and paper.rows:
            ours = auto.mean("relative_error")
            theirs, pair = min(
                ((own.mean("relative_error"), at) for at, own in paper.by(ALPHA0, BETA)), key=lambda each: each[0].value
            )
            charts.band(left, 0, "auto", [min(alphas), max(alphas)], [ours] * 2)
            statement = (
                f"{subject(labels)}Without the truth, `auto` is within {MOST_RATIO} times the best pair's error."
            )
            evidence = f"It has {with_margin(*ours)}, against {with_margin(*theirs)} with {worded(pair)}."
            claims.append(Claim(statement, ours.value <= MOST_RATIO * theirs.value, evidence))
            if pair[ALPHA0] in (min(alphas), max(alphas)):
                warnings.append(
                    f"{subject(labels)}The best α_0 is at the grid's end. "
                    f"Set {ALPHA0} = {pair[ALPHA0]:g} to centre it there."
                )
        charts.mark(left, alphas)
        charts.count_frames(right)
        charts.finish(left, worded(labels), "α₀", "error at the last frame")
        charts.finish(right, worded(labels), "frames n", "relative error")
    return Findings(
        "the schedule of α",
        f"The dynamic method takes a step {pace_in_words(runs.options.growth)}, with α_n = α_0 n^−β, up to "
        f"{runs.rows[0]['frames']:,} frames. Under `auto` the data choose α, and the hybrid method stops by itself.",
        claims,
        {"schedule": (figure, "Every pair's last error, and the course of each β at its best α_0.")},
        {"schedule": (rows, "The last error, and the least on the way.")},
        warnings=warnings,
    )
