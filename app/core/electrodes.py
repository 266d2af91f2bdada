"""Finds the dead and the noisy electrodes of a frame, before it reaches the stream.

A free field would take their readings for a body. So the change r of a frame is weighed by P = (G / α + I)⁻¹, with an α
that lets the body change by as much as its own value. No body adds much to rᵀ P r. Leaving out the readings E lowers it
by zᵀ P_EE⁻¹ z, with z = (P r)_E. An electrode is at fault if its readings hold nearly all of it.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from dirgnm.adjoint.operator import Operator
from dirgnm.core.calibration import LEAST_READINGS, Calibration, Wiring
from dirgnm.core.checks import Criterion
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.spectrum import BLOCK, decompose
from dirgnm.methods.subproblem import SolverOptions
from dirgnm.methods.weighting import Weighting
from dirgnm.priors.penalty import Penalty


@dataclass(frozen=True)
class ElectrodeSettings:
    """When an electrode is dropped. All are empirical; docs/internals/intervals.md has the margins on real data."""

    noise: float = 0.01  # of a reading, where the frame states no errors
    least_excess: float = 9  # the mean square of its readings, in units of their noise
    contrast: float = 50  # that mean square, over the one of the other readings
    trimmed: float = 0.25  # the share of its readings, the worst, that do not count: a few outliers are no electrode
    most_faulty: int = 3  # in one frame
    candidates: int = 3  # that get the exact test


ELECTRODES = ElectrodeSettings()
MOST_REMEMBERED = 2_000_000  # entries of blocks of P
NEW_SHARE = 0.05  # of the channels, that may come before P is made again


class Precision:
    """P = diag(`diagonal`) − `rows`ᵀ `rows`, over the channels. It is 0 for those that it does not cover."""

    def __init__(self, diagonal: np.ndarray, rows: np.ndarray) -> None:
        self._diagonal, self._rows, self.covered = diagonal, rows, diagonal > 0
        self.own = np.where(self.covered, np.maximum(diagonal - np.sum(rows**2, axis=0), 1e-12 * diagonal), np.inf)
        self._inverses: dict[bytes, np.ndarray] = {}

    @classmethod
    def of(cls, linear: Linearisation, options: SolverOptions) -> "Precision":
        """For a field whose changes move the frame as much as a uniform change of 1 does."""
        weighting = linear.weighting
        probes = np.random.default_rng(0).standard_normal((BLOCK, len(weighting.root)))
        trace = np.sum(probes * linear.gram(probes)) / BLOCK
        alpha = trace / np.sum(linear.tangent(linear.slope[None]) ** 2)
        spectrum = decompose(linear, alpha, options.memory, options.rank)
        factors = spectrum.values / (spectrum.values + alpha)
        leading = slice(int(np.sum(factors > 1e-3)))
        signal = weighting.transposed(np.sqrt(factors[leading, None]) * spectrum.whole_vectors(leading))
        shared = np.sqrt(weighting.shrink * (2 - weighting.shrink))[:, None] * weighting.directions * weighting.root
        return cls(weighting.root**2, np.concatenate([signal, shared]))

    def times(self, change: np.ndarray) -> np.ndarray:
        """P times a frame's `change`."""
        return self._diagonal * change - self._rows @ change @ self._rows

    def block(self, channels: np.ndarray) -> np.ndarray:
        """P_EE for the mask `channels`."""
        rows = self._rows[:, channels]
        return np.diag((1 + 1e-10) * self._diagonal[channels]) - rows.T @ rows

    def inverse(self, channels: np.ndarray) -> np.ndarray:
        """P_EE⁻¹. A stream asks for the same few in frame after frame."""
        if (key := channels.tobytes()) not in self._inverses:
            if sum(each.size for each in self._inverses.values()) > MOST_REMEMBERED:
                self._inverses.clear()
            self._inverses[key] = np.linalg.inv(self.block(channels))
        return self._inverses[key]


class Suspect(NamedTuple):
    """An electrode, in a search that leaves out one after another."""

    electrode: int
    before: np.ndarray  # the channels that were left out without it, and with it
    after: np.ndarray
    excess: float  # the mean square of its readings
    rest: float  # that of the readings that remain


def faulty_electrodes(precision: Precision, change: np.ndarray, touched: sparse.csr_array) -> list[int]:
    """The rows of `touched` whose readings alone contradict a frame's `change`, which is NaN where it has no value."""
    absent = precision.covered & np.isnan(change)
    change = np.where(precision.covered & ~absent, change, 0)
    suspects = _suspects(precision, change, absent, touched)
    for count in range(len(suspects), 0, -1):
        least = max(ELECTRODES.least_excess, ELECTRODES.contrast * suspects[count - 1].rest)
        if all(each.excess > least for each in suspects[:count]):
            weighted = precision.times(change)
            return [each.electrode for each in suspects[:count] if _trimmed_excess(precision, weighted, each) > least]
    return []


def _suspects(precision: Precision, change: np.ndarray, out: np.ndarray, touched: sparse.csr_array) -> list[Suspect]:
    """The electrodes that explain the most, in turn, while what is left is enough for a fault."""
    whole, found = precision.times(change), list[Suspect]()

    def without(channels: np.ndarray) -> float:
        return float(change @ whole - whole[channels] @ precision.inverse(channels) @ whole[channels])

    left = without(out)
    while len(found) < ELECTRODES.most_faulty:
        kept = precision.covered & ~out
        counts = touched @ kept.astype(float)
        testable = (counts >= LEAST_READINGS) & (counts <= kept.sum() * 0.6)
        if not testable.any() or left < ELECTRODES.least_excess * counts[testable].min():
            break
        filled = change.copy()
        filled[out] -= precision.inverse(out) @ whole[out]
        scores = testable * (touched @ (kept * precision.times(filled) ** 2 / precision.own))
        trials = []
        for electrode in np.argsort(-scores)[: min(ELECTRODES.candidates, testable.sum())]:
            after, own = out.copy(), touched.indices[touched.indptr[electrode] : touched.indptr[electrode + 1]]
            after[own] = precision.covered[own]
            rest, count = without(after), counts[electrode]
            trials.append(
                (rest, Suspect(int(electrode), out, after, (left - rest) / count, rest / (kept.sum() - count)))
            )
        rest, best = min(trials, key=lambda trial: trial[0])
        if best.excess < ELECTRODES.least_excess:
            break
        found.append(best)
        left, out = rest, best.after
    return found


def _trimmed_excess(precision: Precision, weighted: np.ndarray, suspect: Suspect) -> float:
    """Its `excess`, once its worst readings are left out one by one."""
    own, inverse = ~suspect.before[suspect.after], precision.inverse(suspect.after)
    block = np.linalg.inv(inverse[np.ix_(own, own)])
    weighted, count = block @ (inverse @ weighted[suspect.after])[own], int(own.sum())
    left, trimmed, floor = suspect.excess * count, int(np.ceil(ELECTRODES.trimmed * count)), 1e-9 * np.diag(block)
    for _ in range(trimmed):
        gains = weighted**2 / np.maximum(np.diag(block), floor)
        worst = np.argmax(gains)
        column = block[worst] / block[worst, worst]
        left, weighted = left - gains[worst], weighted - column * weighted[worst]
        block = block - np.outer(column, block[worst])
    return left / (count - trimmed)


class ElectrodeScreen:
    """Tests the frames of an instrument with that `wiring`. All ranks make the same calls."""

    def __init__(self, wiring: Wiring, operator: Operator, penalty: Penalty, options: SolverOptions) -> None:
        self._wiring, self._operator, self._penalty, self._options = wiring, operator, penalty, options
        self._precision: Precision | None = None
        self._calibration: Calibration | None = None

    def noisy(
        self, values: np.ndarray, errors: np.ndarray | None, calibration: Calibration, predicted: np.ndarray | None
    ) -> list[int]:
        """The electrodes whose `values` no change of the body explains: from the `predicted` frame, or from u_0."""
        predicted = self._operator.evaluate(calibration.start) if predicted is None else predicted
        change = values * calibration.gain - calibration.offset - predicted
        if not (present := np.isfinite(change)).any():
            return []
        known = self._precision if calibration is self._calibration else None
        if known is None or np.sum(present & ~known.covered) > NEW_SHARE * present.sum():
            if errors is None:
                errors = ELECTRODES.noise * np.hypot(predicted, np.median(np.abs(predicted[present])))
            covered = (present | (known.covered if known else False)) & (errors > 0)
            variance = np.where(covered, errors**2, np.inf)
            shared = [np.zeros((0, len(change))), *(each.rows for each in calibration.nuisances.values())]
            weighting = Weighting.statistical(np.ones(len(change)), variance, np.concatenate(shared))
            weighting = replace(weighting, root=variance**-0.5)
            linear = Linearisation(self._operator, self._penalty, weighting, np.ones_like(calibration.start))
            known = Precision.of(linear, self._options)
            self._precision, self._calibration = known, calibration
        return faulty_electrodes(known, change, self._wiring.touched)


def _dropped(estimator: Any) -> dict[str, str]:
    return {
        name: f"Electrode {name} {fault}, so its readings were left out, and the estimate is weaker near it. "
        "Check its contact and its cable."
        for name, fault in estimator.observed.faults.items()
    }


DROPPED = Criterion("electrodes", _dropped, "No electrode is dead or noisy.", "frame")
