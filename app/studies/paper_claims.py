"""What the paper says of its examples, tested on our runs."""

from collections.abc import Mapping

import numpy as np

from dirgnm.report.study_report import Claim
from dirgnm.studies.study import Result

SAME_ERROR = 1.05
DIVERGED = 1.5  # the last error over the least


def least(run: Result) -> tuple[float, int]:
    """The least error, and its step counted from 1."""
    return float(run["error"].min()), int(run["error"].argmin()) + 1


def averaging_helps(case: str, single: Result, averaged: Result) -> Claim:
    """Test that the mean of the frames gives a lower least error than a single frame."""
    (one, _), (mean, _) = least(single), least(averaged)
    return Claim(
        f"{case}: averaging beats one frame.",
        mean < one,
        f"The least error is {mean:.3f} on the mean of {averaged['frames'][-1]} frames, and {one:.3f} on one.",
    )


def hybrid_keeps_up(case: str, beta: float, hybrid: Result, averaged: Result) -> Claim:
    """Test that the hybrid method reaches the classical one's least error in half the steps."""
    (ours, our_step), (theirs, their_step) = least(hybrid), least(averaged)
    evidence = f"The hybrid has {ours:.3f} at step {our_step}, the classical method {theirs:.3f} at step {their_step}."
    ours_near, theirs_near = (np.argmax(run["error"] <= SAME_ERROR * theirs) + 1 for run in (hybrid, averaged))
    if ours <= SAME_ERROR * theirs:
        evidence += f" They first come within 5 % of the latter at steps {ours_near} and {theirs_near}."
    last_alpha, best_alpha = hybrid["dynamic_alpha"][-1], averaged["alpha"][their_step - 1]
    if ours > SAME_ERROR * theirs and last_alpha < best_alpha:
        evidence += (
            f" The dynamic part ends at α = {last_alpha:.1e}, below the classical method's best, {best_alpha:.1e}: "
            f"it has fitted noise since its own least error, {hybrid['dynamic_error'].min():.3f} at frame "
            f"{hybrid['dynamic_error'].argmin() + 1}, and the second part only lowers α."
        )
    return Claim(
        f"{case}, β = {beta:g}: the hybrid's second part comes within 5 % of the classical method's least error, "
        "in at most half the steps.",
        bool(ours <= SAME_ERROR * theirs and 2 * ours_near <= theirs_near),
        evidence,
    )


def beta_matters(case: str, sweeps: Mapping[float, Result]) -> list[Claim]:
    """Test that the error keeps falling with the smallest β, and grows again with the largest."""
    small, large = min(sweeps), max(sweeps)
    slow, fast = sweeps[small]["error"], sweeps[large]["error"]
    earlier = len(slow) // 10
    return [
        Claim(
            f"{case}: with β = {small:g} the error keeps falling.",
            bool(slow[-1] < slow[earlier] and slow[-1] <= SAME_ERROR * slow.min()),
            f"It is {slow[earlier]:.3f} at n = {earlier + 1:,}, and {slow[-1]:.3f} at n = {len(slow):,}.",
        ),
        Claim(
            f"{case}: with β = {large:g}, which is too large, the error grows to {DIVERGED:g} times its least.",
            bool(fast[-1] > DIVERGED * fast.min()),
            f"It is least, {fast.min():.3f}, at n = {np.argmin(fast) + 1:,}, and {fast[-1]:.3f} at n = {len(fast):,}.",
        ),
    ]
