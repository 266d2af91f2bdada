"""Correlated frames and drift."""

import numpy as np
import pytest

TIMES = np.arange(10_000)[:, None]


@pytest.mark.parametrize(
    ("rho", "common", "tolerance"),
    [(0, 0, 0.02), (0, 0.95, 0.02), (0.54, 0.5, 0.15), (0.9, 0, 0.15), (0.9, 0.95, 0.25)],
)
def test_stationary_stream_has_the_right_sample_size_and_no_events(noise, feed, rho, common, tolerance):
    average, events = feed(5 + noise(10_000, 16, rho, common), sigma=1.0)
    expected = 10_000 * (1 - rho) / (1 + rho)
    assert (events, average.used) == ([], 10_000)
    assert average.effective_frames == pytest.approx(expected, rel=tolerance)
    assert average.variance.mean() == pytest.approx(1 / expected, rel=tolerance + 0.03)


@pytest.mark.parametrize(("rho", "common"), [(0, 0), (0.9, 0.5)])
def test_many_channels_raise_no_false_alarm(noise, feed, rho, common):
    assert feed(noise(400, 4000, rho, common))[1] == []


DRIFTS = {
    "slow line": lambda noise: 1e-4 * TIMES * noise(1, 32, seed=1),
    "steep line": lambda noise: 0.05 * TIMES,
    "random walk": lambda noise: 0.2 * noise(10_000, 32, seed=1).cumsum(axis=0),
    "sinusoid": lambda noise: 4 * np.sin(2 * np.pi * TIMES / 2300),
}


@pytest.mark.parametrize("drift", DRIFTS)
def test_long_drifting_stream_is_no_worse_than_a_short_one(noise, feed, drift):
    frames = noise(10_000, 32) + DRIFTS[drift](noise)
    average, (event,) = feed(frames)
    error = np.mean(average.mean**2)
    assert event.kind == "drift" and "held" in event.message
    assert error < np.mean(frames[:100].mean(axis=0) ** 2)
    assert 0.2 < error / average.variance.mean() < 3
    np.testing.assert_allclose(average.mean, frames[: average.used].mean(axis=0), atol=1e-5)


@pytest.mark.parametrize("options", [{"on_drift": "report"}, {"adaptive": False}])
def test_reported_drift_keeps_all_frames_and_raises_the_variance(noise, feed, options):
    frames = noise(1000, 32) + 0.02 * TIMES[:1000]
    average, (event,) = feed(frames, **options)
    assert (event.kind, average.used) == ("drift", 1000)
    assert average.variance.mean() == pytest.approx(np.mean(average.mean**2), rel=0.7)


def test_hold_ends_when_the_drift_has_averaged_out(noise, feed):
    average, events = feed(noise(6000, 256, rho=0.993))
    assert [event.kind for event in events] == ["drift", "drift"]
    assert average.used == 6000
