"""What must hold on any stream, however odd."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dirgnm.noise.average import FrameAverage
from dirgnm.noise.options import NoiseOptions

# Each stretch of the stream has a length, a level, a noise level and a share of missing values.
STRETCHES = st.tuples(
    st.integers(1, 25),
    st.sampled_from([0.0, 1.0, -1e-9, 1e12, 9.9e37]),
    st.sampled_from([0.0, 1e-12, 1.0, 1e6]),
    st.sampled_from([0.0, 0.0, 0.5, 0.95]),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    stretches=st.lists(STRETCHES, min_size=1, max_size=5),
    size=st.sampled_from([1, 2, 12]),
    sigma=st.sampled_from([None, 0.0, 0.1]),
    adaptive=st.booleans(),
    options=st.builds(
        NoiseOptions,
        relative=st.sampled_from([0.0, 0.01]),
        forgetting=st.sampled_from([1.0, 0.9, 1e-3]),
        screen=st.booleans(),
        change_frames=st.sampled_from([2, 5, 12]),
    ),
)
def test_variance_is_positive_and_finite_exactly_where_there_is_a_mean(stretches, size, sigma, adaptive, options):
    random, average = np.random.default_rng(0), FrameAverage(size, options, sigma, adaptive)
    assert np.isinf(average.variance).all()
    for length, level, noise, missing in stretches:
        for _ in range(length):
            average.add(np.where(random.random(size) < missing, np.nan, random.normal(level, noise, size)))
            variance = average.variance
            assert (variance > 0).all()
            assert (np.isfinite(variance) == np.isfinite(average.mean)).all()
            assert (np.isfinite(variance) == (average.counts > 0)).all()
            assert average.effective_frames - 1e-9 <= average.used <= average.frames
