"""Two rings of electrodes, from one key."""

import re
from pathlib import Path

import numpy as np
import pytest
from plain_tomograph import Body, ellipse
from scipy import ndimage
from scipy.io import loadmat

import dirgnm
from dirgnm import InputError, load_case
from dirgnm.eit.placement import place

PAGE = Path(__file__).parents[2] / "docs" / "measured" / "tomographs.md"


def dips(image):
    """The middle of each dip of the picture that has a third of the deepest one's depth, the deepest first."""
    depth = np.nan_to_num(np.nanmedian(image["estimate"]) - image["estimate"])
    places, found = np.stack(np.meshgrid(*(image[axis] for axis in "zyx"), indexing="ij")[::-1], axis=-1), []
    peaks = np.argwhere((depth == ndimage.maximum_filter(depth, 11)) & (depth > depth.max() / 3))
    for peak in sorted(map(tuple, peaks), key=lambda each: -depth[each]):
        parts, _ = ndimage.label(depth > 0.75 * depth[peak])
        if depth[own := parts == parts[peak]].max() == depth[peak]:
            found.append(np.average(places[own], axis=0, weights=depth[own]))
    return np.array(found)


def distances(balls, image):
    """From each ball to the nearest of as many of the deepest dips."""
    return np.linalg.norm(np.array(balls)[:, None] - dips(image)[: len(balls)], axis=2).min(axis=1)


@pytest.mark.parametrize(
    ("keys", "degrees", "heights"),
    [
        ({"belts": "zigzag"}, 45 * np.arange(8), [4 / 3, 2 / 3] * 4),
        ({"belts": "stacked"}, [0, 90, 180, 270] * 2, [4 / 3] * 4 + [2 / 3] * 4),
        ({"belts": "zigzag", "rings": [0.4, 0.8], "clockwise": True}, -45 * np.arange(8), [0.4, 0.8] * 4),
    ],
)
def test_the_numbering_and_the_heights(keys, degrees, heights):
    case = load_case("tomograph", {f"electrodes.{key}": value for key, value in (keys | {"count": 4}).items()})
    patches = place(case).patches
    assert np.degrees([each.angle for each in patches]) == pytest.approx(degrees)
    assert [(each.bottom + each.top) / 2 for each in patches] == pytest.approx(heights)
    assert case.mesh.height == pytest.approx(heights[0] + heights[-1])


def test_a_built_in_case_keeps_its_electrodes_and_its_prior_follows_the_body(tmp_path):
    (tmp_path / "wall.csv").write_text("x (cm),y (cm)\n0,0\n30,0\n30,20\n0,20\n")
    case = load_case("sciospec", {"electrodes.belts": "stacked", "mesh.outline": str(tmp_path / "wall.csv")})
    assert (place(case).count, case.prior.length, case.mesh.height) == (16, None, 0.3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mesh.shape": "disc"}, 'needs mesh.shape = "cylinder"'),
        ({"electrodes.rings": [0.5]}, "two heights"),
        ({"electrodes.rings": [1, 3], "mesh.height": 2}, "beyond the cylinder"),
        ({"electrodes.file": "places.csv"}, "either"),
        ({"electrodes.count": 16}, "16 in each ring, and so 32"),
    ],
)
def test_keys_that_contradict_the_belts(invert, ring, keys, cause):
    with pytest.raises(InputError, match=cause):
        invert(ring.frame(ring.quadrupoles(readings="undriven")), keys={"electrodes.belts": "zigzag"} | keys)


@pytest.mark.long
def test_stacked_belts_on_a_chest_tell_left_from_right_and_high_from_low(invert, tmp_path):
    belt, balls = np.tile(ellipse(0.7, 8), 2), [(0.5, 0.1, 1.35), (-0.45, -0.1, 0.65)]
    body = Body(0.7, np.column_stack([belt.real, belt.imag, np.repeat([4 / 3, 2 / 3], 8)]), np.linspace(0, 2, 13), 6)
    keys = {"mesh.outline": "adult", "electrodes.belts": "stacked", "mesh.cells": 7, "calibration.drift": 0}
    summary, image = invert(body.frame(*((ball, 0.22, 0.1) for ball in balls)), body.frame(), keys)
    assert distances(balls, image).max() < 0.15
    assert "1 to 8 are at z = 1.33" in " ".join(summary["remarks"])
    panels = dirgnm.open(tmp_path / "out").plot().axes[:-1]
    assert [each.get_title() for each in panels[3:]] == ["z = 0.67", "z = 1", "z = 1.33"]
    assert {"left", "right", "head", "feet"} == {each.get_text() for each in panels[1].texts}


@pytest.mark.long
def test_the_golf_balls_in_the_pail(tmp_path, outside_data):
    """By the case of the docs. The second target's recording is faulty, and must be distrusted."""
    (tmp_path / "two-rings.mat").symlink_to(outside_data("chests") / "two-rings.mat")
    (case,) = [text for text in re.findall(r"```toml\n(.*?)```", PAGE.read_text(), re.DOTALL) if "vvRef" in text]
    (tmp_path / "case.toml").write_text(case)
    inversion, frames = dirgnm.Inversion(tmp_path / "case.toml"), loadmat(tmp_path / "two-rings.mat")
    targets = {  # each ball, and the bound on its distance. The second target's upper ball has no dip of its own
        1: {(0, 0, 15): 3},
        2: {(0, 7, 10): 4.5},
        3: {(7, 0, 10): 3, (0, 7, 10): 4.5},
        4: {(7, 0, 10): 3, (0, 7, 20): 3},
    }
    for number, balls in targets.items():
        inversion.reset()
        inversion.assimilate(frames[f"vvAvg{number}"].ravel())
        inversion.finish()
        centimetres = 100 * distances(np.array(list(balls)) / 100, image := inversion.image())
        print(f"target {number}: dips at {(100 * dips(image)).round(1).tolist()}, {centimetres.round(1)} cm off")
        assert (centimetres < list(balls.values())).all()
        assert inversion.trusted == (number != 2) == ("pattern 7, 8 have changed" not in " ".join(inversion.caveats()))
