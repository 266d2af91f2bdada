"""Reciprocity: in any body, a reading stays the same when its driven and its measuring pair change places.

So it tests a layout without knowing the body. Gains on the channels spoil it, but not for relative changes.
Values are compared by their ranks, which need no unit and mind no outlier.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dirgnm.data.protocol import Protocol
from dirgnm.data.quadrupoles import match

LEAST_PAIRS = 8
SMOOTH = 0.4  # the correlation of successive readings' changes, below which those are noise


@dataclass(frozen=True)
class Reciprocals:
    """Which readings of a protocol are each other's reciprocals."""

    protocol: Protocol

    @cached_property
    def partners(self) -> np.ndarray:
        """Each reading's reciprocal, or −1."""
        return self._turned(0)

    def differences(self, values: np.ndarray) -> np.ndarray:
        """By how much each of a frame's `values` differs from its reciprocal's; NaN where either is missing."""
        return np.abs(values - np.r_[values, np.nan][self.partners])

    def disagreement(self, ranks: np.ndarray) -> float:
        """How much reciprocals differ, against readings one electrode further round, which only symmetry makes alike.

        It is near 0 if the layout is right, near 1 if that is wrong or the body symmetric; NaN without reciprocals.
        """
        own = self.differences(ranks)
        if np.isfinite(own).sum() < 2 * LEAST_PAIRS:
            return np.nan
        others = np.abs(ranks - np.r_[ranks, np.nan][self._turned(1)])
        both = np.isfinite(own + others)
        return float(own[both].sum() / others[both].sum()) if others[both].any() else np.nan

    def _turned(self, turn: int) -> np.ndarray:
        """The reciprocal of the reading that lies so many electrodes further round."""
        protocol, (pattern, channel) = self.protocol, self.protocol.places
        quadrupoles = np.hstack([_ends(protocol.currents)[pattern], _ends(protocol.measurements)[channel]])
        own, partners = np.flatnonzero((quadrupoles >= 0).all(axis=1) & ~protocol.driven), np.full(protocol.size, -1)
        wanted = (quadrupoles[own][:, [2, 3, 0, 1]] + turn) % protocol.currents.shape[1]
        partners[own] = np.append(own, -1)[match(wanted, quadrupoles[own])[0]]
        return partners


def _ends(patterns: np.ndarray) -> np.ndarray:
    """The two electrodes of each pattern, or −1 twice for one that is no pair."""
    is_pair = (np.count_nonzero(patterns, axis=1) == 2) & (patterns.min(axis=1) < 0)
    return np.where(is_pair[:, None], np.column_stack([patterns.argmax(axis=1), patterns.argmin(axis=1)]), -1)


def ranks_of(values: np.ndarray) -> np.ndarray:
    """Each value's rank among those that are finite, from 0 to 1; NaN for the others."""
    known = np.sort(values[np.isfinite(values)])
    return np.where(np.isfinite(values), np.searchsorted(known, values) / max(len(known), 1), np.nan)


def leading_change(frames: np.ndarray) -> np.ndarray | None:
    """The readings' ranks in the chief way in which `frames` differ, each over its mean; None if too few are known."""
    known = np.isfinite(frames).mean(axis=0) > 0.5
    if len(frames) < 2 or known.sum() < 2 * LEAST_PAIRS:
        return None
    sizes = np.abs(frames[:, known])
    changes = np.nan_to_num(sizes / np.nanmean(sizes, axis=0) - 1)
    changes = np.clip(changes, *np.quantile(changes, [0.02, 0.98]))  # readings near zero would swamp the others
    ranks = np.full(frames.shape[1], np.nan)
    ranks[known] = ranks_of(np.linalg.svd(changes, full_matrices=False)[2][0])
    return ranks


def is_smooth(ranks: np.ndarray) -> bool:
    """Whether successive readings change alike, as they do by a body and not by noise."""
    centred = ranks[np.isfinite(ranks)] - np.nanmean(ranks)
    return bool(centred[1:] @ centred[:-1] > SMOOTH * (centred @ centred))
