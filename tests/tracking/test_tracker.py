"""The tracker on a linear model of its own, with no PDE."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from dirgnm.core.tracked import Tracked
from dirgnm.noise.options import NoiseOptions
from dirgnm.noise.windows import History

SIZE, MODES, SIGMA = 80, 40, 1e-3
SIGNAL = 0.7 ** np.arange(MODES)[:, None] * np.linalg.qr(np.random.default_rng(0).standard_normal((SIZE, MODES)))[0].T


def wandering(count, memory, seed=0):
    steps = np.random.default_rng(seed).standard_normal((count + 300, MODES))
    return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], steps, axis=0)[300:] @ SIGNAL


def noisy(clean, seed=1):
    return 1 + clean + SIGMA * np.random.default_rng(seed).standard_normal(clean.shape)


def fed(frames, times=None, stream=None):
    """The stream, and its data less 1 after each frame."""
    if stream is None:
        stream = Tracked()
        stream.reset(SIZE)
    found = []
    for index, frame in enumerate(frames):
        stream.add(frame, None if times is None else times[index])
        if stream.lacks_subspace():
            stream.set_signal_subspace(SIGNAL, np.ones(SIZE))
        found.append(stream.data()[0] - 1)
    return stream, np.array(found)


def error(found, clean):
    return np.sqrt(np.nanmean((found - clean) ** 2)) / SIGMA


STILL = np.tile(wandering(1, 0.5), (400, 1))


def test_a_still_target_gives_the_papers_mean():
    stream, found = fed(frames := noisy(STILL))
    assert not stream.moving and stream.caveats() == []
    np.testing.assert_allclose(found[-1], frames.mean(axis=0) - 1, atol=1e-12)


@pytest.mark.parametrize("fault", ["correlation", "drift", "walk", "spikes", "scaled frames", "uneven channels"])
@pytest.mark.parametrize("seed", range(3))
def test_faults_are_not_taken_for_motion(fault, seed):
    random, frames = np.random.default_rng(seed), noisy(STILL, seed)
    white = random.standard_normal(frames.shape)
    if fault == "correlation":
        frames += 3 * SIGMA * scipy.signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], white, axis=0)
    elif fault in ("drift", "walk"):
        frames += SIGMA * np.cumsum(0.03 * np.tile(white[0], (400, 1)) if fault == "drift" else 0.3 * white, axis=0)
    elif fault == "uneven channels":
        frames[:, ::5] += 30 * SIGMA * white[:, ::5]
    else:
        frames[50::70] += 100 * SIGMA * (np.eye(SIZE)[seed] if fault == "spikes" else 10 * STILL[0])
    assert not fed(frames)[0].moving


def test_motion_is_not_taken_for_noise():
    stream, found = fed(noisy(clean := wandering(300, 0.99)))
    assert np.median(stream.describe().sigma) == pytest.approx(SIGMA, rel=0.1)
    assert error(found[3:], clean[3:]) < 1
    assert [(event["kind"], event["frame"]) for event in stream.all_events()[0]] == [("change", 2)]


def test_after_a_jump_the_mean_begins_anew_at_once():
    clean = np.vstack([STILL[:100], -STILL[:200]])
    stream, found = fed(noisy(clean))
    assert error(found[100], clean[100]) < 1.2
    assert error(found[-1], clean[-1]) < 1.5 / np.sqrt(200)
    assert stream.describe().effective == pytest.approx(200, rel=0.4)


def test_spikes_and_blanks_in_motion_leave_no_trace():
    frames = noisy(clean := wandering(200, 0.99))
    frames[np.random.default_rng(0).random(frames.shape) < 0.1] = np.nan
    frames[100, 7], frames[150] = 5, np.random.default_rng(0).normal(1, 0.5, SIZE)
    frames[:60, 3] = frames[120:, 4] = np.nan
    stream, found = fed(frames)
    assert {101, 151} <= stream.distrusted() and len(stream.distrusted()) < 5
    assert error(np.delete(found - clean, 150, axis=0)[20:, 5:], 0) < 0.7
    variance = stream.data()[1]
    assert variance[4] > 100 * np.median(variance)


def test_a_gap_parts_the_frames_before_it_from_those_after():
    history = History(1)
    for time in [*range(1, 101), *range(1101, 1138)]:
        history.add(np.array([float(time > 100)]), np.ones(1), time)
    assert list(history.windows().lengths[-2:]) == [37, 137]
    frames, times = noisy(wandering(60, 0.999)), 0.05 * (np.arange(60) + 1000 * (np.arange(60) >= 50))
    with_gap, without = (
        fed(frames, each)[0].tracker.history.windows().lengths for each in (times, 0.05 * np.arange(60))
    )
    assert with_gap[-2] == 10 < without[-2]


@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(st.lists(st.integers(1, 50), min_size=1, max_size=200))
def test_windows_are_means_of_the_latest_frames(intervals):
    history, values = History(1), np.sin(np.arange(len(intervals)))
    for value, time in zip(values, np.cumsum(intervals), strict=True):
        history.add(np.array([value]), np.ones(1), time)
    windows = history.windows()
    assert windows.lengths[[0, -1]].tolist() == [1, len(values)] and len(history) < 4 * np.log2(sum(intervals) + 2)
    assert windows.means[:, 0] == pytest.approx([values[-int(n) :].mean() for n in windows.lengths])


def test_smoothing_lowers_the_error():
    frames = noisy(clean := np.vstack([STILL[:60], wandering(100, 0.9999)]))
    stream = Tracked()
    stream.reset(SIZE)
    stream.start_recording()
    forward = fed(frames, stream=stream)[1]
    stream.start_smoothing()
    stream.reset(SIZE)
    assert error(fed(frames, stream=stream)[1], clean) < 0.85 * error(forward, clean)


def test_a_restored_stream_goes_on_bit_for_bit():
    frames = noisy(wandering(80, 0.99))
    resumed = Tracked()
    resumed.reset(SIZE)
    resumed.restore(fed(frames[:50])[0].state())
    np.testing.assert_array_equal(fed(frames[50:], stream=resumed)[1], fed(frames)[1][50:])


@pytest.mark.parametrize("stream", [Tracked(adaptive=False), Tracked(options=NoiseOptions(track=False))])
def test_motion_that_is_not_followed_is_reported(stream):
    stream.reset(SIZE)
    fed(noisy(wandering(40, 0.9)), stream=stream)
    assert not stream.moving
    assert any("has moved" in caveat and "to follow it" in caveat for caveat in stream.caveats())
