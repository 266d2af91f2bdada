"""The checks of pumping tests. Each test takes the `Inversion` of a `PumpingTests`."""

from itertools import combinations
from typing import Any

import numpy as np

from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.parameters import limits_of
from dirgnm.core.checks import Criterion

DISAGREEMENT = 3  # in errors, between two logs at one place
WIDEST = 4  # the ratio of the limits of T, with a skin and without one, up to which T still counts as known


def about_the_misfit(binned: Binned, squares: np.ndarray) -> str:
    """Which log holds the most of the bins' `squares`, and what to look at."""
    return (
        f"It is largest in {_worst_log(binned, squares)}. Check that well's place, its clock and its unit, and the "
        "rates. The aquifer may also have layers, or wells that go through only a part of it."
    )


def _worst_log(binned: Binned, squares: np.ndarray) -> str:
    campaign = binned.campaign
    test, well, _ = max(campaign.logs, key=lambda log: np.nansum(squares[np.unique(binned.bins[log[2]])]))
    return f"the log of {campaign.site.names[well]}" + f" in test {campaign.names[test]}" * (len(campaign.names) > 1)


def _wrong_kind(inversion: Any) -> str | None:
    choice = inversion.problem.choice
    if choice.better and choice.better != "bounded":
        return (
            f"The logs are far more like those of another kind of aquifer: {choice.better}. The map makes up for that, "
            "so distrust it, T, S and forecasts. Leave aquifer.kind out, and the logs will choose."
        )
    if choice.better or (choice.taken.kind == "bounded" and not choice.other_kinds):
        return (
            "The drawdowns steepen as near a barrier that model.boundary lacks. The logs do not say in which direction "
            "it lies, so distrust the map and forecasts. Name it in model.boundary."
        )
    return None


def _rests_on_a_skin(inversion: Any) -> str | None:
    choice = inversion.problem.choice
    if not choice.without_skin:
        return None
    own, other = (limits_of(each, "transmissivity") for each in (choice.taken, choice.without_skin))
    if (ratio := max(*own, *other) / min(*own, *other)) <= WIDEST:
        return None
    return (
        f"T and the pumped well's skin cannot be told apart, which leaves T open by a factor of {ratio:.2g}. Distrust "
        "its value and its map. Aquifers above or below can pass for a skin: name any in aquifer.layers."
    )


def _wells_at_one_place(inversion: Any) -> dict[str, str]:
    binned, wells, found = inversion.problem.binned, inversion.problem.aquifer.wells, {}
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
        if wells.layers[one] != wells.layers[other] or np.any(wells.screens[one] != wells.screens[other]):
            continue
        beside = np.interp(times[ours], times[theirs], binned.frame[theirs], np.nan, np.nan)
        apart = ((binned.frame[ours] - beside) / binned.errors[ours] / np.sqrt(2))[np.isfinite(beside)]
        if len(apart) and np.mean(apart**2) > DISAGREEMENT**2:
            pair = f"{site.names[one]} and {site.names[other]}"
            found[pair] = (
                f"{pair} are at one place, but their drawdowns differ. Likely cause: they are screened at different "
                "depths, and the flow is not level, as below a water table or near a short screen. Give their "
                "depths in sensors.file, and aquifer.thickness or aquifer.layers."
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
    depends = "depends on them a little" if campaign.has_slugs else "does not depend on them"
    names = ", ".join(dict.fromkeys(campaign.site.names[well] for _, well in logs))
    return (
        f"Only pumped wells were logged ({names}), so S and the well loss cannot be told apart: distrust both. "
        f"T {depends}. Log an observation well too."
    )


CRITERIA = [
    Criterion("aquifer", _wrong_kind, "No barrier and no other kind of aquifer explains the logs far better."),
    Criterion("skin", _rests_on_a_skin, "T does not hang on a skin that the logs leave in doubt."),
    Criterion("depths", _wells_at_one_place, "No two wells at one place disagree."),
    Criterion("storativity", _only_pumped_wells, "An observation well tells S from the well loss."),
]
