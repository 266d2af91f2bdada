"""Layouts of bodies that are far from a uniform disc, and the doubts that their first frames raise."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from plain_frames import open_frames, read_frames
from plain_tomograph import Body, ellipse

from dirgnm import InputError, load_case
from dirgnm.eit.evidence import Evidence
from dirgnm.eit.first_files import find_layout

LUNGS = [((side, 0), 0.35, 0.4) for side in (-0.45, 0.45)]
BREATH = [((-0.45, 0.05), 0.35, 0.3), LUNGS[1]]


def layout_of(path, frames=None, keys=None):
    if frames is not None:
        np.save(path := path / "frames.npy", frames)
    return find_layout(load_case("tomograph", {"data.paths": str(path), **(keys or {})}), None)


def readings_of(layout):
    protocol = layout.protocol
    rows = protocol.currents[protocol.places[0]], protocol.measurements[protocol.places[1]]
    return np.column_stack([pick(each, axis=1) for each in rows for pick in (np.argmax, np.argmin)])


def frames_of(matrices, quadrupoles, gains=0.01):
    """Three frames at rest and three after a breath, with a gain on each channel."""
    a, b, m, n = quadrupoles.T
    frames = np.repeat([each[m, a] - each[m, b] - each[n, a] + each[n, b] for each in matrices], 3, axis=0)
    random = np.random.default_rng(0)
    return frames * random.lognormal(0, gains, len(a)) * random.normal(1, 3e-4, frames.shape)


@pytest.fixture(scope="module")
def flat_chest():
    """Its belt is uneven."""
    places = ellipse(0.55, 128)[8 * np.arange(16) + np.random.default_rng(1).integers(-2, 3, 16)]
    body = Body(0.55, np.column_stack([places.real, places.imag]))
    return body.impedance(*LUNGS), body.impedance(*BREATH)


@pytest.fixture(scope="module")
def tall_chest():
    places = ellipse(0.75, 32)
    body = Body(0.75, np.column_stack([places.real, places.imag, np.zeros(32)]), [0, 0.1, 0.3, 0.7, 1.5], rings=12)
    return body.impedance(*LUNGS), body.impedance(*BREATH)


@pytest.mark.parametrize("start", ["first", "driven"])
@pytest.mark.parametrize("gains", [0.01, 1])
def test_reciprocity_settles_the_magnitudes_of_a_flat_chest(tmp_path, ring, flat_chest, start, gains):
    quadrupoles = ring.quadrupoles(16, 0, 0, start, "undriven")
    frames = np.abs(frames_of(flat_chest, quadrupoles, gains))
    layout = layout_of(tmp_path, frames / frames[0] ** (gains == 1) * np.random.default_rng(2).lognormal(0, gains, 208))
    assert_array_equal(readings_of(layout), quadrupoles)
    assert not layout.doubts


def test_levelled_readings_without_reciprocals_are_refused(tmp_path, ring, flat_chest):
    frames = frames_of(flat_chest, ring.quadrupoles(16, 0, 0, "first", "independent"))
    with pytest.raises(InputError, match="reciprocity shows none"):
        layout_of(tmp_path, frames / frames[0] * np.random.default_rng(0).lognormal(0, 0.2, 104))


@pytest.mark.parametrize(("size", "draw"), [(256, "normal"), (192, "normal"), (736, "lognormal")])
def test_noise_has_no_layout(tmp_path, size, draw):
    with pytest.raises(InputError, match="unlike a uniform body's"):
        layout_of(tmp_path, getattr(np.random.default_rng(0), draw)(size=(3, size)))


@pytest.mark.parametrize("spread", [0, 0.2])
def test_skip_four_is_found_behind_clipped_driven_readings(tmp_path, ring, tall_chest, spread):
    quadrupoles = ring.quadrupoles(32, 4, 4)
    frames, driven = frames_of(tall_chest, quadrupoles), np.array([len(set(each)) < 4 for each in quadrupoles])
    level = 0.35 * np.abs(frames[:, ~driven]).max() * np.random.default_rng(0).lognormal(0, spread, driven.sum())
    frames[:, driven] = np.sign(frames[:, driven]) * level
    layout = layout_of(tmp_path, frames)
    assert_array_equal(readings_of(layout), quadrupoles)
    assert_array_equal(layout.used, ~driven)
    assert not layout.doubts and not layout.mended
    for skip in (2, 4):
        doubts = layout_of(tmp_path, frames, {"electrodes.drive_skip": skip, "electrodes.measure_skip": skip}).doubts
        assert ["skip-4 drive" in each for each in doubts] == [True] * (skip != 4)


def test_loose_electrodes_do_not_hide_the_layout(tmp_path, ring, tall_chest):
    quadrupoles, random = ring.quadrupoles(32, 4, 4), np.random.default_rng(0)
    frames, loose = frames_of(tall_chest, quadrupoles), np.isin(quadrupoles, [3, 20]).any(axis=1)
    frames[:, loose] += (
        10 * np.median(np.abs(frames)) * random.normal(size=loose.sum()) * random.normal(1, 0.05, (6, 1))
    )
    assert_array_equal(readings_of(layout_of(tmp_path, frames)), quadrupoles)


@pytest.mark.parametrize(("phase", "keys", "told"), [(80, {}, 1), (160, {}, 0), (80, {"data.part": "magnitude"}, 0)])
def test_a_real_part_that_holds_little_is_doubted(tmp_path, ring, flat_chest, phase, keys, told):
    frames = frames_of(flat_chest, ring.quadrupoles(16, 0, 0, "driven", "undriven")) * np.exp(1j * np.radians(phase))
    assert ["lie 80° from the real axis" in each for each in layout_of(tmp_path, frames, keys).doubts] == [True] * told


def test_frames_are_told_from_channels_over_time(ring, flat_chest):
    rest, *_, full = frames_of(flat_chest, ring.quadrupoles(16, 0, 0, "first", "undriven"))
    frames, random = rest + np.outer(np.sin(np.arange(60) / 6) ** 2, full - rest), np.random.default_rng(0)
    for each in (frames, frames / rest * random.lognormal(0, 0.3, 208)):
        assert Evidence((each.T,)).sideways and not Evidence((each,)).sideways
    assert not Evidence((frames + 10 * rest.max() * random.normal(size=(60, 1)),)).sideways  # a wandering ground
    assert not Evidence((frames[:1],)).sideways


@pytest.mark.parametrize(("start", "readings"), [("first", "all"), ("driven", "undriven")])
def test_a_text_file_with_a_row_for_each_pattern_is_one_frame(tmp_path, ring, flat_chest, start, readings):
    quadrupoles = ring.quadrupoles(16, 0, 0, start, readings)
    frames = frames_of(flat_chest, quadrupoles)
    for number, frame in enumerate(frames):
        np.savetxt(tmp_path / f"frame_{number}.txt", frame.reshape(16, -1))
    layout = layout_of(tmp_path)
    assert_array_equal(readings_of(layout), quadrupoles)
    assert_array_equal(list(read_frames([tmp_path], len(quadrupoles), protocol=layout.protocol)), frames)


@pytest.mark.parametrize("sign", [1, -1])
def test_driven_readings_may_be_the_only_ones_with_another_sign(tmp_path, ring, tall_chest, sign):
    layout = layout_of(tmp_path, sign * frames_of(tall_chest, ring.quadrupoles(32)))
    assert_array_equal(readings_of(layout), ring.quadrupoles(32))
    assert not layout.doubts


@pytest.mark.parametrize(("neighbours", "size"), [(1, 736), (2, 544)])
def test_frames_without_the_neighbours_of_driven_electrodes(tmp_path, ring, tall_chest, neighbours, size):
    quadrupoles = ring.quadrupoles(32, 4, 4)
    apart = (quadrupoles[:, :2, None] - quadrupoles[:, None, 2:] + 16) % 32 - 16
    kept = np.abs(apart).min(axis=(1, 2)) > neighbours
    with_zeros = layout_of(tmp_path, kept * frames_of(tall_chest, quadrupoles))
    assert_array_equal(readings_of(with_zeros), quadrupoles)
    assert_array_equal(with_zeros.used, kept)
    quadrupoles = quadrupoles[kept]
    frames = frames_of(tall_chest, quadrupoles)
    scipy.io.savemat(path := tmp_path / "belt.mat", {"volts": (2e4 / np.abs(frames).max() * frames.T).astype("i2")})
    assert len(quadrupoles) == size
    stated = {"detect": "none", "count": 32, "drive_skip": 4, "measure_skip": 4, "neighbours": neighbours}
    for keys in ({}, {f"electrodes.{key}": value for key, value in stated.items()}):
        assert_array_equal(readings_of(layout_of(path, keys=keys)), quadrupoles)


@pytest.mark.parametrize("noise_after", [0, 3e-4])
def test_readings_at_the_rail_are_left_out_of_the_picture(ring, invert, noise_after):
    quadrupoles = ring.quadrupoles()
    clipped = np.arange(256)[np.isin((quadrupoles[:, 2] - quadrupoles[:, 0]) % 16, [0, 1, 2, 14, 15])]
    gains, frames = np.random.default_rng(0).lognormal(0, 0.02, 256), []
    for rod in (True, False):
        frame = np.clip(np.nan_to_num(gains * ring.frame(quadrupoles, rod), nan=1), -0.07, 0.07)
        frames.append(frame * np.random.default_rng(rod).normal(1, noise_after, 256))
    summary, image = invert(*frames)
    ring.assert_shows_the_rod_alone(image)
    assert "clips its readings at about 0.0" in " ".join(summary["warnings"])
    assert f"{len(clipped) - 48} of 256 channels have no value" in " ".join(summary["warnings"])


@pytest.fixture(scope="module")
def two_rings():
    places, heights = ellipse(1, 16), np.resize([4 / 3, 2 / 3], 16)
    body = Body(1, np.column_stack([places.real, places.imag, heights]), np.linspace(0, 2, 13), rings=8)
    return np.abs([body.frame(((0.45, 0, 0.7), 0.22, 0.01)), body.frame()])


def test_two_rings_that_are_taken_for_one_are_not_trusted(two_rings, invert):
    summary, _ = invert(*two_rings)
    (failed,) = [each for each in summary["checks"] if each["name"] == "setup"]
    assert not summary["trusted"] and 'electrodes.belts = "zigzag"' in failed["message"]
    assert "adjacent drive, adjacent readings" in summary["remarks"][0]


def test_the_rings_of_the_case_must_be_those_of_the_data(tmp_path, ring, two_rings, tall_chest):
    assert not layout_of(tmp_path, two_rings, {"electrodes.belts": "zigzag"}).doubts
    assert '"zigzag"' in layout_of(tmp_path, two_rings, {"electrodes.belts": "stacked"}).doubts[0]
    frames = frames_of(tall_chest, ring.quadrupoles(32, 0, 0, "driven", "undriven"))
    assert "one ring" in layout_of(tmp_path, frames, {"electrodes.belts": "zigzag"}).doubts[0]


def write_get(path, frames):
    np.pad(np.abs(frames), ((0, 0), (0, 48))).astype("<f4").tofile(path)
    return path


def test_an_instruments_file_is_checked_by_reciprocity(tmp_path, ring, flat_chest):
    quadrupoles, path = ring.quadrupoles(16, 0, 0, "driven", "undriven"), tmp_path / "a.get"
    frames = frames_of(flat_chest, quadrupoles)
    for sound in (frames, frames_of(flat_chest, quadrupoles, gains=0.5)):
        assert not layout_of(write_get(path, sound)).doubts
    for shifted in (np.roll(frames, 1, axis=1), np.roll(frames[:1], 1, axis=1)):
        assert "reciprocity error" in layout_of(write_get(path, shifted)).doubts[0]


def test_reciprocals_that_an_instrument_leaves_out_are_not_missing(tmp_path, ring, flat_chest):
    quadrupoles = ring.quadrupoles(16, 0, 0, "driven", "undriven")
    frames, first = frames_of(flat_chest, quadrupoles), quadrupoles[:, 2] > quadrupoles[:, 0]
    assert_array_equal(layout_of(write_get(tmp_path / "a.get", frames * first)).used, first)
    assert layout_of(write_get(tmp_path / "a.get", frames * (np.arange(208) != 5))).used.all()


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 1, 0), (1, 0, 2), (2, 0, 1)])
def test_a_stack_of_voltages_beside_its_currents(tmp_path, flat_chest, axes):
    angles = np.outer(2 * np.pi * np.arange(16) / 16, np.arange(1, 9))
    currents = np.hstack([np.cos(angles), np.sin(angles)[:, :-1]])
    volts = np.dstack([each @ currents for each in flat_chest] * 2)
    scipy.io.savemat(path := tmp_path / "a.mat", {"drive": currents, "volts": volts.transpose(axes), "fs": 8})
    for keys in ({}, {"electrodes.currents": {"path": str(path), "variable": "drive"}}):
        protocol = layout_of(path, keys=keys).protocol
        assert_allclose(protocol.currents, currents.T, atol=1e-12)
        assert protocol.single_ended
    frames = list(iter(open_frames([path], 240, protocol=protocol).take, None))
    assert_array_equal([each.values for each in frames], volts.T.reshape(4, 240))
    assert [each.time for each in frames] == [0, 0.125, 0.25, 0.375]
    scipy.io.savemat(other := tmp_path / "b.mat", {"drive": 2 * currents, "volts": volts})
    with pytest.raises(InputError, match="other current patterns than the reference"):
        layout_of(path, keys={"data.reference": str(other)})


def test_a_square_table_has_its_patterns_on_the_middle_axis(tmp_path, ring):
    quadrupoles = ring.quadrupoles(16, 3, 0)
    tables = np.tile(ring.frame(quadrupoles).reshape(16, 16), (3, 1, 1))
    for stack in (tables, tables.T):
        assert_array_equal(readings_of(layout_of(tmp_path, stack)), quadrupoles)
    with pytest.raises(InputError, match=r"order of its axes.*data\.orientation"):
        layout_of(tmp_path, np.resize(tables, (16, 16, 16)))


@pytest.mark.parametrize(("keys", "interval"), [({}, 0.08), ({"data.interval": 2}, None)])
def test_a_frame_rate_above_a_table_gives_the_times(tmp_path, ring, keys, interval):
    frames = np.tile(ring.frame(ring.quadrupoles(8, readings="undriven")), (2, 1))
    np.savetxt(path := tmp_path / "a.txt", frames, header="Frame rate (Hz): 12.5")
    options, protocol = load_case("tomograph", keys).data, layout_of(path).protocol
    assert list(iter(open_frames([path], 40, options=options, protocol=protocol).take, None))[1].time == interval


def test_the_frequency_that_was_taken_is_told(tmp_path, ring):
    lines = ["11", "2", "tank", "2031.03.04. 09:00:00.000", "1000.0", "100000.0", "1", "3", "0.001", "1.0", "0.0"]
    for a in range(8):
        lines += [f"{a + 1} {(a + 1) % 8 + 1}", *["\t".join(f"{k * k}.0\t0.0" for k in range(8))] * 3]
    (path := tmp_path / "a.eit").write_text("\n".join(lines) + "\n")
    assert layout_of(path).remarks[0].startswith("Frequency: 1000 Hz for the data, among 3 from 1000 to 100000 Hz")
    keys = {"data.frequency": 1e5, "data.reference": {"path": str(path), "frequency": 1e4}}
    assert "100000 Hz for the data and 10000 Hz for the reference" in layout_of(path, keys=keys).remarks[0]


@pytest.mark.parametrize("name", ["chests/adult.get", "chests/peep-steps.get", "neonate/P04P-1016.get"])
def test_real_chests_show_their_layout_as_bare_numbers(tmp_path, outside_data, name):
    recorded = layout_of(outside_data(name))
    bare = layout_of(tmp_path, np.fromfile(outside_data(name), "<f4").reshape(-1, 256)[:50, :208])
    assert_array_equal(readings_of(bare), readings_of(recorded))
    assert not recorded.doubts and not bare.doubts and recorded.used.all()


def test_a_real_stomach_shows_its_drive_by_the_readings_that_are_clipped(ring, outside_data):
    layout = layout_of(outside_data("montreal/montreal_data_1995.mat"), keys={"data.variable": "zc_stomach_0_5_60min"})
    assert_array_equal(readings_of(layout), ring.quadrupoles(16, 1, 0))


def test_a_real_pail_shows_its_two_rings(outside_data):
    layout = layout_of(outside_data("chests/two-rings.mat"), keys={"data.variable": "vvAvg3"})
    assert '"zigzag"' in layout.doubts[0] and "adjacent drive" in layout.chosen
