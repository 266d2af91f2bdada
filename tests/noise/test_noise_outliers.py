"""Spikes, changed targets, and continuing from a checkpoint."""

import numpy as np
import pytest

from dirgnm.errors import InputError
from dirgnm.noise.average import FrameAverage
from dirgnm.noise.options import NoiseOptions


def kinds(events):
    return [(event.kind, event.frame) for event in events]


@pytest.mark.parametrize("frame", [1, 2, 8, 9, 40, 60])
@pytest.mark.parametrize("channels", [slice(None), 7])
def test_spike_is_left_out(noise, feed, frame, channels):
    frames = noise(60, 128)
    frames[frame - 1, channels] += 25
    average, events = feed(frames, adaptive=False)
    assert kinds(events) == [("spike", frame)]
    assert average.used == 59
    np.testing.assert_allclose(average.mean, np.delete(frames, frame - 1, axis=0).mean(axis=0), atol=1e-12)


def test_wild_first_frame_is_out_by_the_third(noise, feed):
    frames = noise(3, 128)
    frames[0] += 1000
    np.testing.assert_allclose(feed(frames)[0].mean, frames[1:].mean(axis=0), atol=1e-12)


def test_screening_can_be_switched_off(noise, feed):
    frames = noise(30, 16)
    frames[[1, 20]] += 100
    average, events = feed(frames, screen=False)
    assert (events, average.used) == ([], 30)


@pytest.mark.parametrize("before", [6, 100])
@pytest.mark.parametrize(
    ("options", "restarts"), [({}, True), ({"on_change": "report"}, False), ({"adaptive": False}, False)]
)
def test_change_is_reported_once_and_loses_no_frame(noise, feed, before, options, restarts):
    frames = noise(200, 64)
    frames[before:] += 30
    average, events = feed(frames, **options)
    kept = frames[before:] if restarts else frames
    assert kinds(events) == [("change", before + 1)]
    assert average.used == len(kept)
    np.testing.assert_allclose(average.mean, kept.mean(axis=0))
    assert average.frame_sigma.mean() == pytest.approx(1, rel=0.05)


def test_change_in_noise_free_frames(feed):
    average, events = feed(np.repeat([[1.0, 2.0], [1.5, 2.0]], 20, axis=0))
    assert kinds(events) == [("change", 21)]
    np.testing.assert_array_equal(average.mean, [1.5, 2.0])


def test_forgetting_follows_an_admitted_change(noise, feed):
    frames = noise(200, 64)
    frames[100:] += 30
    average, events = feed(frames, adaptive=False, forgetting=0.9)
    assert kinds(events) == [("change", 101)]
    assert average.mean.mean() == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize("size", [0.4, 1, 3])
def test_change_within_the_noise_restarts_the_mean(noise, feed, size):
    frames = noise(600, 256)
    frames[205:] += size
    average, (event,) = feed(frames)
    assert event.kind == "change" and 200 <= event.frame <= 225
    np.testing.assert_allclose(average.mean, frames[event.frame - 1 :].mean(axis=0), atol=1e-6)
    assert average.variance.mean() == pytest.approx(1 / average.used, rel=0.05)


def test_slight_change_is_still_reported(noise, feed):
    frames = noise(1500, 16)
    frames[400:] += 0.3
    event = feed(frames)[1][0]
    assert event.kind == "change" and abs(event.frame - 400) < 100


def test_target_that_moves_and_comes_to_rest_is_picked_up(noise, feed):
    frames = noise(700, 64) + 30 * np.clip(np.arange(700)[:, None] / 100 - 2, 0, 1)
    average, events = feed(frames)
    assert events[-1].kind == "change"
    assert average.mean.mean() == pytest.approx(30, abs=0.05)


@pytest.mark.parametrize("forgetting", [1.0, 0.95])
def test_restored_average_continues_bit_for_bit(noise, forgetting):
    frames = noise(300, 24, rho=0.5)
    frames[[1, 30]] += 80
    frames[50:] += 60
    frames[100:] += 0.2 * np.arange(200)[:, None]
    frames[::7, 3] = np.nan

    def fresh():
        return FrameAverage(24, NoiseOptions(forgetting=forgetting), 0.1, adaptive=True)

    straight, resumed, seen = fresh(), fresh(), set()
    for frame in frames:
        state, resumed = resumed.state(), fresh()
        resumed.restore(state)
        events = straight.add(frame)
        assert resumed.add(frame) == events
        seen |= {event.kind for event in events}
        np.testing.assert_array_equal(resumed.mean, straight.mean)
        np.testing.assert_array_equal(resumed.variance, straight.variance)
    assert {"spike", "change", "noise"} <= seen


def test_state_is_numeric_and_does_not_grow(noise, feed):
    short, long = (feed(noise(count, 100))[0].state() for count in (1, 500))
    assert all(array.dtype.kind in "fiu" for array in long.values())
    assert sum(a.nbytes for a in short.values()) == sum(a.nbytes for a in long.values()) < 70_000


def test_state_of_another_size_is_refused(noise, feed):
    with pytest.raises(InputError, match="do not fit"):
        FrameAverage(5, NoiseOptions(), None, adaptive=True).restore(feed(noise(3, 4))[0].state())
