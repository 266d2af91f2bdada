"""`Choice`: the aquifer that a run takes, with the others that fit as well."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from dirgnm.aquifer.candidates import Candidate, for_other_bins, on_uneven_ground, ranked, uniform_candidates
from dirgnm.aquifer.fitting import UniformModel
from dirgnm.aquifer.kinds import CHOICE
from dirgnm.aquifer.theis import Uniform
from dirgnm.forward_models.uniform_aquifer import UniformAquifer, WellField
from dirgnm.numerics.parallel import on_root

WORSE = 1.2  # times the mean square at the last search, from which later logs get a new one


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
        without_skin: that of the `rivals` which needs no skin, if the taken one does.
        excess: by what factor the taken one misses the bins more than their errors allow; at least 1.
    """

    taken: Estimate
    rivals: tuple[Estimate, ...] = ()
    better: str | None = None
    without_skin: Estimate | None = None
    excess: float = 1.0

    @property
    def other_kinds(self) -> list[str]:
        """Those of the `rivals`, but for the kind that is taken."""
        return list(dict.fromkeys(each.kind for each in self.rivals if each.kind != self.taken.kind))


class KindChooser:
    """Chooses among all kinds, or within the `stated` one unless that is "auto".

    While logs grow within the same bins and fit as before, only the leading kinds are fitted again.
    """

    def __init__(self, stated: str, comm: Any) -> None:
        self._stated, self._comm = stated, comm
        self._leading: list[Candidate] = []  # on even ground; on rank 0
        self._searched: tuple[bytes, float] = b"", 0.0  # the bins and wells of the last search, and its mean square
        self._covariance: np.ndarray | None = None

    def choose(
        self, model: UniformModel, wells: WellField, theis: Uniform, scatter: Callable[[UniformAquifer], np.ndarray]
    ) -> Choice:
        """Return the choice for the bins of `model`. Collective.

        `scatter` gives the covariance of the bins under the fields' prior, about an aquifer. It takes solves, and is
        not asked if the simplest aquifer is the best anyway.
        """
        if best := on_root(self._comm, lambda: self._on_even_ground(model, wells, theis)):
            self._covariance = scatter(best)
        return on_root(self._comm, self._decide)

    def _on_even_ground(self, model: UniformModel, wells: WellField, theis: Uniform) -> UniformAquifer | None:
        """Fit the candidates, and return the aquifer about which a covariance is still needed."""
        binned = model.binned
        parts = np.isfinite(binned.frame), binned.ends, wells.points, wells.radii, wells.screens, wells.layers
        layout = b"".join(each.tobytes() for each in (*parts, binned.campaign.site.casings))
        kept = for_other_bins(self._leading, model) if layout == self._searched[0] else []
        if kept and kept[0].fit.variance <= WORSE * self._searched[1]:
            self._leading = ranked([each._replace(fit=each.fit.improved()) for each in kept])
        else:
            self._leading, self._covariance = uniform_candidates(model, wells, theis, self._stated), None
            self._searched = layout, self._leading[0].fit.variance
        best = self._leading[0]
        return _estimate(best).aquifer if best.penalty and self._covariance is None else None

    def _decide(self) -> Choice:
        even, stated = self._leading, self._stated
        judged = even if self._covariance is None else on_uneven_ground(even, self._covariance, stated)
        best, allowed = ranked(judged)[0], ranked([each for each in judged if stated in ("auto", each.kind)])
        uniform = [each for each in even if stated in ("auto", each.kind)]
        taken, *others = uniform if _goes_first(uniform[0], allowed[0]) else allowed
        rivals = [each for each in others if _fits_as_well(each, taken)]
        if allowed[0].kind not in {each.kind for each in (taken, *rivals)}:
            rivals.append(allowed[0])
        reach = taken.score + CHOICE.clearly_better
        # A skin and uneven ground also absorb what no kind describes, so what does without them stays possible.
        plain = [each for each in uniform if each.score < reach and each.fit.explains_the_logs]
        plain = [each for each in plain if each.kind != "bounded"]
        skinless = [each for each in plain if not _has_skin(each)][:1] if _has_skin(taken) else []
        for each in skinless + (plain[:1] if taken.is_uneven else []):
            rivals += [] if any(each is other for other in rivals) else [each]
        self._leading = [one for one, each in zip(even, judged, strict=True) if each.score < reach or one is even[0]]
        better = best.kind if best.score + CHOICE.clearly_better < taken.score else None
        without_skin, excess = _estimate(skinless[0]) if skinless else None, max(taken.fit.variance, 1) ** 0.5
        return Choice(_estimate(taken), tuple(map(_estimate, rivals)), better, without_skin, excess)


def _goes_first(uniform: Candidate, best: Candidate) -> bool:
    """Uneven ground gives way to a simpler uniform aquifer that fits as well, or to a common one within the errors."""
    is_enough = uniform.penalty <= CHOICE.price and uniform.fit.variance <= 1
    allowed = CHOICE.clearly_better if is_enough else CHOICE.as_good
    return uniform.penalty < best.penalty and uniform.score <= best.score + allowed


def _fits_as_well(other: Candidate, best: Candidate) -> bool:
    is_idle = other.fit.priors.keys() > best.fit.priors.keys() and other.is_uneven == best.is_uneven
    is_idle &= other.fit.deviance > best.fit.deviance - CHOICE.least_gain
    return other.score <= best.score + CHOICE.as_good and not is_idle


def _has_skin(candidate: Candidate) -> bool:
    return any(name.startswith("skin") for name in candidate.fit.priors)


def _estimate(candidate: Candidate) -> Estimate:
    """Without a casing a skin is a plain loss, which is left to be fitted with the fields."""
    aquifer = candidate.fit.aquifer
    kept = [aquifer.has_casings or not name.startswith("skin") for name in aquifer.values]
    values = dict(compress(aquifer.values.items(), kept))
    covariance = candidate.fit.covariance()[np.ix_(kept, kept)]
    return Estimate(candidate.kind, UniformAquifer(aquifer.wells, values), covariance, candidate.is_uneven)
