"""From the penalised deviation x to the coefficient u, value by value."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

WIDEST_TRANSITION = 0.3  # so wide that the data can raise an object anywhere
SHARPENING = 0.78  # of the transition, in each step
KNEE = 0.02  # over which a bound takes hold, as a share of 1 or of a narrower range


class Parametrisation:
    """u = u_0 + x."""

    def __init__(self, mean: np.ndarray) -> None:
        self.mean = mean

    def field(self, deviation: np.ndarray) -> np.ndarray:
        return self.mean + deviation

    def slope(self, deviation: np.ndarray) -> np.ndarray | float:
        """du/dx."""
        return 1.0


class Bounded(Parametrisation):
    """u = u_0 + x, bent smoothly so that it stays between two bounds."""

    def __init__(self, mean: np.ndarray, low: float, high: float) -> None:
        super().__init__(mean)
        self._low, self._high, self._knee = low, high, KNEE * min(high - low, 1)

    def field(self, deviation: np.ndarray) -> np.ndarray:
        free = self.mean + deviation
        under, over = (np.logaddexp(0, excess / self._knee) for excess in (self._low - free, free - self._high))
        return np.clip(free + self._knee * (under - over), self._low, self._high)

    def slope(self, deviation: np.ndarray) -> np.ndarray:
        free = self.mean + deviation
        return expit((free - self._low) / self._knee) - expit((free - self._high) / self._knee)


class LevelSet(Parametrisation):
    """u − u_0 is the first material above 0 where x > 1, the next where x > 2, and likewise below 0.

    Each jump is a logistic curve, `transition` wide in x. So u rises strictly with x, and is u_0 at x = 0.
    """

    def __init__(self, mean: np.ndarray, materials: Sequence[float], transition: float) -> None:
        super().__init__(mean)
        values = np.sort([0.0, *materials])
        places = np.arange(len(materials)) - np.sum(values < 0)
        self._jumps, self._thresholds = np.diff(values), places + (places >= 0)
        self.transition = transition

    def field(self, deviation: np.ndarray) -> np.ndarray:
        return self.mean + (self._passed(deviation) - self._passed(np.zeros(1))) @ self._jumps

    def slope(self, deviation: np.ndarray) -> np.ndarray:
        passed = self._passed(deviation)
        return (passed * (1 - passed)) @ self._jumps / self.transition

    def _passed(self, deviation: np.ndarray) -> np.ndarray:
        return expit((deviation[:, None] - self._thresholds) / self.transition)


def next_transition(last: float | None, final: float) -> float:
    """Sharp edges only move, and never appear: so they begin wide."""
    return max(final, WIDEST_TRANSITION if last is None else SHARPENING * last)
