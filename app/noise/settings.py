"""The statistical settings of the stream's algorithms. Those that a case may change are in `options.py`.

A setting that names no other source is empirical. `tests/noise` and `tests/tracking` hold the false alarms and the
detections that it must give. A deviance is −2 log likelihood.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScreeningSettings:
    """For the noise of one frame, and for the test of a frame against it."""

    warm_up: int = 8  # the first frames, which are judged against each other
    most_widening: float = 10.0  # of the spike limit, while the noise level is uncertain
    least_pooled_dof: float = 4  # below which a few channels give no noise level
    # Neighbouring differences of white noise have the correlation −½, so each is worth 1 / (1 + 2 · ¼) samples.
    dof_per_difference: float = 2 / 3
    agreement: float = 2.5  # in stated errors, between a survey and the mean; one normal value in 80 lies beyond


@dataclass(frozen=True)
class CorrelationSettings:
    """For the fit of white noise, AR(1) noise and drift. A price is the deviance that a further part must gain."""

    price_of_correlation: float = 9.0  # χ² with one degree of freedom exceeds it once in 370 times
    price_of_mixture: float = 6.0  # and this once in 70
    price_of_drift: float = 14.0  # and this once in 5,000
    long_memory: float = 0.981  # the lag-1 correlation beyond which AR(1) noise resembles a random walk
    price_of_long_memory: float = 25.0  # so that the walk gets the benefit of the doubt
    most_dof: float = 2000.0  # √(2 / ν) = 3 %: no octave is trusted more, or the short blocks alone would decide


@dataclass(frozen=True)
class LevelSettings:
    """For finding a new level in the batch means, and for holding the mean against drift."""

    least_batches: int = 16
    least_frames_before: int = 4
    least_frames_after: int = 8
    significance: float = 6.5  # standard deviations: a normal value lies beyond once in 10¹⁰ times
    explained_over_left: float = 10.0  # a step explains 3 to 5 times what it leaves of a linear or sinusoidal drift
    settled_over_left: float = 300.0  # a sinusoid that pauses at its crest reaches about 50
    least_frames_for_drift: int = 64
    drift_evidence: float = 30.0  # the deviance that drift must gain
    clear_rise: float = 2.0  # of the mean's squared error over its least, at which the mean is held


@dataclass(frozen=True)
class MotionSettings:
    """For telling motion from noise in the signal subspace, and for following it."""

    evidence: float = 30.0  # the deviance that shows motion; χ² with one degree of freedom exceeds it once in 2 · 10⁷
    significant: float = 6.0  # the deviance below which a difference holds no motion; χ² exceeds it once in 70
    rougher: float = 0.5  # the power of the modes' variances, for motion that is rougher than the prior
    price_of_rougher: float = 4.0  # the deviance that such motion must gain
    few_channels: int = 72  # below which the evidence saturates
    not_white: float = 10.0  # the variance, over white noise's, at which that is ruled out
    white_dof: float = 2  # the weight of the belief that noise is white; it matters where channels are few
    stated_dof: float = 2.0  # what a stated noise level is worth
    recorded_dof: float = 100  # what the noise level of a smoother's first pass is worth
    memory: float = 0.998  # of the noise's sums, from frame to frame: 500 frames
    least_measured: float = 1e-4  # the share of its weight that a channel keeps while it is only filled in
    fastest_rise: float = 4.0  # of the noise from one window to one twice as long: that of a steady drift
    wariness: float = 2.0  # the weight of a lag that shows in one mode: it is likelier to grow than to be chance


@dataclass(frozen=True)
class DriftSettings:
    """For telling the drift of a medium from a body's signal. Times are in seconds, and a frame counts at least one."""

    horizon: float = 3600  # in which uneven drift reaches its stated variance
    lately: float = 16  # a change within this time is held against what drift could do in it; a rest is no shorter
    lifeless: float = 64  # a rest that shows a tank: at 50 frames a second, a heart would have beaten
    sudden: float = 2  # the standard deviations of the level beyond which such a change is no drift
    evenness: float = 6  # the deviance that shows drift; simulated lungs gain up to 5 where noise hides their shape
    leeway: float = 10  # the factor on the instrument's own drift, so that a poor contact is not taken for a body


SCREENING, CORRELATION, CHANGE, MOTION = ScreeningSettings(), CorrelationSettings(), LevelSettings(), MotionSettings()
DRIFT = DriftSettings()
