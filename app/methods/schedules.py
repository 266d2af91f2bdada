"""Which α each step takes."""

from abc import ABC, abstractmethod
from typing import Any

from dirgnm.errors import InputError
from dirgnm.methods.rules import RULES
from dirgnm.methods.stopping import AlphaSupported, Converged, Stop
from dirgnm.priors.penalty import require_positive
from dirgnm.stateful import State, Stateful
from dirgnm.steps import Progress


class Schedule(Stateful, ABC):
    """Gives each step's α. A subclass writes `alpha`."""

    rule: str | None = None  # finds the α that the data support; None takes the one that suits the penalty
    tau = 1.02  # for the rule "discrepancy"
    automatic = False  # α follows that rule
    recentres = False  # the penalty is on the distance from the last iterate

    @abstractmethod
    def alpha(self, progress: Progress) -> float | None:
        """The next step's α; None lets the rule choose it within the step."""

    def default_stop(self) -> Stop:
        """The stopping rule that suits this schedule."""
        return AlphaSupported()

    def _take_rule(self, rule: str | None, tau: float) -> None:
        if rule not in (None, "misfit", "cautious", *RULES):
            raise InputError(f"rule must be one of {', '.join(RULES)}, cautious and misfit, not {rule!r}")
        self.rule, self.tau = rule, tau


class AutoSchedule(Schedule):
    """Every step takes the α that a rule picks for its own linearised problem.

    Args:
        rule: "likelihood", "lepskii", "gcv", "discrepancy", "cautious", "bounded" or "misfit". By default the
            first for a Gaussian prior, the last if that has a level set, and else the second.
        tau: the factor of "discrepancy".
    """

    automatic = True

    def __init__(self, rule: str | None = None, tau: float = 1.02) -> None:
        self._take_rule(rule, tau)

    def alpha(self, progress: Progress) -> None:
        """None, so that the rule chooses."""
        return None

    def default_stop(self) -> Stop:
        """Stop once the estimate no longer changes."""
        return Converged()


class PaperSchedule(Schedule):
    """α = alpha0 n^−beta after n frames. Each classical step divides the last α, or else alpha0, by `decay`.

    `rule` and `tau` are those of `AutoSchedule`, and only judge the α that was reached.
    """

    def __init__(
        self, alpha0: float = 1e-3, beta: float = 1.2, decay: float = 1.5, rule: str | None = None, tau: float = 1.02
    ) -> None:
        require_positive(alpha0=alpha0, beta=beta, **{"decay − 1": decay - 1})
        self._take_rule(rule, tau)
        self._alpha0, self._beta, self._decay = alpha0, beta, decay

    def alpha(self, progress: Progress) -> float:
        """The α of the paper's dynamic or classical method, by the phase."""
        if progress.phase == "dynamic":
            return self._alpha0 * progress.frames_in_mean**-self._beta
        if progress.last is None or (progress.method == "classical" and not progress.classical_count):
            return self._alpha0 / self._decay
        return progress.last.alpha / self._decay

    def default_stop(self) -> Stop:
        """Stop at the α that is nearest to the rule's."""
        return AlphaSupported(self._decay**0.5)


class LevenbergMarquardt(Schedule):
    """The α of `schedule` damps the distance from the last iterate, in place of that from u_0."""

    recentres = True

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self.rule, self.tau, self.automatic = schedule.rule, schedule.tau, schedule.automatic

    def alpha(self, progress: Progress) -> float | None:
        """That of the inner schedule; for a rule, its α times the step's number."""
        alpha = self._schedule.alpha(progress)
        if alpha is None and progress.last:
            # These steps never undo each other, so their 1 / α add up. This keeps the sum near the rule's.
            return progress.supported_alpha() * (progress.last.step + 1)
        return alpha

    def default_stop(self) -> Stop:
        """The stopping rule of the inner schedule."""
        return self._schedule.default_stop()

    def state(self) -> dict[str, Any]:
        """The state of the inner schedule."""
        return self._schedule.state()

    def restore(self, state: State) -> None:
        """Restore the inner schedule."""
        self._schedule.restore(state)
