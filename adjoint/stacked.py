"""Several operators of the same unknowns as one."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from dirgnm.adjoint.operator import Operator


class StackedOperator(Operator):
    """Its frame holds those of its `parts` in turn, at `places`."""

    def __init__(self, parts: Sequence[Operator]) -> None:
        super().__init__(parts[0].unknowns)
        self.parts, self.name = list(parts), parts[0].name
        self.places = [slice(*ends) for ends in pairwise(accumulate((each.frame_size for each in parts), initial=0))]

    def evaluate(self, u: np.ndarray) -> np.ndarray:
        """F(u), or a `NumericalError` where it has no value. Derivatives refer to this u from now on."""
        return np.concatenate([part.evaluate(u) for part in self.parts])

    def tangent(self, directions: np.ndarray) -> np.ndarray:
        """F' h for each row h."""
        return np.hstack([part.tangent(directions) for part in self.parts])

    def adjoint(self, frames: np.ndarray) -> np.ndarray:
        """F'ᵀ y for each row y."""
        duals = np.zeros((len(frames), len(self.unknowns.start)))
        for part, place in zip(self.parts, self.places, strict=True):
            if frames[:, place].any():
                duals += part.adjoint(frames[:, place])
        return duals

    def confirm(self, u: np.ndarray) -> bool:
        """Make sure that each part is the user's model at `u`."""
        confirmed = [part.confirm(u) for part in self.parts]  # all must be asked
        return all(confirmed)

    def caveats(self) -> list[str]:
        """Those of the parts, each once."""
        return list(dict.fromkeys(text for part in self.parts for text in part.caveats()))
