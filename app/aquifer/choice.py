"""`Choice`: the aquifer that a run takes, with the others that fit as well."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dirgnm.aquifer.fitting import UniformModel
from dirgnm.aquifer.kinds import CHOICE, Candidate, on_uneven_ground, uniform_candidates
from dirgnm.aquifer.theis import Uniform
from dirgnm.forward_models.uniform_aquifer import UniformAquifer, WellField
from dirgnm.numerics.parallel import on_root
from dirgnm.results.patterns import DEVIATIONS


class Estimate(NamedTuple):
    """A uniform aquifer of one `kind`, with the `covariance` of its values on the scale of the fit.

    It `is_uneven` if it explains the logs only together with fields that vary.
    """

    kind: str
    aquifer: UniformAquifer
    covariance: np.ndarray
    is_uneven: bool = False

    def spread(self, name: str) -> float:
        """Return the standard deviation of a value, on the scale of the fit."""
        index = list(self.aquifer.values).index(name)
        return float(np.sqrt(self.covariance[index, index]))


@dataclass(frozen=True)
class Choice:
    """What the logs say of the aquifer's kind.

    Attributes:
        taken: the best, or the best of the kind that the case states.
        rivals: the others that fit as well.
        better: a kind that fits far better than the one that the case states.
    """

    taken: Estimate
    rivals: tuple[Estimate, ...] = ()
    better: str | None = None

    @property
    def other_kinds(self) -> list[str]:
        """Those of the `rivals`, but for the kind that is taken."""
        return list(dict.fromkeys(each.kind for each in self.rivals if each.kind != self.taken.kind))

    def reach(self, model: UniformModel) -> np.ndarray:
        """Return how far from the taken aquifer's each bin may lie, for any kind and values that fit as well."""
        found, taken = [], model.frame(self.taken.aquifer)
        for _, aquifer, covariance, _ in (self.taken, *self.rivals):
            slopes = model.binned.per_channel @ model.slopes(aquifer, list(aquifer.values)).T
            spread = np.sqrt(np.abs(np.sum(slopes @ covariance * slopes, axis=1)))
            found.append(np.abs(model.frame(aquifer) - taken) + DEVIATIONS * spread)
        return np.max(found, axis=0)


def choose(
    model: UniformModel,
    wells: WellField,
    theis: Uniform,
    stated: str,
    comm: Any,
    scatter: Callable[[UniformAquifer], np.ndarray],
) -> Choice:
    """Return the choice among all kinds, or within the `stated` one unless that is "auto". Collective.

    `scatter` gives the covariance of the bins under the fields' prior, about an aquifer. It takes solves, and is not
    asked if the simplest aquifer is the best anyway.
    """
    candidates: list[Candidate] = []  # on rank 0

    def on_even_ground() -> UniformAquifer | None:
        candidates.extend(uniform_candidates(model, wells, theis, stated))
        return candidates[0].fit.aquifer if candidates[0].penalty else None

    covariance = scatter(best) if (best := on_root(comm, on_even_ground)) else None
    return on_root(
        comm, lambda: _among(candidates if covariance is None else on_uneven_ground(candidates, covariance), stated)
    )


def _among(candidates: list[Candidate], stated: str) -> Choice:
    allowed = [each for each in candidates if stated in ("auto", each.kind)]
    taken, *rivals = (
        Estimate(each.kind, each.fit.aquifer, each.fit.covariance(), each.is_uneven)
        for each in allowed
        if each.score <= allowed[0].score + CHOICE.as_good
    )
    is_beaten = candidates[0].score + CHOICE.clearly_better < allowed[0].score
    return Choice(taken, tuple(rivals), candidates[0].kind if is_beaten else None)
