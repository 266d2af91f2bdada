import numpy as np
import pytest
from scipy.signal import lfilter

from dirgnm.noise.average import FrameAverage
from dirgnm.noise.options import NoiseOptions


@pytest.fixture
def noise():
    """Stationary AR(1) frames of unit variance, of which the share `common` is the same in all channels."""

    def draw(frames, channels, rho=0.0, common=0.0, seed=0):
        random, length = np.random.default_rng(seed), frames + 200
        shocks = np.sqrt(1 - common) * random.standard_normal((length, channels))
        shocks += np.sqrt(common) * random.standard_normal((length, 1))
        return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)[200:]

    return draw


@pytest.fixture
def feed():
    """Average the frames; return the average and all its events."""

    def run(frames, sigma=None, adaptive=True, **options):
        average = FrameAverage(frames.shape[1], NoiseOptions(**options), sigma, adaptive)
        events = [event for frame in frames for event in average.add(frame)]
        return average, events + average.unreported()

    return run
