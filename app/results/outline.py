"""`Results` in a few lines of text."""

from typing import TYPE_CHECKING

from dirgnm.data.names import one_line
from dirgnm.results.verdicts import failures_in_words

if TYPE_CHECKING:
    from dirgnm.results.results import Results

MOST_LISTED = 6  # of the single numbers


def outline(results: "Results") -> list[str]:
    """Return the status and the verdict, the fields and their frames, the single numbers and the failed checks."""
    quantity = results.quantity
    lines = [f"Results of {results.source.text('name') or 'a run'}: {results.status.state}; {results.verdict}"]
    if results.has_estimate:
        timeline, unit = results.timeline, f" in {quantity.unit}" if quantity.unit else ""
        since = f"{len(timeline):,} estimates, {timeline.label(0)} to " if len(timeline) > 1 else ""
        lines.append(f"{quantity.title}{unit}: {since}{timeline.label(-1)}; {results.mesh.extent()}")
    if others := sorted(results.fields.keys() - {quantity.name}):
        lines.append(f"further fields: {', '.join(others)}")
    for name, each in list(results.quantities.items())[:MOST_LISTED]:
        interval = "" if each["low"] is None else f" (95 %: {each['low']:.4g} to {each['high']:.4g})"
        lines.append(f"{name} = {each['value']:.4g} {'' if each['unit'] == '1' else each['unit']}{interval}")
    if len(results.quantities) > MOST_LISTED:
        lines.append(f"and {len(results.quantities) - MOST_LISTED} more quantities")
    lines += [f"failed {each}" for each in failures_in_words(results.summary)]
    return list(map(one_line, lines))
