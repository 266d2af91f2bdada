"""Uniform, endless aquifers of several kinds, fitted to a campaign. For the Laplace shift p,

    −T Δh + (S p + S₂ p / (1 + S₂ c p)) h = q δ,     q = Q / (1 + π r_c² p Z),

where Z is the pumped well's own drawdown for q = 1, and r_c the radius of its casing. S₂ = ∞ is Hantush's leakage.
A finite S₂ is Boulton's delayed yield, and Warren and Root's matrix. A barrier is an image well.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import k0

from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.theis import Uniform, distances
from dirgnm.methods.error_model import Target

# The further parameters of each kind, beside T and S.
KINDS = {"confined": (), "leaky": ("resistance",), "delayed": ("resistance", "later_storage"), "barrier": ("image",)}
CASING = ("casing", "skin")
SPREAD = 4.0  # of each parameter's logarithm about its start; this only decides what the data leave open
ONSETS = (0.002, 0.1)  # of the longest log: the times from which a kind's effect is tried


class KindFit(NamedTuple):
    """The best uniform aquifer of one kind."""

    kind: str
    values: dict[str, float]  # in SI units
    squares: float  # χ²


def responses(binned: Binned, values: dict[str, float]) -> np.ndarray:
    """The flat responses `[shift, pair]` of a uniform aquifer with these `values`."""
    shifts, (pumped, logged), transmissivity = binned.shifts[:, None], binned.ends.T, values["transmissivity"]
    delayed = 1 / (values.get("resistance", np.inf) + 1 / (values.get("later_storage", np.inf) * shifts))
    decay, apart = np.sqrt((values["storativity"] * shifts + delayed) / transmissivity), distances(binned)
    found = k0(decay * apart)
    if "image" in values:
        found += k0(decay * np.hypot(apart, values["image"]))
    if "casing" in values:
        own = (k0(decay * binned.campaign.site.radii[pumped]) + values["skin"]) / (2 * transmissivity)
        found = (found + values["skin"] * (pumped == logged)) / (1 + values["casing"] ** 2 * shifts * own)
    return found.ravel() / (2 * np.pi * transmissivity)


def fit_kind(binned: Binned, target: Target, confined: Uniform, kind: str, casing: bool) -> KindFit:
    """Fit an aquifer of that `kind` to the bins in `target`, with or without storage in the pumped wells' `casing`."""
    names = ("transmissivity", "storativity", *KINDS[kind], *(CASING if casing else ()))
    scale = target.variance**-0.5

    def residual(steps: np.ndarray, start: np.ndarray) -> np.ndarray:
        frame = binned.per_channel @ responses(binned, dict(zip(names, start * np.exp(steps), strict=True)))
        return np.r_[scale * target.residual(frame), steps / SPREAD]

    fits = []
    for start in np.unique([[each[name] for name in names] for each in _starts(binned, confined)], axis=0):
        bounds = -4 * SPREAD, 4 * SPREAD
        fit = least_squares(residual, np.zeros(len(names)), bounds=bounds, args=(start,), ftol=1e-3, max_nfev=40)
        fits.append((float(np.sum(fit.fun[: -len(names)] ** 2)), (start * np.exp(fit.x)).tolist()))
    squares, values = min(fits)
    return KindFit(kind, dict(zip(names, values, strict=True)), squares)


def _starts(binned: Binned, confined: Uniform) -> list[dict[str, float]]:
    campaign, storativity = binned.campaign, np.exp(confined.storativity)
    longest, radius = campaign.times[np.isfinite(campaign.values)].max(initial=1), campaign.site.radii.max()
    return [
        {
            "transmissivity": transmissivity,
            "storativity": storativity,
            "resistance": onset * longest / storativity,
            "later_storage": 30 * storativity,
            "image": np.sqrt(4 * onset * longest * transmissivity / storativity),
            "casing": radius,
            "skin": 1.0,
        }
        for transmissivity, onset in product(np.exp(confined.transmissivity) * np.array([1, 0.3]), ONSETS)
    ]
