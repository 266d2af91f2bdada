"""Whether the 95 % band holds the case's own truth, and truths that are drawn from its prior."""

from typing import Any

from dirgnm.case.schema import Case
from dirgnm.report.page import with_margin
from dirgnm.report.pictures import MUTED
from dirgnm.report.study_report import Claim
from dirgnm.studies import charts
from dirgnm.studies.design import Plan, Variant
from dirgnm.studies.measures import LEAST, LEAST_OF_OTHERS, MOST
from dirgnm.studies.runs import Runs, subject, worded
from dirgnm.studies.study import Findings
from dirgnm.studies.trial import RunOptions, pace_in_words

OWN, DRAWN = "own", "drawn"


def plan(case: Case, options: RunOptions, size: str, vary: dict[str, list[Any]]) -> Plan:
    """Each seed has its own noise, and its own draw. Draws need one field with a plain Matérn prior."""
    prior, variants = case.prior, [Variant({"truth": OWN}, {})] if case.truth.known else []
    if prior.kind == "matern" and not (prior.materials or prior.bounds or prior.boundary or case.unknowns):
        variants.append(Variant({"truth": DRAWN}, {"run.drawn": True}))
    keys = {"run.growth": 2, "run.refine": True, "run.intervals": True}
    return Plan(keys, variants or [Variant({"truth": OWN}, {})], 100 if size == "paper" else 20)


def analyse(runs: Runs) -> Findings:
    """Tabulate and draw the coverage of each kind of truth."""
    groups, rows, claims = list(runs.by(*runs.varied, "truth")), [], []
    figure, ((axes,),) = charts.panels(1, 1, 3.6, min(3 + 1.3 * len(groups), 12))
    for place, (labels, group) in enumerate(groups):
        share, each, drawn = group.mean("coverage"), [row["coverage"] for row in group.rows], labels["truth"] == DRAWN
        rows.append(labels | {"seeds": len(each), "coverage": share, "least": min(each)})
        rows[-1] |= {"width": group.mean("band_width"), "error": group.mean("relative_error")}
        axes.plot([place - 0.12] * len(each), each, ".", color=MUTED, alpha=0.5)
        charts.bars(axes, 0, "", [place + 0.05], [share])
        wanted = (
            f"{LEAST:.0%} to {MOST:.0%} of the prior's draws"
            if drawn
            else f"at least {LEAST_OF_OTHERS:.0%} of the truth"
        )
        held = LEAST <= share.value <= MOST if drawn else share.value >= LEAST_OF_OTHERS
        evidence = f"It holds {with_margin(100 * share.value, 100 * share.margin)} %, over {len(each)} seeds."
        claims.append(
            Claim(f"{subject({key: labels[key] for key in runs.varied})}The band holds {wanted}.", held, evidence)
        )
    axes.axhline(0.95, color=MUTED, linewidth=0.8, linestyle="--")
    axes.set_xticks(range(len(groups)), [charts.plain(worded(labels)).replace(", ", "\n") for labels, _ in groups])
    axes.set_xlim(-0.6, len(groups) - 0.4)
    charts.finish(axes, "", "", "coverage", "linear")
    return Findings(
        "do the intervals hold?",
        "Coverage is the share of the pictured region in which the truth lies within the final 95 % band. A band "
        "promises that share of the prior's draws; a single truth may be easier or harder. A dynamic step is taken "
        f"{pace_in_words(runs.options.growth)}.",
        claims,
        {"coverage": (figure, "A dot for each seed, and their mean.")},
        {"coverage": (rows, "Coverage, and the band's mean width in the unit of u.")},
    )
