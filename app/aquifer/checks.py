"""The checks of pumping tests. Each test takes the `Inversion` of a `PumpingTests`.

A free field of T fits a leaky or a fractured aquifer well, with a false ring or a wrong mean. So the estimate must also
hold its own against uniform aquifers of those kinds.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtri, fdtrc

from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.kinds import KINDS, KindFit, fit_kind
from dirgnm.core.caveats import CHECKS
from dirgnm.core.checks import Criterion
from dirgnm.numerics.parallel import on_root, total


@dataclass(frozen=True)
class AquiferSettings:
    """When the model of a confined aquifer fails. All are empirical; `benchmarks/false_alarms.py` measures them."""

    least_error: float = 0.1  # of the bins' errors: to fit more closely than that is no evidence
    # A bin's misfit is much like its neighbour's, so the F test alone would flag one heterogeneous aquifer in three.
    least_ratio: float = 5  # of the map's cost to the other kind's χ²; or else
    least_gain: float = 25  # their difference
    least_change: float = 0.1  # of ln T, for another kind to matter; leakage always does, through forecasts
    disagreement: float = 3  # in errors, between two logs at one place


AQUIFER = AquiferSettings()
CAUSES = {
    "leaky": "leakage through an aquitard, or a river that model.boundary lacks",
    "delayed": "delayed yield from a water table, or the double porosity of fractured rock",
    "barrier": "a barrier that model.boundary lacks",
}
CURES = {
    "confined": "Leave out the readings from before the casing has emptied, or pump for longer.",
    "leaky": "Name any river in model.boundary; else keep only the early readings, or use Hantush's solution.",
    "delayed": "Keep only the late readings, or use Neuman's solution or Moench's.",
    "barrier": "Name it in model.boundary, or keep only the early readings.",
}


def about_the_misfit(binned: Binned, squares: np.ndarray) -> str:
    """Which log holds the most of the bins' `squares`, and what to look at."""
    return (
        f"It is largest in {_worst_log(binned, squares)}. Check that well's place, its clock and its unit, and the "
        "rates. The aquifer may also not be confined, or not be one layer."
    )


def _worst_log(binned: Binned, squares: np.ndarray) -> str:
    campaign = binned.campaign
    test, well, _ = max(campaign.logs, key=lambda log: np.nansum(squares[np.unique(binned.bins[log[2]])]))
    return f"the log of {campaign.site.names[well]}" + f" in test {campaign.names[test]}" * (len(campaign.names) > 1)


def _wrong_kind(inversion: Any) -> str | None:
    problem, solver, target = inversion.problem, inversion.solver, inversion.target()
    if inversion.stream.exact or len(target.values) != len(problem.binned.frame):
        return None
    cost_of_field = inversion.alpha * float(total(inversion.comm, solver.deviation @ solver.dual)) / target.variance
    errors = replace(target.errors, inflation=1.0)  # the outliers may be the very readings that show the kind
    target = replace(target, errors=errors, weighting=errors.whitening(np.ones(len(target.values))))
    binned, count = problem.binned, target.weighting.count
    floor, price = count * AQUIFER.least_error**2, chdtri(1, CHECKS.false_alarm_rate)  # of a parameter
    ours = target.misfit(solver.frame) ** 2 / target.variance + cost_of_field + floor

    def better_kind() -> KindFit | None:
        casings = (False, True) if binned.measured and binned.losing_wells else (False,)
        fits = [fit_kind(binned, target, problem.uniform, kind, casing) for casing in casings for kind in KINDS]
        best = min(fits, key=lambda fit: count * np.log(fit.squares + floor) + price * len(fit.values))
        further, freedom, theirs = len(best.values) - 2, count - len(best.values), best.squares + floor
        if not further or freedom < 1 or theirs >= ours:
            return None
        chance = fdtrc(further, freedom, (ours / theirs - 1) * freedom / further)
        change = abs(np.log(best.values["transmissivity"]) - problem.uniform.transmissivity)
        matters = change > AQUIFER.least_change or best.kind == "leaky"
        is_clear = ours > min(AQUIFER.least_ratio * theirs, theirs + AQUIFER.least_gain)
        return best if chance < CHECKS.false_alarm_rate and is_clear and matters else None

    if (best := on_root(inversion.comm, better_kind)) is None:
        return None
    causes = [CAUSES[best.kind]] if best.kind in CAUSES else []
    causes += ["storage in the pumped well's casing"] if "casing" in best.values else []
    where = _worst_log(binned, target.residual(solver.frame_at_start) ** 2)
    return (
        f"The drawdowns are not those of a confined aquifer, above all in {where}. Likely cause: "
        f"{'; and '.join(causes)}. A uniform aquifer with that explains them better than this map does. "
        f"Distrust T, S and forecasts. {CURES[best.kind]}"
    )


def _wells_at_one_place(inversion: Any) -> dict[str, str]:
    binned, found = inversion.problem.binned, {}
    campaign, site = binned.campaign, binned.campaign.site
    if not binned.measured:
        return {}
    times, curves = binned.mean_times, []
    for test, well, rows in campaign.logs:
        bins = np.unique(binned.bins[rows])
        bins = bins[np.isfinite(binned.frame[bins])]
        if len(bins) and well not in binned.losing_wells:
            curves.append((test, well, bins[np.argsort(times[bins])]))
    for (test, one, ours), (same, other, theirs) in combinations(curves, 2):
        if test != same or np.linalg.norm(site.points[one] - site.points[other]) > site.radii[one]:
            continue
        beside = np.interp(times[ours], times[theirs], binned.frame[theirs], np.nan, np.nan)
        apart = ((binned.frame[ours] - beside) / binned.errors[ours] / np.sqrt(2))[np.isfinite(beside)]
        if len(apart) and np.mean(apart**2) > AQUIFER.disagreement**2:
            pair = f"{site.names[one]} and {site.names[other]}"
            found[pair] = (
                f"{pair} are at one place, but their drawdowns differ. Likely cause: they are screened at different "
                "depths, and the flow is not level, as below a water table or near a short screen. The model has no "
                "depth: keep only fully screened or distant wells."
            )
    return found


def _only_pumped_wells(inversion: Any) -> str | None:
    binned = inversion.problem.binned
    campaign = binned.campaign
    if not binned.measured:
        return None
    logs = [(test, well) for test, well, rows in campaign.logs if np.isfinite(campaign.values[rows]).any()]
    if not all(any(pump.well == well for pump in campaign.pumps[test]) for test, well in logs):
        return None
    names = ", ".join(dict.fromkeys(campaign.site.names[well] for _, well in logs))
    return (
        f"Only pumped wells were logged ({names}), so S and the well loss cannot be told apart: distrust both. "
        "T does not depend on them. Log an observation well too."
    )


CRITERIA = [
    Criterion("aquifer", _wrong_kind, "No leakage, delayed yield, barrier or casing storage explains the logs better."),
    Criterion("depths", _wells_at_one_place, "No two wells at one place disagree."),
    Criterion("storativity", _only_pumped_wells, "An observation well tells S from the well loss."),
]
