"""The verdict on each frame, in the few words that a figure or a row of a table carries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

FRAMES_AT_EACH_END = 50  # of a check's failures, that are listed


def failed_checks(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the checks that some frame has failed."""
    return [check for check in summary.get("checks") or [] if not check["passed"]]


def failures_in_words(summary: Mapping[str, Any]) -> list[str]:
    """Return the name and the message of each of the `failed_checks`."""
    return [f"{check['name']}: {check['message']}" for check in failed_checks(summary)]


def verdicts_of(summary: Mapping[str, Any], frames: np.ndarray) -> np.ndarray:
    """If the final estimate is not trusted, no frame is. Else those are not that failed a check in their time."""
    failed = failed_checks(summary)
    if not summary.get("trusted"):
        reason = f"failed {', '.join(check['name'] for check in failed)}" if failed else "the run did not finish"
        return np.full(len(frames), f"not trusted: {reason}" if "trusted" in summary else "not checked")
    reasons = np.full(len(frames), "", dtype=object)
    for check in failed:
        listed = check.get("frames") or []
        reasons[np.isin(frames, listed)] += f", failed {check['name']}"
        if len(listed) == 2 * FRAMES_AT_EACH_END:
            before, after = listed[FRAMES_AT_EACH_END - 1 : FRAMES_AT_EACH_END + 1]
            reasons[(frames > before) & (frames < after)] += f", may have failed {check['name']}"
    return np.array([f"not trusted: {each[2:]}" if each else "trusted" for each in reasons])
