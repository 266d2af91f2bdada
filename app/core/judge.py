"""`Judge`: runs an estimator's checks, and keeps what they have found."""

from typing import Any

from dirgnm.core.checks import Check, CheckLog, Failures
from dirgnm.data.frame import Frame
from dirgnm.methods.stopping import MISFIT_RATIO
from dirgnm.numerics.parallel import together
from dirgnm.stateful import State, under, within


class Judge:
    """The verdict on one stream. Its methods take the `Estimator`, and are collective."""

    def __init__(self) -> None:
        self.log = CheckLog()
        self._noise_scale = 1.0  # the factor that the last step's rule put on the noise's variance
        self._judged: tuple[Any, dict[str, Failures]] = (None, {})  # an estimate, and its failures by check

    def note_step(self, estimator: Any) -> None:
        """Put the step just taken through the checks of every frame."""
        automatic = estimator.schedule.automatic
        self._noise_scale = estimator.rule.noise_scale if automatic else 1.0
        # An estimate that is still on its way, or whose α is not the data's, is judged only if it is the last.
        judged = automatic and estimator.stepper.settled and estimator.parametrisation.settled
        for each in estimator.criteria:
            if each.when in ("step", "any step"):
                self.log.note(each.name, each.failures(estimator) if judged or each.when == "any step" else {})

    def note_frame(self, estimator: Any, frame: Frame) -> None:
        """Open the record of the frame just received, and run the checks that need no step."""
        self.log.begin_frame(frame, estimator.frames)
        for each in estimator.criteria:
            if each.when == "frame":
                self.log.note(each.name, each.failures(estimator))

    def failures(self, estimator: Any) -> dict[str, Failures]:
        """What each check finds in the present estimate."""
        if estimator.last is None:
            return {each.name: each.failures(estimator) for each in estimator.criteria if each.when == "frame"}
        estimate = (estimator.last, estimator.frames, estimator.stop_reason, tuple(estimator.criteria))
        if estimate != self._judged[0]:
            with together(estimator.comm):
                self._judged = estimate, {each.name: each.failures(estimator) for each in estimator.criteria}
        return self._judged[1]

    def checks(self, estimator: Any) -> list[Check]:
        """How the frames so far, and the present estimate, have fared in each check."""
        return self.log.checks(estimator.criteria, self.failures(estimator))

    def with_failures(self, estimator: Any, warnings: list[str]) -> list[str]:
        """`warnings`, with the messages of the failed checks in place of those that they repeat."""
        failures = [check.message for check in self.checks(estimator) if not check.passed]
        return [text for text in warnings if not any(text in failure for failure in failures)] + failures

    def noise_ratio(self, estimator: Any) -> float:
        """The noise level that the last step has shown, by its misfit or by its rule, over the one that it assumed."""
        last = estimator.last
        return max(last.misfit / last.noise, self._noise_scale**0.5) if last and not estimator.stream.exact else 1.0

    def noise_is_raised(self, estimator: Any) -> bool:
        """Whether the last step has shown more noise than it assumed."""
        ratio = self.noise_ratio(estimator)
        return ratio > MISFIT_RATIO or (ratio > 1 and self._noise_scale > 1)

    def state(self) -> dict[str, Any]:
        """Its entries in an estimator's state."""
        return under("checks", {"noise_scale": self._noise_scale, **self.log.state()})

    def restore(self, state: State) -> None:
        """Continue from an estimator's state. Earlier releases stored no checks."""
        if stored := within("checks", state):
            self.log.restore(stored)
            self._noise_scale = stored["noise_scale"]
        else:
            self.log.begin_frame(Frame(state["observed/latest"]), state["observed/frames"])
