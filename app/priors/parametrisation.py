"""From the penalised deviation x to the coefficient u, value by value."""

import numpy as np


class Parametrisation:
    """u = u_0 + x."""

    def __init__(self, mean: np.ndarray) -> None:
        self.mean = mean

    def field(self, deviation: np.ndarray) -> np.ndarray:
        return self.mean + deviation

    def slope(self, deviation: np.ndarray) -> np.ndarray | float:
        """du/dx."""
        return 1.0
