"""The mean, and the noise level of each channel."""

import numpy as np
import pytest
from pydantic import ValidationError

from dirgnm.errors import InputError
from dirgnm.noise.average import FrameAverage
from dirgnm.noise.options import NoiseOptions


def test_paper_schedule_gives_the_plain_mean_and_the_stated_variance(noise):
    frames = 3 + 0.1 * noise(100, 40)
    average = FrameAverage(40, NoiseOptions(), 0.12, adaptive=False)
    for n, frame in enumerate(frames, 1):
        assert average.add(frame) == []
        assert (average.frames, average.used, average.weight, average.source) == (n, n, n, "stated")
        np.testing.assert_allclose(average.mean, frames[:n].mean(axis=0), rtol=1e-13)
        np.testing.assert_allclose(average.variance, 0.12**2 / n)


def test_stated_parts_add_in_quadrature(feed):
    frame = np.array([[1.0, -4.0, 0.0]])
    average, _ = feed(frame, sigma=0.1, relative=0.05, relative_to_max=0.02)
    np.testing.assert_allclose(average.variance, 0.1**2 + (0.05 * frame[0]) ** 2 + 0.08**2)


def test_default_serves_a_single_frame(feed):
    average, _ = feed(np.array([[3.0, -3.0, np.nan]]), default=0.1)
    assert average.source == "default"
    np.testing.assert_allclose(average.variance, [0.09, 0.09, np.inf])


@pytest.mark.parametrize("count", [2, 3, 30])
def test_equal_channels_get_equal_weights(noise, feed, count):
    average, _ = feed(5 + 0.2 * noise(count, 256))
    assert average.source == "frames"
    assert average.frame_sigma.max() < 1.15 * average.frame_sigma.min()
    assert average.frame_sigma.mean() == pytest.approx(0.2, rel=0.1)


def test_unequal_channels_are_found(noise, feed):
    sigma = np.geomspace(0.01, 10, 200)
    average, events = feed(sigma * noise(100, 200))
    assert events == []
    assert np.abs(np.log(average.frame_sigma / sigma)).max() < 0.3


def test_one_loud_channel_is_neither_flattened_nor_a_spike(noise, feed):
    sigma = np.r_[30.0, np.ones(999)]
    average, events = feed(sigma * noise(40, 1000))
    assert events == []
    assert average.frame_sigma[0] > 15
    assert average.frame_sigma[1:].mean() == pytest.approx(1, rel=0.03)


def test_channels_follow_the_stated_shape(noise, feed):
    signal = np.geomspace(0.1, 100, 200)
    average, _ = feed(signal * (1 + 0.013 * noise(10, 200)), relative=0.01)
    np.testing.assert_allclose(average.frame_sigma, 0.013 * signal, rtol=0.1)


@pytest.mark.parametrize(
    ("stated", "hint"),
    [
        ({"sigma": 0.01}, "a relative level belongs in"),
        ({"relative": 5.0}, "an absolute level belongs in"),
        ({"sigma": 0.5}, "that of one frame"),
    ],
)
def test_contradicted_level_yields_and_names_the_mix_up(noise, feed, stated, hint):
    frames = 500 + 5 * noise(40, 100)
    assert feed(frames[:1], **stated)[0].source == "stated"
    assert feed(frames[:3], **stated)[0].frame_sigma.mean() == pytest.approx(5, rel=0.15)
    average, (event,) = feed(frames, **stated)
    assert (average.source, event.kind) == ("frames", "noise")
    assert hint in event.message


def test_paper_schedule_reports_a_contradiction_but_keeps_the_level(noise, feed):
    average, (event,) = feed(noise(20, 100), sigma=0.01, adaptive=False)
    assert "is kept" in event.message
    np.testing.assert_allclose(average.frame_sigma, 0.01)


@pytest.mark.parametrize("frame", [[0.1, 0.7, -3.0, 0.0], [0.0, 0.0], [1e-20]])
@pytest.mark.parametrize("options", [{}, {"relative": 0.01}, {"sigma": 1e-3}])
def test_identical_frames_keep_a_positive_variance(feed, frame, options):
    average, events = feed(np.tile(frame, (70, 1)), **options)
    assert events == []
    np.testing.assert_array_equal(average.mean, frame)
    assert np.all((average.variance > 0) & np.isfinite(average.variance))


def test_constant_channel_gets_the_pooled_level(noise, feed):
    frames = noise(50, 64)
    frames[:, 0] = 0.3
    assert feed(frames)[0].frame_sigma[0] == pytest.approx(1, rel=0.1)


def test_missing_values_are_counted_by_channel(noise, feed):
    frames = 10 + noise(600, 64)
    frames[np.random.default_rng(1).random(frames.shape) < 0.2] = np.nan
    frames[:300, 1:20] = frames[300:, 20:30] = frames[:, 0] = frames[50] = np.nan
    average, events = feed(frames)
    assert (events, average.frames, average.used) == ([], 600, 599)
    np.testing.assert_array_equal(average.counts, np.isfinite(frames).sum(axis=0))
    np.testing.assert_allclose(average.mean[1:], np.nanmean(frames[:, 1:], axis=0))
    np.testing.assert_allclose(average.variance[1:] * average.counts[1:], 1, rtol=0.15)
    assert np.isnan(average.mean[0]) and average.variance[0] == np.inf


def test_model_error_never_averages_out(noise, feed):
    average, _ = feed(2 + 0.01 * noise(400, 16), model_error=0.05)
    np.testing.assert_allclose(average.variance, 0.1**2, rtol=0.01)


def test_forgetting_weights_frames_geometrically(noise, feed):
    frames, weights = noise(200, 64), 0.9 ** np.arange(200)[::-1]
    average, _ = feed(frames, forgetting=0.9)
    np.testing.assert_allclose(average.mean, weights @ frames / weights.sum(), atol=1e-12)
    assert average.weight == pytest.approx(10)
    assert average.effective_frames == pytest.approx(19)
    assert average.variance.mean() == pytest.approx(1 / 19, rel=0.05)


def test_frame_of_another_length_is_refused():
    with pytest.raises(InputError, match="needs 3 values"):
        FrameAverage(3, NoiseOptions(), None, adaptive=True).add([1.0, 2.0])


@pytest.mark.parametrize("bad", [{"forgetting": 0}, {"forgetting": 1.1}, {"on_drift": "x"}, {"relative": -1}])
def test_bad_options_are_refused(bad):
    with pytest.raises(ValidationError):
        NoiseOptions(**bad)
