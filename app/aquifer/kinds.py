"""Which kind of aquifer a campaign shows.

A uniform aquifer of each kind is fitted, with and without storage in the pumped wells, and pays a price for each
parameter. Uneven ground can pass for any kind, so each is judged again with the errors that the fields would cause.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from dirgnm.aquifer.fitting import LEAST_ERROR, Fit, Prior, UniformModel, Whitening, mean_square
from dirgnm.aquifer.theis import SPREAD, USUAL, Uniform
from dirgnm.core.caveats import CHECKS
from dirgnm.forward_models.uniform_aquifer import UniformAquifer, WellField
from dirgnm.methods.weighting import Weighting


@dataclass(frozen=True)
class ChoiceSettings:
    """How kinds compete, in −2 log likelihood. All are empirical."""

    price: float = 6  # of a parameter; one that is not there gains as much once in 70 times
    bins_a_price: int = 20  # on uneven ground, what the fields leave does not average out, so more bins raise the price
    as_good: float = 4  # behind the best, for a kind to fit as well: odds of 1 to 7
    clearly_better: float = 25  # for a kind to overrule the case's
    mild: float = 0.1  # the most of the fields' prior variance that may compete with a uniform aquifer that fits
    starts: int = 2  # of each kind, from which its fit is finished


CHOICE = ChoiceSettings()
KINDS = (  # with their parameters beside T and S
    ("confined", ()),
    ("leaky", ("resistance",)),
    ("unconfined", ("specific_yield", "vertical_resistance")),
    ("double-porosity", ("matrix_storativity", "matrix_resistance")),
    ("double-porosity", ("matrix_storativity", "matrix_resistance", "matrix_time")),
    ("bounded", ("barrier_distance",)),
)
PRIORS = {  # these only decide what the data leave open
    "transmissivity": Prior(np.exp(USUAL[0]), SPREAD),
    "storativity": Prior(np.exp(USUAL[1]), SPREAD),
    "resistance": Prior(4e7, 4),  # 500 days
    "specific_yield": Prior(0.1, 1),
    "vertical_resistance": Prior(1e6, 3),
    "matrix_storativity": Prior(0.01, 2),
    "matrix_resistance": Prior(1e6, 4),
    "matrix_time": Prior(1e5, 3),
    "barrier_distance": Prior(200, 3),
    "skin": Prior(0, 5),
}
STATED_CASING, UNKNOWN_CASING = 0.05, 0.7  # the spreads of its radius; a pump's pipe takes a little of a stated one
ONSETS = (1e-3, 1e-2, 0.1, 1)  # of the longest log: the times from which a kind's effect is tried
SCALES = np.geomspace(1e-4, 100, 19)  # of the fields' prior, against the errors
HELD = 0.1  # the spread of ln T and ln S on uneven ground, which is linearised about them


class Candidate(NamedTuple):
    """The best aquifer of one kind. `penalty` is what it pays for its parameters, and for uneven ground."""

    kind: str
    fit: Fit
    penalty: float
    is_uneven: bool = False

    @property
    def score(self) -> float:
        """The lower, the better."""
        return self.fit.deviance + self.penalty


def uniform_candidates(model: UniformModel, wells: WellField, theis: Uniform, stated: str) -> list[Candidate]:
    """Return the fits of all kinds that could be among the best, and of the `stated` one, with the best first."""
    found: list[Candidate] = []
    layered = wells.layer_count > 1
    for (kind, own), (casings, price) in product(KINDS, list(_casings(model))):
        if layered and kind in ("unconfined", "double-porosity") and kind != stated:
            continue  # the other aquifers do what these would
        priors = {name: PRIORS[name.partition(":")[0]] for name in _parameters(own, wells)} | casings
        penalty = CHOICE.price * (len(_parameters(own, wells)) - len(_parameters((), wells)) + price)
        at_best = np.isfinite(model.binned.frame).sum() * np.log(LEAST_ERROR**2) + penalty
        if kind != stated and any(each.score + CHOICE.as_good < at_best for each in found):
            continue
        aquifer = UniformAquifer(wells, {name: prior.usual for name, prior in priors.items()})
        blank = Fit(model, aquifer, priors, _whitening(model, bool(casings)))
        found.append(Candidate(kind, _best_fit(blank, theis, found), penalty))
    return sorted(found, key=lambda each: each.score)


def _parameters(own: tuple[str, ...], wells: WellField) -> list[str]:
    names = ["transmissivity", "storativity", *own, *["vertical_resistance"] * wells.has_partial_screens]
    if wells.layer_count > 1:
        others = [k for k in range(wells.layer_count) if k != wells.main_layer]
        names = [name for name in names if name != "vertical_resistance"]
        names += [f"{name}:{k}" for k in others for name in ("transmissivity", "storativity")]
        names += [f"resistance:{k}" for k in range(1, wells.layer_count)]
    return list(dict.fromkeys(names))


def _casings(model: UniformModel) -> Iterator[tuple[dict[str, Prior], int]]:
    """The priors of the pumped wells, and how many are paid for: with the stated casings, and with further ones.

    A well without a casing has a loss, which is a nuisance. With one it may have a skin.
    """
    binned, site = model.binned, model.binned.campaign.site
    pumped = binned.campaign.pumped_wells
    stated = {well: Prior(site.casings[well], STATED_CASING) for well in pumped if np.isfinite(site.casings[well])}
    unknown = {well: Prior(site.radii[well], UNKNOWN_CASING) for well in binned.losing_wells or pumped}
    skins = {f"skin:{well}": PRIORS["skin"] for well in binned.losing_wells}
    for casings in [stated] if unknown.keys() <= stated.keys() else [stated, unknown | stated]:
        priors = {f"casing_radius:{well}": prior for well, prior in casings.items()}
        yield priors, len(casings) - len(stated)
        if priors and skins:
            yield priors | skins, len(casings) - len(stated) + len(skins)


def _whitening(model: UniformModel, has_casings: bool) -> Whitening:
    binned = model.binned
    variances = np.where(np.isfinite(binned.frame), binned.own_errors**2, np.inf)
    nuisances = binned.nuisances_of(has_casings)
    # A loss or a level is no error: it stays free, however closely the aquifer fits.
    shared = [each.rows / (LEAST_ERROR if name in binned.shapes else 1) for name, each in nuisances.items()]
    weighting = Weighting.statistical(np.ones(len(variances)), variances, np.concatenate(shared))
    scale = weighting.mean_variance(variances) ** -0.5
    return lambda frames: scale * weighting.apply(frames)


def _best_fit(blank: Fit, theis: Uniform, earlier: list[Candidate]) -> Fit:
    """Each onset gets a few steps from its best start, and the best of those are finished."""
    campaign = blank.model.binned.campaign
    longest = campaign.times[np.isfinite(campaign.values)].max()
    transmissivity, storativity = np.exp(theis[:2])
    factors = (3, 1, 0.3) if earlier else np.geomspace(1e-4, 100, 13)  # Theis's curve says little of a slug
    storativities = storativity, 0.03 * storativity, *([] if earlier else [1e-4])
    bases = [
        {"transmissivity": factor * transmissivity, "storativity": min(each, 0.1)}
        for factor, each in product(factors, storativities)
    ]
    for each in sorted(earlier, key=lambda each: each.score)[:2]:
        bases.append({name: value for name, value in each.fit.aquifer.values.items() if name in blank.priors})
    begun = {}
    for onset in longest * np.array(ONSETS):
        starts = [_start(base, onset, blank) for base in bases]
        start = min(starts, key=lambda values: blank.at(values).deviance)
        if (key := tuple(start.items())) not in begun:
            begun[key] = blank.at(start).improved(3)
    leading = sorted(begun.values(), key=lambda fit: fit.deviance)[: CHOICE.starts]
    return min((fit.improved() for fit in leading), key=lambda fit: fit.deviance)


def _start(base: dict[str, float], onset: float, blank: Fit) -> dict[str, float]:
    """The `base`, with further parameters whose effect begins at the time `onset`."""
    transmissivity, storativity = base["transmissivity"], base["storativity"]
    by_kind = {
        "transmissivity": transmissivity,
        "storativity": storativity,
        "matrix_storativity": min(30 * storativity, 0.1),
        "matrix_time": 30 * onset,
        "barrier_distance": np.sqrt(onset * transmissivity / storativity),
    }
    kinds = {name: name.partition(":")[0] for name in blank.priors}
    by_kind |= {kind: onset / storativity for kind in kinds.values() if kind.endswith("resistance")}
    return {name: by_kind[kind] for name, kind in kinds.items() if kind in by_kind} | base


def on_uneven_ground(candidates: list[Candidate], covariance: np.ndarray) -> list[Candidate]:
    """Return each as it fares at best, where the bins may also err by a multiple of `covariance`; the best first."""
    model, found = candidates[0].fit.model, []
    spectra = {}
    for has_casings in {False, *(each.fit.aquifer.has_casings for each in candidates)}:
        whitened = _whitening(model, has_casings)
        values, vectors = np.linalg.eigh(whitened(whitened(covariance).T))
        spectra[has_casings] = 1 + np.outer(SCALES, np.maximum(values, 0)), vectors
    # The restricted likelihood: what a change of T and S would do as well costs nothing.
    (variances, vectors), first = spectra[False], candidates[0].fit
    levels = SPREAD * replace(first, whitened=_whitening(model, False)).jacobian[:2] @ vectors
    seen = [np.linalg.slogdet(np.eye(2) + levels / each @ levels.T)[1] for each in (1, *variances)]
    prices = CHOICE.price + np.log(variances).sum(axis=1) + seen[1:] - seen[0]
    explains = first.variance * first.count <= chdtri(first.count, CHECKS.false_alarm_rate)
    most = CHOICE.mild if explains else np.inf
    for each in candidates:
        (variances, vectors), fit = spectra[each.fit.aquifer.has_casings], each.fit
        residual, jacobian, squares = fit.residual @ vectors, fit.jacobian @ vectors, []
        for root in np.sqrt(variances):
            normal = (jacobian / root) @ (jacobian / root).T + np.eye(len(jacobian))
            left = (residual - np.linalg.solve(normal, jacobian @ (residual / root**2)) @ jacobian) / root
            squares.append(mean_square(vectors @ left, fit.count))
        deviances = np.where(SCALES * squares <= most, fit.count * np.log(squares), np.inf)
        best = int(np.argmin(deviances + prices))
        if deviances[best] + prices[best] < fit.deviance:
            whitened = _further(fit.whitened, vectors / np.sqrt(variances[best]) @ vectors.T)
            held = {name: Prior(fit.aquifer.values[name], HELD) for name in Uniform._fields[:2]}
            refit = replace(fit, whitened=whitened, priors=fit.priors | held).improved()
            penalty = max(fit.count / CHOICE.bins_a_price, 1) * each.penalty + prices[best]
            uneven = Candidate(each.kind, refit, penalty, True)
            each = min(each, uneven, key=lambda one: one.score)
        found.append(each)
    return sorted(found, key=lambda each: each.score)


def _further(whitened: Whitening, matrix: np.ndarray) -> Whitening:
    return lambda frames: whitened(frames) @ matrix
