"""What a run tells its user of how the logs were understood."""

import numpy as np

from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.campaign import Campaign
from dirgnm.aquifer.choice import Choice
from dirgnm.data.names import listing


def on_the_kind(choice: Choice, is_stated: bool) -> str:
    """Return sentences on the kind that is taken, and on the others that fit as well."""
    kind, others = choice.taken.kind, choice.other_kinds
    found = (
        f"The aquifer is {kind}, as aquifer.kind says"
        if is_stated
        else f"The logs are those of {'an' if kind == 'unconfined' else 'a'} {kind} aquifer"
    )
    found += ", with storage in the pumped well's casing." if choice.taken.aquifer.has_casings else "."
    if others:
        found += f" They do not tell it from these kinds, which the intervals span too: {listing(others)}."
    return found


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
