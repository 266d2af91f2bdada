"""Segmentation, and the challenge's rules."""

import numpy as np
import pytest

from dirgnm.problem.segmentation import segment
from dirgnm.studies.ktc_rules import LEVELS, at_level, score
from dirgnm.studies.phantoms import random_phantom

X, Y = np.meshgrid(np.linspace(-1, 1, 256), np.linspace(1, -1, 256))
MATERIALS = (-4.6, 3.3)


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


def test_a_faint_object_is_kept_beside_a_strong_one_and_a_speck_is_not():
    faint = 0.9 * np.exp(-((X + 0.5) ** 2 + Y**2) / 0.06)
    labels = segment(faint - 4.6 * disc(0.4, 0, 0.3) + 3 * disc(0, 0.8, 0.05), MATERIALS, conducts=True)
    assert np.mean((labels == 1) != disc(0.4, 0, 0.3)) < 2e-3
    assert np.mean((labels == 2) != disc(-0.5, 0, np.sqrt(0.06 * np.log(2)))) < 5e-3
    assert not labels[disc(0, 0.8, 0.05)].any()


def test_ripples_and_the_outside_are_background():
    assert not segment(np.where(disc(0, 0, 1), 0.3 * np.sin(5 * X), np.nan), MATERIALS, conducts=True).any()


def test_levels_leave_the_published_numbers_of_values():
    counts = [np.isfinite(at_level(np.ones(2356), level)).sum() for level in LEVELS]
    assert counts == [2356, 1624, 1404, 1200, 1012, 630, 513]


def test_the_score_rewards_each_class():
    truth = disc(0, 0, 0.3).astype(int)
    assert score(truth, truth) == pytest.approx(1)
    assert score(0 * truth, truth) == pytest.approx(0.5, abs=0.02)
    assert score(2 * truth, truth) < 0.02


@pytest.mark.parametrize("count", [1, 4])
def test_phantoms_lie_within_the_tank(count):
    phantom = random_phantom((5, count), count)
    assert len(phantom.inclusions) == count
    assert phantom.labels().any()
    assert not phantom.labels()[~disc(0, 0, 0.91)].any()
