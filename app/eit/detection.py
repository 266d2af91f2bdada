"""Which layout a frame has: the one under which it is most like a uniform body's."""

from dataclasses import dataclass

import numpy as np

from dirgnm.data.protocol import Protocol
from dirgnm.eit.schemes import Scheme
from dirgnm.errors import InputError

UNLIKE = 0.8  # a misfit of 1 is that of a frame whose values are all the same
ALIKE = 1.1, 0.005  # a misfit under this multiple of the best, plus this, is as good
MOST_ELECTRODES = 256


@dataclass(frozen=True)
class Fit:
    """How well a frame, read under one scheme, fits a uniform body."""

    scheme: Scheme
    protocol: Protocol
    frame: np.ndarray
    blanks: int  # the driven readings, if they are all blank: firmer evidence than any values
    misfit: float


def counts_for(size: int) -> list[int]:
    """The numbers of electrodes for which a named scheme may have so many readings."""
    return [
        count
        for count in range(6, MOST_ELECTRODES + 1)
        if size in {count * (count - lost) / share for lost in (0, 2, 3, 4) for share in (1, 2, 4)}
    ]


def blank(frame: np.ndarray) -> np.ndarray:
    """Which values stand for no reading: NaN, infinity or an exact zero."""
    return ~np.isfinite(frame) | (frame == 0)


def fit(scheme: Scheme, protocol: Protocol, frame: np.ndarray, impedance: np.ndarray) -> Fit:
    """Compare a frame with that of a uniform body whose transfer matrix is `impedance`.

    Signs, gains and the body's shape are unknown, so large values are compared by their logarithms.
    """
    driven, missing = protocol.driven, blank(frame)
    paired = np.mean(driven) < 0.8
    known = ~missing & ~(driven & paired)
    data, model = frame[known], protocol.pick(protocol.currents @ impedance @ protocol.measurements.T)[known]
    if protocol.single_ended:
        pattern = protocol.places[0][known]
        data, model = (
            each - (np.bincount(pattern, each) / np.bincount(pattern).clip(1))[pattern] for each in (data, model)
        )
    misfit = np.inf
    if len(data) >= 4 and np.median(np.abs(data)) > 0 and np.median(np.abs(model)) > 1e-9 * np.abs(model).max():
        data, model = (np.arcsinh(2 * each / np.median(np.abs(each))) for each in (data, model))
        ways = [np.abs(model)] if (data > 0).all() else [model, -model]
        misfit = min(float(np.sqrt(np.mean((data - way) ** 2)) / max(np.std(way), 1e-3)) for way in ways)
    return Fit(scheme, protocol, frame, int(driven.sum()) if paired and missing[driven].all() else 0, misfit)


def choose(fits: list[Fit], label: str) -> Fit | None:
    """The best of the fits, or None if none is good. Two that differ but fit alike are an `InputError`."""
    most = max((each.blanks for each in fits), default=0)
    fits = [each for each in fits if each.blanks == most]
    if not fits:
        return None
    least = min(each.misfit for each in fits)
    hopeless = least > UNLIKE
    best, *others = [each for each in fits if hopeless or each.misfit <= ALIKE[0] * least + ALIKE[1]]
    rival = next((each for each in others if not _same(each.protocol, best.protocol)), None)
    if hopeless and not most and rival:
        return None
    if rival:
        ours, theirs = best.scheme.keys(), rival.scheme.keys()
        ways = [
            " ".join(f"--set electrodes.{key}={one[key]}" for key in one if one[key] != other.get(key))
            for one, other in ((ours, theirs), (theirs, ours))
        ]
        raise InputError(
            f"{label} fits two layouts alike. For {best.scheme}, add {ways[0]}. For {rival.scheme}, add {ways[1]}."
        )
    return best


def _same(one: Protocol, other: Protocol) -> bool:
    """Whether they give the same frames, for a body that has no symmetry."""
    if one.size != other.size or one.currents.shape[1] != other.currents.shape[1]:
        return False
    impedance = np.random.default_rng(0).standard_normal((one.currents.shape[1],) * 2)
    ours, theirs = (each.pick(each.currents @ (impedance + impedance.T) @ each.measurements.T) for each in (one, other))
    return np.allclose(ours, theirs)
