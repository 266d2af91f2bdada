"""What a run tells its user of how the logs were understood."""

from itertools import compress

import numpy as np

from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.campaign import Campaign
from dirgnm.aquifer.choice import Choice
from dirgnm.case.physics import AquiferOptions
from dirgnm.data.names import listing

NOTABLE = 0.15  # a difference of ln T


def on_the_kind(choice: Choice, is_stated: bool) -> list[str]:
    """Return sentences on the kind that is taken, and on what else fits as well."""
    kind, others = choice.taken.kind, choice.other_kinds
    found = (
        f"The aquifer is {kind}, as aquifer.kind says"
        if is_stated
        else f"The logs are those of {'an' if kind == 'unconfined' else 'a'} {kind} aquifer"
    )
    found += ", with storage in the pumped well's casing." if choice.taken.aquifer.has_casings else "."
    if others:
        found += f" They do not tell it from these kinds, which the intervals span too: {listing(others)}."
    if not choice.without_skin:
        return [found]
    ours, theirs = (each.aquifer.values["transmissivity"] for each in (choice.taken, choice.without_skin))
    on_the_skin = (
        f"T and the pumped well's skin can hardly be told apart. Without a skin T would be {theirs / ours:.2g} times "
        "as large, which its interval spans. Aquifers above or below can pass for a skin: name any in aquifer.layers."
    )
    return [found, on_the_skin] if abs(np.log(theirs / ours)) > NOTABLE else [found]


def on_the_depths(campaign: Campaign, options: AquiferOptions) -> list[str]:
    """Return a warning if the tables have depths that the case gives no place."""
    names = list(compress(campaign.site.names, np.isfinite(campaign.site.screens[:, 0])))
    if options.depths or not names:
        return []
    return [
        f"The depths of {listing(names)} were not used, so every well counts as open to the whole aquifer. "
        "Give aquifer.thickness or aquifer.layers."
    ]


def on_the_logs(campaign: Campaign, is_turned: bool) -> list[str]:
    """Return sentences on a sign that was turned, and on columns that were passed over."""
    found = []
    if is_turned:
        found.append("The sign of the values or of the rates was turned, so that pumping lowers the water.")
    if campaign.passed_over:
        found.append(f"The columns {listing(campaign.passed_over)} name no sensor, and were passed over.")
    return found


def on_the_slips(binned: Binned) -> list[str]:
    """Return a warning for each jump in a log."""
    return [_on_a_slip(binned.campaign, rows) for rows in binned.slips]


def _on_a_slip(campaign: Campaign, rows: np.ndarray) -> str:
    test, well = campaign.names[campaign.tests[rows[0]]], campaign.site.names[campaign.wells[rows[0]]]
    return (
        f"The log of {well}{f' in test {test}' if test else ''} jumps at {campaign.times[rows[0]]:g} s, as when a "
        "logger slips or a change of rate is not listed. The jump was fitted apart from the aquifer."
    )
