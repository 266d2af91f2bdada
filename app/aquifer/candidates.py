"""The best uniform aquifer of each kind, and how it scores.

Each pays a price for its parameters. Uneven ground can pass for any kind, so each is judged again with the errors that
the fields would cause.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from dirgnm.aquifer.fitting import LEAST_ERROR, UniformFit, UniformModel, UsualValue, Whitening, mean_square, whitening
from dirgnm.aquifer.kinds import CHOICE, variants
from dirgnm.aquifer.theis import SPREAD, Uniform
from dirgnm.forward_models.uniform_aquifer import UniformAquifer, WellField

ONSETS = (1e-3, 1e-2, 0.1, 1)  # of the longest log: the times from which a kind's effect is tried
FIRST_STEPS, FINISHED = 3, 2  # from each onset; and how many of those fits are finished
SCALES = np.geomspace(1e-4, 100, 19)  # of the fields' prior, against the errors
HELD_LEVEL, HELD = 0.1, 0.2  # the spreads about the uniform fit on uneven ground: of ln T and ln S, and of the rest


class Candidate(NamedTuple):
    """The best aquifer of one kind. `penalty` is what it pays for its parameters, and for uneven ground."""

    kind: str
    fit: UniformFit
    penalty: float
    is_uneven: bool = False

    @property
    def score(self) -> float:
        """The lower, the better."""
        return self.fit.deviance + self.penalty


def ranked(candidates: list[Candidate]) -> list[Candidate]:
    """Return them with the best first."""
    return sorted(candidates, key=lambda each: each.score)


def uniform_candidates(model: UniformModel, wells: WellField, theis: Uniform, stated: str) -> list[Candidate]:
    """Return the `ranked` fits of all kinds that could be among the best, and of the `stated` one."""
    found, whitened = list[Candidate](), whitening(model.binned)
    for kind, priors, penalty in variants(model.binned, wells, stated):
        blank = UniformFit(
            model, UniformAquifer(wells, {name: each.usual for name, each in priors.items()}), priors, whitened
        )
        needed = found[0].score + CHOICE.as_good - penalty if found and kind != stated else np.inf
        if blank.count * np.log(LEAST_ERROR**2) <= needed:
            found = ranked([*found, Candidate(kind, _best_fit(blank, theis, found, needed), penalty)])
    return found


def for_other_bins(candidates: list[Candidate], model: UniformModel) -> list[Candidate]:
    """Return the same aquifers against the bins of `model`."""
    whitened = whitening(model.binned)
    return [each._replace(fit=replace(each.fit, model=model, whitened=whitened)) for each in candidates]


def _best_fit(blank: UniformFit, theis: Uniform, earlier: list[Candidate], needed: float) -> UniformFit:
    """Each onset gets a few steps from its best start, and the best of those are finished."""
    campaign = blank.model.binned.campaign
    longest = campaign.times[np.isfinite(campaign.values)].max()
    transmissivity, storativity = np.exp(theis)
    factors = (3, 1, 0.3) if earlier else np.geomspace(1e-4, 100, 13)  # Theis's curve says little of a slug
    storativities = storativity, 0.03 * storativity, *([] if earlier else [1e-4])
    bases = [
        {"transmissivity": factor * transmissivity, "storativity": min(each, 0.1)}
        for factor, each in product(factors, storativities)
    ]
    bases += [
        {name: value for name, value in each.fit.aquifer.values.items() if name in blank.priors} for each in earlier[:2]
    ]
    tried, begun = dict[tuple, UniformFit](), dict[int, UniformFit]()
    for onset in longest * np.array(ONSETS):
        starts = (_start(base, onset, blank) for base in bases)
        start = min((tried.setdefault(tuple(each.items()), blank.at(each)) for each in starts), key=_deviance)
        if id(start) not in begun:
            begun[id(start)] = start.improved(FIRST_STEPS)
    return min((fit.improved(needed=needed) for fit in sorted(begun.values(), key=_deviance)[:FINISHED]), key=_deviance)


def _deviance(fit: UniformFit) -> float:
    return fit.deviance


def _start(base: dict[str, float], onset: float, blank: UniformFit) -> dict[str, float]:
    """The `base`, with further parameters whose effect begins at the time `onset`."""
    transmissivity, storativity = base["transmissivity"], base["storativity"]
    by_kind = {
        "transmissivity": transmissivity,
        "storativity": storativity,
        "aquitard_storativity": min(10 * storativity, 0.1),
        "matrix_storativity": min(30 * storativity, 0.1),
        "matrix_time": 30 * onset,
        "barrier_distance": np.sqrt(onset * transmissivity / storativity),
    }
    kinds = {name: name.partition(":")[0] for name in blank.priors}
    by_kind |= {kind: onset / storativity for kind in kinds.values() if kind.endswith("resistance")}
    if (prior := blank.priors.get("vertical_resistance")) and prior.tied:
        by_kind["vertical_resistance"] = prior.usual / transmissivity
    return {name: by_kind[kind] for name, kind in kinds.items() if kind in by_kind} | base


def on_uneven_ground(candidates: list[Candidate], covariance: np.ndarray, stated: str) -> list[Candidate]:
    """Return each as it fares at best, where the bins may also err by a multiple of `covariance`; in the same order."""
    first = candidates[0].fit
    values, vectors = np.linalg.eigh(first.whitened(first.whitened(covariance).T))
    variances = 1 + np.outer(SCALES, np.maximum(values, 0))
    # The restricted likelihood: what a change of T and S would do as well costs nothing.
    levels = SPREAD * first.jacobian[:2] @ vectors
    seen = [np.linalg.slogdet(np.eye(2) + levels / each @ levels.T)[1] for each in (1, *variances)]
    prices = CHOICE.price + np.log(variances).sum(axis=1) + seen[1:] - seen[0]
    most, found = CHOICE.mild if first.explains_the_logs else np.inf, list(candidates)
    for index in np.argsort([each.penalty for each in candidates], kind="stable"):
        kind, fit, penalty, _ = candidates[index]
        squares = _linearised_squares(fit, variances, vectors)
        scores = np.where(SCALES * squares <= most, fit.count * np.log(squares), np.inf) + prices
        best, penalty = int(np.argmin(scores)), max(fit.count / CHOICE.bins_a_price, 1) * penalty
        may_count = kind == stated or scores[best] + penalty < ranked(found)[0].score + CHOICE.clearly_better
        if may_count and scores[best] < fit.deviance:
            whitened = _further(fit.whitened, vectors / np.sqrt(variances[best]) @ vectors.T)
            refit = _refitted(replace(fit, whitened=whitened))
            found[index] = ranked([found[index], Candidate(kind, refit, penalty + prices[best], True)])[0]
    return found


def _refitted(fit: UniformFit) -> UniformFit:
    """The fit under the fields' errors. Those are linear, and would make up for any change, so it must stay near."""
    values = fit.aquifer.values
    levels = {name: UsualValue(values[name], HELD_LEVEL) for name in Uniform._fields}
    near = {name: UsualValue(values[name], HELD) for name, prior in fit.priors.items() if prior.spread > HELD}
    return replace(replace(fit, priors=fit.priors | near | levels).improved(), priors=fit.priors | levels)


def _linearised_squares(fit: UniformFit, variances: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The `mean_square` after one step, for each row of `variances` along the `vectors`."""
    residual, jacobian, squares = fit.residual @ vectors, fit.jacobian @ vectors, []
    for root in np.sqrt(variances):
        normal = (jacobian / root) @ (jacobian / root).T + np.eye(len(jacobian))
        left = (residual - np.linalg.solve(normal, jacobian @ (residual / root**2)) @ jacobian) / root
        squares.append(mean_square(vectors @ left, fit.count))
    return np.array(squares)


def _further(whitened: Whitening, matrix: np.ndarray) -> Whitening:
    return lambda frames: whitened(frames) @ matrix
