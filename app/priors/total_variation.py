"""Total variation, as a weighted H¹ norm that is fitted to each iterate."""

from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.numerics.dofs import set_values
from dirgnm.numerics.parallel import largest
from dirgnm.priors.penalty import Lengths
from dirgnm.priors.sobolev import FormPenalty, scaled_gradient

ROUNDING = 0.02  # the change over ℓ, as a share of the largest |x|, below which the penalty is quadratic
ANCHOR = 0.01  # the weight of ∫ x², which only settles the constant


class TotalVariation(FormPenalty):
    """‖x‖² = ∫ ANCHOR x² + ℓ² |∇x|² / √(ROUNDING² + ℓ² |∇y|²), where y is the last iterate over its largest size.

    At x = y that is ℓ ∫ |∇y|, but for the two small constants. It grows as the square of x, as the other
    penalties do, so α keeps its meaning and its rules. `length` is ℓ, and `linear` that of `FormPenalty`.
    The components of a vector or a tensor each have their own edges.
    """

    def __init__(self, space: Any, length: Lengths, linear: str = "auto") -> None:
        x, w = fd.TrialFunction(space), fd.TestFunction(space)
        self._shape = fd.Function(space)
        integrand = ANCHOR * fd.inner(x, w)
        for index in np.ndindex(space.value_shape):
            of_x, of_w, of_shape = (scaled_gradient(each[index], length) for each in (x, w, self._shape))
            integrand += fd.inner(of_x, of_w) / fd.sqrt(ROUNDING**2 + fd.inner(of_shape, of_shape))
        super().__init__(integrand * fd.dx(degree=2), linear)

    def reweight(self, deviation: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """Fit the weights to `deviation`, as in the lagged diffusivity method. Returns the new C⁻¹ `deviation`."""
        size = largest(self._shape.function_space().comm, np.abs(deviation))
        set_values(self._shape, deviation / (size or 1))
        self._assemble()
        return self._precision.times(deviation[None])[0]
