"""When the classical steps end, and how that is put into words."""

from abc import ABC, abstractmethod

from dirgnm.stateful import Stateful
from dirgnm.steps import Progress, Step

STOP_MESSAGES = {
    "frames": "Every frame was assimilated; the dynamic method takes no steps after the last.",
    "steps": "It took the number of classical steps that method.steps allows.",
    "discrepancy": "The misfit came down to the noise in the data; further steps would fit noise.",
    "rule": "α came down to the value that the data support; further steps would fit noise.",
    "converged": "The estimate no longer changed at the α that the data support.",
    "stagnation": "No step lowered the objective any further. The estimate is the last one that did.",
    "signal": "{signal} stopped the run early. Add --resume to go on from its checkpoint.",
}
MISFIT_RATIO = 2  # over the noise, beyond which the data are not fitted


class Stop(Stateful, ABC):
    """A stopping rule. A subclass writes `reached`, and sets `reason` and `message`."""

    reason = "own"  # one word, for `stop_reason`
    message = ""  # a sentence, for `stop_message`

    @abstractmethod
    def reached(self, step: Step, progress: Progress) -> bool:
        """Whether the classical step just taken is to be the last. It is not asked after a refused step."""

    def verdict(self, step: Step, progress: Progress) -> str | None:
        """The `stop_reason` after a classical step, or None to go on. A refused step ends in "stagnation"."""
        if step.length == 0:
            return "stagnation"
        return self.reason if self.reached(step, progress) else None


class AllSteps(Stop):
    """Take every step that the estimator's `steps` allows."""

    reason = "steps"

    def reached(self, step: Step, progress: Progress) -> bool:
        """Never."""
        return False

    def verdict(self, step: Step, progress: Progress) -> None:
        """None, even after a refused step."""
        return None


class Discrepancy(Stop):
    """Stop once ‖F(u) − W‖ ≤ `tau` times the misfit of noise alone."""

    reason = "discrepancy"

    def __init__(self, tau: float = 1.02) -> None:
        self._tau = tau

    def reached(self, step: Step, progress: Progress) -> bool:
        """Whether the step's misfit is within τ times the noise."""
        return step.misfit <= self._tau * step.noise


class AlphaSupported(Stop):
    """Stop once α has come down to `slack` times the one that the schedule's rule would choose."""

    reason = "rule"

    def __init__(self, slack: float = 1.2) -> None:
        self._slack = slack

    def reached(self, step: Step, progress: Progress) -> bool:
        """Whether α is small enough, unless the step was shortened far from a fit."""
        still_far = step.length < 1 and step.misfit > MISFIT_RATIO * step.noise  # the linearisation is not yet sound
        return not still_far and step.alpha <= self._slack * progress.supported_alpha()


class Converged(Stop):
    """Stop once a full step would change x by at most `tolerance` times its size.

    What the line search leaves of a large step does not count: that is small for the wrong reason.
    """

    reason = "converged"

    def __init__(self, tolerance: float = 2e-3) -> None:
        self._tolerance = tolerance

    def reached(self, step: Step, progress: Progress) -> bool:
        """Whether the full step was within the tolerance."""
        return progress.change <= self._tolerance

    def verdict(self, step: Step, progress: Progress) -> str | None:
        """As for any rule; but a refused step that was within the tolerance has converged too."""
        return self.reason if self.reached(step, progress) else super().verdict(step, progress)
