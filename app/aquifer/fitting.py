"""The fit of a uniform aquifer to a campaign's bins, by the method of Levenberg and Marquardt.

Only the errors' proportions count in it, since a wrong kind of aquifer may well fit within the model's error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dirgnm.aquifer.binning import Binned
from dirgnm.forward_models.uniform_aquifer import Boundaries, UniformAquifer

LEAST_ERROR = 0.1  # of the bins' errors: to fit more closely than that is no evidence
OUTLYING = 3.0  # in errors: from there on a residual counts by its size, and not by its square
STEP, LONGEST_STEP = 1e-4, 2.0  # of a parameter's logarithm: in a difference quotient, and in one iteration
MOST_ITERATIONS, SETTLED = 40, 0.01  # the second of the deviance

Whitening = Callable[[np.ndarray], np.ndarray]  # of each row


class Prior(NamedTuple):
    """What is usual for a parameter, and the standard deviation of its logarithm; or of a skin, itself."""

    usual: float
    spread: float


def scaled(name: str, value: float) -> float:
    """Return a parameter on the scale on which it is fitted."""
    return value if name.startswith("skin") else float(np.log(value))


def unscaled(name: str, value: float) -> float:
    """Return the parameter that `scaled` turns into `value`."""
    return float(value if name.startswith("skin") else np.exp(value))


def largest(name: str) -> float:
    """Return the most that a parameter can be: no ground yields more water than its volume."""
    return 1.0 if "storativity" in name or "yield" in name else np.inf


def mean_square(residual: np.ndarray, count: int) -> float:
    """Return that of a whitened residual with `count` values. Outliers count for less, and it has a floor."""
    squares = 2 * OUTLYING**2 * (np.hypot(1, residual / OUTLYING) - 1)
    return float(np.nan_to_num(squares.sum(), nan=np.inf)) / count + LEAST_ERROR**2


@dataclass(frozen=True)
class UniformModel:
    """The bins that uniform aquifers give, within these `boundaries`."""

    binned: Binned
    boundaries: Boundaries | None = None

    def responses(self, aquifer: UniformAquifer) -> np.ndarray:
        """Return the flat responses."""
        return aquifer.responses(self.binned.shifts, self.binned.ends, self.boundaries).ravel()

    def frame(self, aquifer: UniformAquifer) -> np.ndarray:
        """Return the bins."""
        return self.binned.per_channel @ self.responses(aquifer)

    def slopes(self, aquifer: UniformAquifer, names: list[str]) -> np.ndarray:
        """Return a row for each of the parameters: the derivative of the `responses` by its `scaled` value."""
        here, pumped = self.responses(aquifer), np.tile(self.binned.ends[:, 0], len(self.binned.shifts))
        rows, groups = np.zeros((len(names), len(here))), dict[str, list[str]]()
        for name in names:  # a well's own parameters act on its own pairs, so all wells' are changed at once
            kind = name.partition(":")[0]
            groups.setdefault(kind if kind in ("skin", "casing_radius") else name, []).append(name)
        for kind, group in groups.items():
            moved = {name: unscaled(name, scaled(name, aquifer.values[name]) + STEP) for name in group}
            slope = (self.responses(aquifer.changed(moved)) - here) / STEP
            for name in group:
                rows[names.index(name)] = slope if name == kind else slope * (pumped == int(name.partition(":")[2]))
        return rows


@dataclass(frozen=True)
class Fit:
    """An `aquifer` against the bins. Those of its values are free that have `priors`."""

    model: UniformModel
    aquifer: UniformAquifer
    priors: dict[str, Prior]
    whitened: Whitening

    @cached_property
    def residual(self) -> np.ndarray:
        """The whitened bins less the aquifer's."""
        with np.errstate(all="ignore"):
            return self.whitened(self.model.binned.frame - self.model.frame(self.aquifer))

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The whitened derivatives of the bins, with a row for each free parameter."""
        with np.errstate(all="ignore"):
            slopes = self.model.slopes(self.aquifer, list(self.priors))
        return self.whitened(np.nan_to_num(self.model.binned.per_channel @ slopes.T).T)

    @property
    def count(self) -> int:
        """How many bins have a value."""
        return int(np.isfinite(self.model.binned.frame).sum())

    @cached_property
    def variance(self) -> float:
        """The `mean_square` of the `residual`."""
        return mean_square(self.residual, self.count)

    @cached_property
    def _spreads(self) -> np.ndarray:
        return np.array([prior.spread for prior in self.priors.values()])

    @cached_property
    def _unusual(self) -> np.ndarray:
        values = self.aquifer.values
        return np.array([scaled(name, values[name]) - scaled(name, each.usual) for name, each in self.priors.items()])

    @property
    def deviance(self) -> float:
        """−2 log of the posterior's density, but for a constant."""
        if any(value > largest(name) for name, value in self.aquifer.values.items()):
            return np.inf
        return self.count * np.log(self.variance) + float(np.sum((self._unusual / self._spreads) ** 2))

    def covariance(self) -> np.ndarray:
        """Return that of the `scaled` parameters, for errors that are as stated, or larger if the fit shows that."""
        return np.linalg.inv(self._normal_equations(max(self.variance, 1))[0])

    def _normal_equations(self, variance: float) -> tuple[np.ndarray, np.ndarray]:
        weighted = self.jacobian / np.hypot(1, self.residual / OUTLYING) / variance
        matrix = weighted @ self.jacobian.T + np.diag(self._spreads**-2)
        return matrix, weighted @ self.residual - self._unusual / self._spreads**2

    def at(self, values: dict[str, float]) -> "Fit":
        """Return the fit of the aquifer with these `values`."""
        return Fit(self.model, self.aquifer.changed(values), self.priors, self.whitened)

    def improved(self, iterations: int = MOST_ITERATIONS) -> "Fit":
        """Return the fit at the nearest minimum of the `deviance`."""
        best, damping = self, 1.0
        for _ in range(iterations if np.isfinite(self.deviance) else 0):
            matrix, gradient = best._normal_equations(best.variance)
            if gradient @ np.linalg.lstsq(matrix, gradient)[0] < SETTLED:
                break
            while damping < 1e8:
                steps = np.linalg.lstsq(matrix + damping * np.eye(len(matrix)), gradient)[0]
                steps *= min(1, LONGEST_STEP / np.abs(steps).max())
                pairs, values = zip(self.priors, steps, strict=True), best.aquifer.values
                trial = best.at({name: unscaled(name, scaled(name, values[name]) + step) for name, step in pairs})
                if trial.deviance < best.deviance:
                    break
                damping = 10 * max(damping, 0.1)
            else:
                break
            best, gain, damping = trial, best.deviance - trial.deviance, damping / 5
            if gain < SETTLED:
                break
        return best
