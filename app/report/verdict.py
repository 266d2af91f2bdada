"""A run's verdict and its headline in words, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from dirgnm.results.verdicts import failed_checks, failures_in_words


def headline(summary: Mapping[str, Any]) -> str:
    """One sentence on whether the estimate is trusted. It is empty for a release that made no checks."""
    if "trusted" not in summary:
        return ""
    names = ", ".join(check["name"] for check in failed_checks(summary))
    if summary["trusted"]:
        earlier = f" Earlier frames failed: {names}." if names else ""
        return f"Trusted: the estimate passed all {len(summary['checks'])} checks.{earlier}"
    return f"Not trusted. Failed checks: {names}." if names else "Not trusted: the run did not finish."


def breathing_lines(summary: Mapping[str, Any]) -> list[str]:
    """The headline of the breaths and the notes on them, if the stream breathes or should."""
    if not (found := summary.get("breathing")):
        return []
    if not found["breaths"]:
        return list(found["notes"])

    def told(name: str, text: str, digits: int = 0) -> str:
        value, low, high = (f"{found[name][key]:.{digits}f}" for key in ("value", "low", "high"))
        return f"{text.format(value)} ({low} to {high})"

    count = f"Breaths: {found['breaths']:,}" + (told("rate", ", {} a minute", 1) if "rate" in found else "")
    measures = [
        told("left_share", "Left {} %"),
        told("front_share", "front {} %"),
        told("centre_front_to_back", "centre of ventilation {} % from the front"),
        told("inhomogeneity", "inhomogeneity {}", 2),
    ]
    return [f"{count}. {', '.join(measures)}.", *(f"  {note}" for note in found["notes"])]


def verdict_lines(summary: Mapping[str, Any]) -> list[str]:
    """The headline, and a line for each failed check."""
    return [headline(summary), *(f"  {each}" for each in failures_in_words(summary))]
