"""The fit of a uniform aquifer to a campaign's bins, by the method of Levenberg and Marquardt.

Only the errors' proportions count in it, since a wrong kind of aquifer may well fit within the model's error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from dirgnm.aquifer.binning import Binned
from dirgnm.core.caveats import CHECKS
from dirgnm.forward_models.uniform_aquifer import Boundaries, UniformAquifer
from dirgnm.methods.weighting import Weighting

LEAST_ERROR = 0.2  # of the bins' errors: to fit more closely than that is no evidence
OUTLYING = 3.0  # in errors: from there on a residual counts by its size, and not by its square
STEP, LONGEST_STEP = 1e-4, 2.0  # of a parameter's logarithm: in a difference quotient, and in one iteration
MOST_ITERATIONS, SETTLED = 40, 0.01  # the second of the deviance
PATIENCE = 30  # a fit is given up if it would need more steps like its last to count

Whitening = Callable[[np.ndarray], np.ndarray]  # of each row


class UsualValue(NamedTuple):
    """What is usual for a parameter, and its standard deviation when it is `scaled`.

    If it is `tied` to another, `usual` is that of the parameter over the other to this `power`.
    """

    usual: float
    spread: float
    tied: str | None = None
    power: int = 1


def scaled(name: str, value: float) -> float:
    """Return a parameter on the scale on which it is fitted. A skin may be very large, but never far below 0."""
    if name.startswith("skin"):
        return float(np.log1p(value) if value > 0 else value)
    return float(np.log(value))


def unscaled(name: str, value: float) -> float:
    """Return the parameter that `scaled` turns into `value`."""
    if name.startswith("skin"):
        return float(np.expm1(value) if value > 0 else value)
    return float(np.exp(value))


def largest(name: str) -> float:
    """Return the most that a parameter can be: no ground yields more water than its volume."""
    return 1.0 if "storativity" in name or "yield" in name else np.inf


def mean_square(residual: np.ndarray, count: int) -> float:
    """Return that of a whitened residual with `count` values. Outliers count for less, and it has a floor."""
    squares = 2 * OUTLYING**2 * (np.hypot(1, residual / OUTLYING) - 1)
    return float(np.nan_to_num(squares.sum(), nan=np.inf)) / count + LEAST_ERROR**2


def whitening(binned: Binned) -> Whitening:
    """Return that of the bins' errors and nuisances. A well's skin stands for its linear loss."""
    variances = np.where(np.isfinite(binned.frame), binned.own_errors**2, np.inf)
    nuisances = binned.nuisances_of(has_casings=True)
    # A level or a slip is no error: it stays free, however closely the aquifer fits.
    shared = [each.rows / (LEAST_ERROR if name in binned.shapes else 1) for name, each in nuisances.items()]
    weighting = Weighting.statistical(np.ones(len(variances)), variances, np.concatenate(shared))
    scale = weighting.mean_variance(variances) ** -0.5
    return lambda frames: scale * weighting.apply(frames)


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
class UniformFit:
    """An `aquifer` against the bins. Those of its values are free that have `priors`."""

    model: UniformModel
    aquifer: UniformAquifer
    priors: dict[str, UsualValue]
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

    @property
    def explains_the_logs(self) -> bool:
        """Whether the residual is within the bins' errors."""
        return self.variance * self.count <= chdtri(self.count, CHECKS.false_alarm_rate)

    @cached_property
    def _ties(self) -> np.ndarray:
        """From the `scaled` parameters to what the priors are of."""
        names, matrix = list(self.priors), np.eye(len(self.priors))
        for row, prior in zip(matrix, self.priors.values(), strict=True):
            if prior.tied:
                row[names.index(prior.tied)] = -prior.power
        return matrix

    @cached_property
    def _spreads(self) -> np.ndarray:
        return np.array([prior.spread for prior in self.priors.values()])

    @cached_property
    def _unusual(self) -> np.ndarray:
        """In standard deviations of each prior."""
        values = self._ties @ [scaled(name, self.aquifer.values[name]) for name in self.priors]
        return (values - [scaled(name, each.usual) for name, each in self.priors.items()]) / self._spreads

    @cached_property
    def deviance(self) -> float:
        """−2 log of the posterior's density, but for a constant."""
        if any(value > largest(name) for name, value in self.aquifer.values.items()):
            return np.inf
        return self.count * np.log(self.variance) + float(self._unusual @ self._unusual)

    def covariance(self) -> np.ndarray:
        """Return that of the `scaled` parameters, for errors that are as stated, or larger if the fit shows that."""
        return np.linalg.inv(self._normal_equations(max(self.variance, 1))[0])

    def _normal_equations(self, variance: float) -> tuple[np.ndarray, np.ndarray]:
        weighted = self.jacobian / np.hypot(1, self.residual / OUTLYING) / variance
        ties = self._ties / self._spreads[:, None]
        return weighted @ self.jacobian.T + ties.T @ ties, weighted @ self.residual - self._unusual @ ties

    def at(self, values: dict[str, float]) -> "UniformFit":
        """Return the fit of the aquifer with these `values`."""
        return UniformFit(self.model, self.aquifer.changed(values), self.priors, self.whitened)

    def improved(self, iterations: int = MOST_ITERATIONS, needed: float = np.inf) -> "UniformFit":
        """Return the fit at the nearest minimum of the `deviance`, or short of it if that is far above the `needed`."""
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
            if gain < max(SETTLED, (best.deviance - needed) / PATIENCE):
                break
        return best
