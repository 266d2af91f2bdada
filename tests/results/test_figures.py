"""Figures are read as a user reads them: a colour by the colour bar's labels, and a curve by its axes."""

from dataclasses import replace

import numpy as np
import pytest
from known_fields import unknown, written
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from dirgnm.report.animation import write_animation
from dirgnm.results.patterns import ErrorPatterns


def read_off(figure, place, colours, panel=0, level=np.log):
    """The `level` of the number that the colour bar gives for the pixel at `place`."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    column, row = figure.axes[panel].transData.transform(place).astype(int)
    colour, bar = np.asarray(canvas.buffer_rgba())[-1 - row, column] / 255, figure.axes[-1]
    share = np.abs(colormaps[colours](np.arange(256)) - colour).sum(axis=1).argmin() / 255
    numbers = [float(each.get_text().replace("−", "-")) for each in bar.get_yticklabels()]
    line = np.polyfit(bar.get_yticks(), level(np.array(numbers)), 1)
    return np.polyval(line, np.interp(share, (0, 1), bar.get_ylim()))


def test_a_map_shows_each_place_in_its_colour(tmp_path):
    figure = written(tmp_path, name="site").plot("2024-06-03")
    for place in ((2, 8), (8, 3), (5, 5)):
        assert read_off(figure, place, "Spectral_r") == pytest.approx(-unknown(np.array(place), 3), abs=0.01)
    labels = figure.get_suptitle(), figure.axes[0].get_xlabel(), figure.axes[-1].get_ylabel()
    assert labels == ("site: 2024-06-03", "x (m)", "resistivity (Ω m)") and figure._repr_png_().startswith(b"\x89PNG")


def test_a_change_within_its_interval_is_drawn_as_none(tmp_path):
    figure = written(tmp_path).plot(5, change_from=1)  # its interval is ±0.14
    changes = [read_off(figure, at, "coolwarm", level=lambda x: np.log1p(x / 100)) for at in ((2, 8), (9, 1), (5, 4))]
    assert changes == pytest.approx([0.56, -0.28, 0], abs=0.04)  # the last is 0.12


def test_the_uncertainty_is_the_factor_to_the_limits(tmp_path):
    assert read_off(written(tmp_path).plot(uncertainty=True), (4, 4), "magma_r") == pytest.approx(0.1, abs=2e-3)


def test_slices_are_where_their_titles_say(tmp_path):
    results = written(tmp_path, 3)
    for figure, count in ((results.plot(), 3), (results.plot(y=4), 1)):
        assert len(figure.axes) == count + 1
        for panel, axes in enumerate(figure.axes[:-1]):
            axis, _, place, _ = axes.get_title().split()
            exact = -unknown(np.insert([3.0, 6.0], "xyz".index(axis), float(place)), 5)
            assert read_off(figure, (3, 6), "Spectral_r", panel) == pytest.approx(exact, abs=0.02)


def test_curves_have_their_bands(tmp_path):
    results, axes = written(tmp_path, 1), Figure().add_subplot()
    (curve,) = results.plot(2).axes[0].lines
    assert np.log(curve.get_ydata()) == pytest.approx(-unknown(curve.get_xdata()[:, None], 2), abs=1e-5)
    assert results.plot(at=3, ax=axes) is axes.figure
    exact = -unknown(np.array([3]), np.arange(1, 6))
    assert np.log(axes.lines[0].get_ydata()) == pytest.approx(exact, abs=1e-5)
    band = np.log(axes.collections[0].get_paths()[0].vertices[:, 1])
    assert (band.min(), band.max()) == pytest.approx((exact[0] - 0.1, exact[-1] + 0.1), abs=1e-5)


def test_the_scale_is_the_estimates_range_where_the_data_see_however_weak_they_are(tmp_path):
    centres = (np.arange(60) + 0.5) / 6
    np.savez(tmp_path / "image.npz", x=centres, y=centres, estimate=np.zeros((60, 60)))
    np.savez(tmp_path / "details.npz", least_span=1e5, coverage=np.tile(np.where(centres < 5, 100, 0.1), (60, 1)).T)
    figure = written(tmp_path).plot()  # the data see y < 5, where ln ρ runs from 3.5 to 4.5; it reaches 5 beyond
    assert figure.axes[-1].get_ylim() == pytest.approx((3.5, 4.5), abs=0.08)
    opacity = figure.axes[0].images[0].get_array()[..., 3]
    assert opacity[0].min() == 1 and opacity[-1].max() < 0.2


@pytest.mark.parametrize(("noise", "span"), [(0.2, 0.4), (1e5, 0.5), (0, 0.3)])
def test_noise_widens_a_narrow_scale_but_never_far(tmp_path, noise, span):
    np.savez(tmp_path / "details.npz", least_span=noise)
    assert np.ptp(written(tmp_path).plot(1).axes[-1].get_ylim()) == pytest.approx(span, abs=0.02)


@pytest.mark.parametrize(("blur", "opacity"), [(1, 0.12), (np.nan, 1)], ids=["smooth", "level set"])
def test_what_the_data_do_not_resolve_fades_but_not_a_level_sets_background(tmp_path, blur, opacity):
    results = written(tmp_path)
    none, draws = np.zeros(len(results.mesh.nodes)), np.ones((2, len(results.mesh.nodes)))
    patterns = ErrorPatterns(draws, none, none, none + blur, draws, none, draws, 1)
    np.savez(tmp_path / "patterns.npz", **patterns.stored(results.mesh.nodes))
    assert results.plot().axes[0].images[0].get_array()[..., 3].max() == opacity


def test_a_point_on_a_wall_is_seen_as_the_wall_is_and_one_beyond_it_not_at_all(tmp_path):
    results = written(tmp_path)
    nodes = results.mesh.nodes
    ones, draws = np.ones(len(nodes)), np.ones((2, len(nodes)))
    patterns = replace(ErrorPatterns(draws, ones, ones, ones, draws, ones, draws, 1), seen=1.0 * (nodes[:, 0] < 9.9))
    np.savez(tmp_path / "patterns.npz", **patterns.stored(nodes))
    assert list(results.visibility(np.array([[-0.001, 5], [10.001, 5], [-9, 5]]))) == [1, 0, 0]


def test_a_level_slice_numbers_the_nearest_ring_and_wells_at_one_place_keep_their_names(tmp_path):
    rings = [[[x, 4, z], [x, 6, z]] for z in (2, 8) for x in (0, 10)]
    np.savez(tmp_path / "details.npz", electrodes=rings, sensors=[[5, 5, 1], [5, 5, 9]], sensors_names=["A", "B"])
    assert sorted(each.get_text() for each in written(tmp_path, 3).plot(z=3).axes[0].texts) == ["1", "2", "A, B"]


def test_an_animation_shows_all_frames_on_one_scale(tmp_path):
    with Image.open(write_animation(written(tmp_path), tmp_path / "film.gif")) as film:
        pictures = [film.seek(index) or np.array(film.convert("RGB"), dtype=int) for index in range(film.n_frames)]
    rows, columns, _ = pictures[0].shape
    spreads = [
        np.ptp(each[rows // 5 : -rows // 3, columns // 5 : columns // 2], axis=(0, 1)).sum() for each in pictures
    ]
    assert len(spreads) == 5 and np.all(np.diff(spreads) > 0)
