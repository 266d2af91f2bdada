"""Theis's aquifer that fits a campaign best. It gives the sign of the logs, and a start for the fits of all kinds."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import k0

from dirgnm.aquifer.binning import Binned
from dirgnm.forward_models.uniform_aquifer import WellField
from dirgnm.methods.weighting import Weighting

# ln T in m²/s and ln S as aquifers have them, and their spread. This only decides what the data leave open.
USUAL, SPREAD = np.array([-6.0, -6.0]), 4.0


class Uniform(NamedTuple):
    """A uniform aquifer's T and S, as logarithms."""

    transmissivity: float
    storativity: float


def _drawdowns(binned: Binned, wells: WellField, transmissivity: float, storativity: float) -> np.ndarray:
    """The frame of the uniform aquifer with these logarithms."""
    reach = np.outer(np.sqrt(binned.shifts * np.exp(storativity - transmissivity)), wells.distances(binned.ends))
    return binned.per_channel @ k0(reach.ravel()) * np.exp(-transmissivity) / (2 * np.pi)


def fit_uniform(binned: Binned, wells: WellField) -> tuple[Uniform, int]:
    """The uniform aquifer that fits the binned drawdowns best, by a search on a grid and then a local one.

    It comes with a sign, which is −1 if the levels move against the rates.
    """
    known = np.isfinite(binned.frame)
    shared = np.concatenate([each.rows for each in binned.nuisances.values()])
    weighting = Weighting.statistical(np.ones(len(known)), np.where(known, binned.errors**2, np.inf), shared)
    data, noise = weighting.apply(np.nan_to_num(binned.frame)), weighting.mean_variance(binned.errors**2)

    def costs(transmissivities: np.ndarray, diffusivity: float, sign: int) -> np.ndarray:
        shape = weighting.apply(_drawdowns(binned, wells, 0, -diffusivity))
        sizes = sign * np.exp(-transmissivities)
        squares = data @ data - 2 * sizes * (shape @ data) + sizes**2 * (shape @ shape)
        unusual = (transmissivities - USUAL[0]) ** 2 + (transmissivities - diffusivity - USUAL[1]) ** 2
        return known.sum() * np.log1p(squares / (noise * known.sum())) + unusual / SPREAD**2

    grid = np.arange(-20, 12, 0.05)
    trials = ((costs(grid, each, sign), each, sign) for each in np.arange(-16, 22, 0.5) for sign in (1, -1))
    along, diffusivity, sign = min(trials, key=lambda trial: trial[0].min())
    start = grid[np.argmin(along)], diffusivity
    best = minimize(lambda x: costs(x[:1], x[1], sign)[0], start, method="Nelder-Mead", options={"xatol": 1e-6}).x
    return Uniform(float(best[0]), float(best[0] - best[1])), sign
