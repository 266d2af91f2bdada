"""Which α each step takes, and when the classical steps end."""

from collections.abc import Callable
from dataclasses import dataclass

from dirgnm.case.inference import Method
from dirgnm.methods.rules import RULES, SpectralData, with_floor
from dirgnm.methods.step import Outcome
from dirgnm.methods.subproblem import Choice

DEFAULT_STEPS = 40

STOP_MESSAGES = {
    "frames": "Every frame was assimilated; the dynamic method takes no steps after the last.",
    "steps": "It took the number of classical steps that method.steps allows.",
    "discrepancy": "The misfit came down to the noise in the data; further steps would fit noise.",
    "rule": "α came down to the value that the data support; further steps would fit noise.",
    "converged": "The estimate no longer changed at the α that the data support.",
    "stagnation": "No step lowered the objective any further. The estimate is the last one that did.",
}


@dataclass(frozen=True)
class Schedule:
    """The paper's formulas."""

    options: Method
    rule_name: str

    def rule(self, data: SpectralData) -> float:
        return RULES[self.rule_name](with_floor(data), self.options.tau)

    def dynamic(self, frames: float) -> Choice:
        return self.options.alpha0 * frames**-self.options.beta

    def classical(self, last_alpha: float | None) -> Choice:
        return (last_alpha or self.options.alpha0) / self.options.decay

    @property
    def most_steps(self) -> int:
        return DEFAULT_STEPS if self.options.steps is None else self.options.steps

    @property
    def stop(self) -> str:
        return self.options.stop or ("rule" if self.options.steps is None else "steps")

    def stop_reason(self, last: Outcome, noise: float, supported_alpha: Callable[[], float]) -> str | None:
        """Why the classical step `last` should be the last one, if it should."""
        if self.stop == "steps":
            return None
        if last.length == 0:
            return "stagnation"
        if self.stop == "discrepancy":
            return "discrepancy" if last.misfit <= self.options.tau * noise else None
        return self._rule_reached(last, noise, supported_alpha)

    def _rule_reached(self, last: Outcome, noise: float, supported_alpha: Callable[[], float]) -> str | None:
        still_far = last.length < 1 and last.misfit > 2 * noise  # the linearisation cannot yet be believed
        return "rule" if not still_far and last.alpha / self.options.decay**0.5 <= supported_alpha() else None


class AutoSchedule(Schedule):
    """Every step takes the rule's α for its own linearised problem."""

    def dynamic(self, frames: float) -> Choice:
        return self.rule

    def classical(self, last_alpha: float | None) -> Choice:
        return self.rule

    @property
    def stop(self) -> str:
        return self.options.stop or "rule"

    def _rule_reached(self, last: Outcome, noise: float, supported_alpha: Callable[[], float]) -> str | None:
        return "converged" if last.change <= self.options.tolerance else None
