"""A run's verdict in words, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any


def failed_checks(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The checks that some frame has failed."""
    return [check for check in summary.get("checks") or [] if not check["passed"]]


def headline(summary: Mapping[str, Any]) -> str:
    """One sentence on whether the estimate is trusted. It is empty for a release that made no checks."""
    if "trusted" not in summary:
        return ""
    names = ", ".join(check["name"] for check in failed_checks(summary))
    if summary["trusted"]:
        earlier = f" Earlier frames failed: {names}." if names else ""
        return f"Trusted: the estimate passed all {len(summary['checks'])} checks.{earlier}"
    return f"Not trusted. Failed checks: {names}." if names else "Not trusted: the run did not finish."


def verdict_lines(summary: Mapping[str, Any]) -> list[str]:
    """The headline, and a line for each failed check."""
    return [headline(summary), *(f"  {check['name']}: {check['message']}" for check in failed_checks(summary))]
