"""The response to a source that changes in steps, as a sum of the responses at a few real Laplace shifts.

With S ḣ + K h = δ, a mode of eigenvalue λ rises as (1 − e^(−λt)) / λ. Σ w_k(t) / (λ + s_k) is fitted to that.
"""

import numpy as np

PER_DECADE = 3
SLOWEST, FASTEST = 0.03, 20  # the shifts reach from the first over the last time to the second over the first
TIMES_AT_ONCE = 4096


def least_decay(points: np.ndarray) -> float:
    """The least k² that is solved for on a mesh which reaches to these `points`: below it a closed one is singular."""
    return 1e-7 / np.ptp(points, axis=0).max() ** 2


class Shifts:
    """Laplace `shifts` from `least` to `most`, whose responses give those at any shift between them."""

    def __init__(self, least: float, most: float, per_decade: int = PER_DECADE) -> None:
        low, high = np.floor(per_decade * np.log10(least)), np.ceil(per_decade * np.log10(most))
        self.shifts = 10 ** (np.arange(low, high + 1) / per_decade)
        self._modes = np.geomspace(self.shifts[0] / 1e3, self.shifts[-1] * 1e4, 4 * len(self.shifts) + 80)
        # In a plane, each decade of λ adds alike to a drawdown. A closed aquifer has a mode with λ = 0 besides.
        importance = self._modes + self.shifts[0]
        fit = np.linalg.pinv(importance[:, None] / (self._modes[:, None] + self.shifts), 1e-13)
        self._from_modes = (fit * importance / self._modes).T

    def interpolation(self, others: np.ndarray) -> np.ndarray:
        """`[..., shift]`: the weights of its responses in those at the shifts `others`."""
        return self._modes / (others[..., None] + self._modes) @ self._from_modes


class StepResponse(Shifts):
    """The Laplace `shifts` and their weights, for times from `first` to `last` after a change of the source.

    A `pulsed` one needs more of them, since its response is a small difference of two steps'.
    """

    def __init__(self, first: float, last: float, pulsed: bool = False) -> None:
        super().__init__(SLOWEST / last, FASTEST / first, PER_DECADE + pulsed)

    def weights(self, times: np.ndarray, starts: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """`[time, shift]`, for a source that is 0 at first, and `rates[k]` from `starts[k]` on."""
        starts, rates = np.r_[min(starts[0], times.min()), starts], np.r_[0, rates]
        at_starts = np.zeros((len(starts), len(self._modes)))

        def advanced(since: np.ndarray, until: np.ndarray) -> np.ndarray:
            risen = -np.expm1(-np.outer(until - starts[since], self._modes))
            return at_starts[since] + (rates[since, None] - at_starts[since]) * risen

        for step in range(1, len(starts)):
            at_starts[step] = advanced(np.array([step - 1]), starts[step : step + 1])
        distinct, places = np.unique(times, return_inverse=True)
        blocks = np.array_split(distinct, len(distinct) // TIMES_AT_ONCE + 1)
        modes = (advanced(np.searchsorted(starts, each, side="right") - 1, each) for each in blocks)
        return np.concatenate([each @ self._from_modes for each in modes])[places]
