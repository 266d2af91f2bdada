"""`DataBasis`: directions among the weighted data, of which no rank holds more than its share of the channels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dirgnm.numerics.parallel import joined, own_channels, total

VALUES_AT_ONCE = 2**20  # of whole rows


@dataclass(frozen=True)
class DataBasis:
    """Orthonormal `rows` of this rank's share of `size` channels. Its methods are collective."""

    comm: Any
    rows: np.ndarray
    size: int

    @property
    def own(self) -> slice:
        """This rank's channels."""
        return own_channels(self.size, self.comm)

    def coefficients(self, whole: np.ndarray) -> np.ndarray:
        """Return those of a whole vector, or of each row of them."""
        return total(self.comm, whole[..., self.own] @ self.rows.T)

    def squared_rest(self, whole: np.ndarray) -> float:
        """Return the squared norm of what a whole vector has outside the basis."""
        return float(total(self.comm, np.sum((whole[self.own] - self.coefficients(whole) @ self.rows) ** 2)))

    def white_noise(self, random: np.random.Generator) -> np.ndarray:
        """Return standard normal coefficients. They are drawn by channel, since the rows' signs depend on rounding."""
        return self.coefficients(random.standard_normal(self.size))

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return this rank's channels of a `function` of whole rows, which is given a few of them at a time."""
        at_once, found = max(VALUES_AT_ONCE // self.size, 1), np.empty_like(self.rows)
        for start in range(0, len(found), at_once):
            block = slice(start, start + at_once)
            found[block] = function(joined(self.comm, self.rows[block]))[:, self.own]
        return found
