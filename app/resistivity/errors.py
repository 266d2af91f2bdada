"""The relative error of each reading of a survey."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from dirgnm.case.schema import Case
from dirgnm.data.quadrupoles import match
from dirgnm.methods.outliers import NORMAL_MEDIAN
from dirgnm.resistivity.survey import Survey

LEAST_PAIRS, PAIRS_IN_A_BIN, MOST_BINS = 20, 10, 16


class ErrorSource(NamedTuple):
    """Where a survey's errors come from."""

    kind: str  # as the summary's `noise_source`
    text: str  # in words, while they hold
    name: str  # what they are called once a fit has raised them


def errors_of(survey: Survey, case: Case) -> tuple[np.ndarray, ErrorSource]:
    """Each reading's relative error, and their source: the case, else the file, else reciprocal readings.

    The scatter of an instrument's stack misses most of an error, so it only sets a floor under the last two.
    """
    if case.data.sigma or case.noise.relative:
        source = ErrorSource("stated", "as the case states", "the case's")
        return np.hypot((case.data.sigma or 0) / np.abs(survey.values), case.noise.relative), source
    errors, source = _from_the_file(survey, case)
    if survey.scatter is None or not (raised := np.count_nonzero(survey.scatter > errors)):
        return errors, source
    return np.fmax(errors, survey.scatter), source._replace(text=f"{source.text}, or a stack's scatter for {raised:,}")


def _from_the_file(survey: Survey, case: Case) -> tuple[np.ndarray, ErrorSource]:
    sizes, stated = np.abs(survey.values), np.isfinite(survey.errors)
    if stated.any():
        source = ErrorSource("stated", "as the files state", "the files' own")
        return np.where(stated, survey.errors, np.median(survey.errors[stated])), source
    partners, signs = match(survey.quadrupoles[:, [2, 3, 0, 1]], survey.quadrupoles)
    own = np.where(partners >= 0, np.abs(survey.values - signs * survey.values[partners]) / np.sqrt(2), np.nan)
    paired = np.isfinite(own) & (partners > np.arange(len(sizes)))
    if paired.sum() < LEAST_PAIRS:
        source = ErrorSource("default", f"guessed at {case.noise.default:.0%}", f"a guess of {case.noise.default:.0%}")
        return np.full(len(sizes), case.noise.default), source
    absolute, relative = _fitted(sizes[paired], own[paired])
    errors = np.fmax(np.hypot(absolute / sizes, relative), own / sizes / 2)  # a pair that disagrees is worth less
    text = f"{100 * relative:.2g} % and {absolute:.2g} Ω, from {paired.sum():,} reciprocal pairs"
    return errors, ErrorSource("frames", text, "those of the reciprocal pairs")


def _fitted(sizes: np.ndarray, deviations: np.ndarray) -> tuple[float, float]:
    """a and b of σ² = a² + (b r)², from the medians of bins, so that bad pairs do not count."""
    bins = np.array_split(np.argsort(sizes), min(len(sizes) // PAIRS_IN_A_BIN, MOST_BINS))
    middles = np.array([np.median(sizes[each]) for each in bins])
    spreads = np.array([np.median(deviations[each] / sizes[each]) for each in bins]) / NORMAL_MEDIAN + 1e-6
    terms = np.column_stack([1 / middles**2, np.ones(len(bins))])
    squares = nnls(terms / spreads[:, None] ** 2, np.ones(len(bins)))[0]
    squares = nnls(terms / (terms @ squares)[:, None], spreads**2 / (terms @ squares))[0]
    return float(np.sqrt(squares[0])), float(np.sqrt(squares[1]))
