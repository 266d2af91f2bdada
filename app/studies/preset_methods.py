"""The classical, the dynamic and the hybrid method on the same frames: errors, steps and seconds."""

from typing import Any

from dirgnm.case.schema import Case
from dirgnm.report.page import with_margin
from dirgnm.report.study_report import Claim
from dirgnm.studies.design import Plan, Variant
from dirgnm.studies.preset_sweep import CONVERGENCE, convergence, pictures
from dirgnm.studies.runs import Runs, subject
from dirgnm.studies.study import Findings
from dirgnm.studies.trial import RunOptions, pace_in_words

SAME_ERROR = 1.05
KEY = "method.name"
COLUMNS = {
    "error": "relative_error",
    "steps": "steps",
    "seconds": "step_seconds",
    "final steps": "classical_steps",
    "final seconds": "classical_seconds",
}


def plan(case: Case, options: RunOptions, size: str, vary: dict[str, list[Any]]) -> Plan:
    """Each method under the case's own schedule."""
    variants = [Variant({KEY: name}, {KEY: name}) for name in vary.pop(KEY, ("classical", "dynamic", "hybrid"))]
    return Plan({"run.refine": True}, variants, 20 if size == "paper" else 5, pictures=True)


def analyse(runs: Runs) -> Findings:
    """Tabulate each method, and test the paper's claim for the hybrid."""
    names, claims = [*runs.varied, KEY], []
    rows = [labels | {title: own.mean(name) for title, name in COLUMNS.items()} for labels, own in runs.by(*names)]
    for labels, group in runs.by(*runs.varied):
        if (hybrid := group.where(KEY, "hybrid")).rows and (classical := group.where(KEY, "classical")).rows:
            ours, theirs = (each.mean("relative_error") for each in (hybrid, classical))
            few, many = (each.mean("classical_steps").value for each in (hybrid, classical))
            claims.append(
                Claim(
                    f"{subject(labels)}The hybrid is within 5 % of the classical method's error, and takes fewer steps "
                    "after the last frame.",
                    ours.value <= SAME_ERROR * theirs.value and few < many,
                    f"It has {with_margin(*ours)} after {few:.3g} steps, "
                    f"against {with_margin(*theirs)} after {many:.3g}.",
                )
            )
    caption = "Each method's returned estimate. Seconds are those of the steps, and final ones follow the last frame."
    return Findings(
        "the three methods",
        f"All see the same {runs.rows[0]['frames']:,} frames, and stop by their own rules. The dynamic method takes a "
        f"step {pace_in_words(runs.options.growth)}, the classical one takes its steps after the last, and the hybrid "
        "does both. So the hybrid's first part is the dynamic method.",
        claims,
        {"methods": (convergence(runs, names), CONVERGENCE), **pictures(runs, names)},
        {"methods": (rows, caption)},
    )
