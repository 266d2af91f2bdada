"""From the penalised deviation x to the coefficient u, value by value."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from dirgnm.errors import InputError
from dirgnm.priors.penalty import require_positive
from dirgnm.stateful import Stateful
from dirgnm.steps import Progress, Step

KNEE = 0.02  # over which a bound takes hold, as a share of 1 or of a narrower range
WIDEST_TRANSITION = 0.3  # so wide that the data can raise an object anywhere
SHARPENING = 0.78  # of the transition, in each step
CHANGED_TARGET = 2  # new data raise the misfit by this factor: the edges then begin wide again
RAPID_PROGRESS = 0.35  # while steps remove this share of the misfit, objects may still appear: edges stay wide
STILL_WIDE = 0.15  # narrower transitions go on narrowing, whatever the progress
MISFIT_AS_CHANGE = 5  # a step that removes a share of the misfit counts as a change of so many times that


class Parametrisation(Stateful):
    """u = u_0 + x. A subclass gives another rising function of x, which may change from step to step."""

    sharp = False  # u has edges, so that the linearised problem cannot choose α

    def field(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """u, from this rank's values of u_0 and x."""
        return start + deviation

    def slope(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """du/dx, from this rank's values of u_0 and x."""
        return np.ones_like(deviation)

    def advance(self, progress: Progress) -> bool:
        """Called before each step. Returns whether u or du/dx has jumped, and must be computed afresh."""
        return False

    @property
    def settled(self) -> bool:
        """Whether it has reached its final form. No stopping rule is asked before."""
        return True

    def change(self, step: Step) -> float:
        """How far `step` was from leaving the estimate as it is."""
        return step.change


class Bounded(Parametrisation):
    """u = u_0 + x, bent smoothly so that it stays between `low` and `high`."""

    def __init__(self, low: float, high: float) -> None:
        if not low < high:
            raise InputError(f"the lower bound, {low}, must be below the upper one, {high}")
        self._low, self._high, self._knee = low, high, KNEE * min(high - low, 1)

    def field(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """u_0 + x, with a softplus bend at each bound."""
        free = start + deviation
        under, over = (np.logaddexp(0, excess / self._knee) for excess in (self._low - free, free - self._high))
        return np.clip(free + self._knee * (under - over), self._low, self._high)

    def slope(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """du/dx, which falls from 1 to 0 around each bound."""
        free = start + deviation
        return expit((free - self._low) / self._knee) - expit((free - self._high) / self._knee)


class LevelSet(Parametrisation):
    """u − u_0 is the first material above 0 where x > 1, the next where x > 2, and likewise below 0.

    Each jump is a logistic curve in x. So u rises strictly with x, and is u_0 at x = 0. Sharp edges only move,
    and never appear: so they begin wide, and narrow step by step.

    Args:
        materials: the values other than 0 that u − u_0 takes.
        transition: the final width of a jump, in x.
    """

    STORED = ("transition",)
    sharp = True

    def __init__(self, materials: Sequence[float], transition: float = 0.07) -> None:
        require_positive(transition=transition)
        values = np.unique([0.0, *materials])
        if len(values) == 1 or len(values) != len(materials) + 1:
            raise InputError("materials must differ from each other and from 0, which is the background")
        places = np.arange(len(materials)) - np.sum(values < 0)
        self._jumps, self._thresholds = np.diff(values), np.where(places < 0, places, places + 1)
        self._final = self.transition = float(transition)

    def field(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """u_0 plus the jumps whose thresholds x has passed."""
        return start + (self._logistic(deviation) - self._logistic(np.zeros(1))) @ self._jumps

    def slope(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """du/dx, which peaks at each threshold."""
        rise = self._logistic(deviation)
        return (rise * (1 - rise)) @ self._jumps / self.transition

    def advance(self, progress: Progress) -> bool:
        """Narrow the transition, or widen it again if new data have raised the misfit. Returns whether u has jumped."""
        last, before = progress.last, self.transition
        rapid = last is not None and last.progress > RAPID_PROGRESS
        if last is None or progress.misfit() > CHANGED_TARGET * max(last.misfit, progress.noise()):
            self.transition = max(self._final, WIDEST_TRANSITION)
        elif not (rapid and before > STILL_WIDE):
            self.transition = max(self._final, SHARPENING * before)
        return rapid or self.transition != before

    @property
    def settled(self) -> bool:
        """Whether the transition has its final width."""
        return self.transition == self._final

    def change(self, step: Step) -> float:
        """The size of `step`. x drifts on where it makes no difference, so a descent counts by its effect."""
        return min(step.length * step.change, MISFIT_AS_CHANGE * abs(step.progress)) if step.descended else step.change

    def _logistic(self, deviation: np.ndarray) -> np.ndarray:
        return expit((deviation[:, None] - self._thresholds) / self.transition)
