"""The frames that stand for the body at the prior's mean: files of their own, or a range of the data."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.data.selection import Selection
from dirgnm.data.stream import is_pipe, open_stream, read_frames
from dirgnm.errors import InputError
from dirgnm.noise.average import FrameAverage
from dirgnm.noise.running import RunningMean
from dirgnm.problem.channels import Channels

AT_REST = {"forgetting": 1.0, "on_change": "report", "on_drift": "report"}


@dataclass(frozen=True)
class Reference:
    mean: np.ndarray
    variance: np.ndarray | float  # of that mean; 0 where nothing is known of it
    noise: tuple[np.ndarray, int] | None = None  # the variance of one frame, if so many frames have shown it


def read_reference(case: Case, channels: Channels, interrupted: Callable[[], bool] | None) -> Reference | None:
    data = case.data
    if data.reference_frames:
        return _of_the_data(case, channels, interrupted)
    if not data.reference:
        return None
    average = FrameAverage(channels.size, case.noise.model_copy(update=AT_REST), data.sigma, adaptive=True)
    for path, options in data.reference_files:
        for frame in read_frames([path], channels.size, channels.names, options, channels.protocol):
            average.add(np.where(channels.used, frame, np.nan))
    if not np.isfinite(average.mean).any():
        raise InputError(f"the reference {data.reference_files[0][0]} holds no values")
    noise = (average.frame_sigma**2, average.used) if average.source == "frames" else None
    return Reference(average.mean, 0.0 if average.source == "default" else average.variance, noise)


def _of_the_data(case: Case, channels: Channels, interrupted: Callable[[], bool] | None) -> Reference:
    """The target may move in these frames. Their mean is the reference by definition, so only noise is its error."""
    average = FrameAverage(channels.size, case.noise.model_copy(update=AT_REST), case.data.sigma, adaptive=True)
    bends, recent = RunningMean(channels.size), deque[np.ndarray](maxlen=3)
    for frame in _chosen_frames(case, channels, interrupted):
        recent.append(np.where(channels.used, frame, np.nan))
        average.add(recent[-1])
        if len(recent) == 3:
            bends.add((recent[0] - 2 * recent[1] + recent[2]) ** 2 / 6)
    if not np.isfinite(average.mean).any():
        raise InputError("the frames of data.reference_frames hold no values")
    floor = (case.noise.model_error * np.nan_to_num(average.mean)) ** 2
    variance = np.fmin(average.variance, bends.mean / np.maximum(average.counts, 1) + floor)
    return Reference(average.mean, 0.0 if average.source == "default" else variance)


def _chosen_frames(case: Case, channels: Channels, interrupted: Callable[[], bool] | None) -> Iterator[np.ndarray]:
    data, chosen, number = case.data, Selection(case.data.reference_frames or ""), 0
    if not data.paths or any(map(is_pipe, data.paths)):
        raise InputError("data.reference_frames needs --data as files or folders, since those frames are read twice")
    if interrupted and math.isinf(chosen.last):
        raise InputError('under --follow, data.reference_frames needs a last frame, as in "1-20"')
    with closing(
        open_stream(data.paths, channels.size, channels.names, data, bool(interrupted), channels.protocol)
    ) as stream:
        arrived = time.monotonic()
        while number < chosen.last and not stream.finished:
            if (frame := stream.poll()) is not None:
                number, arrived = number + 1, time.monotonic()
                yield from [frame] if number in chosen else []
            elif interrupted and (interrupted() or time.monotonic() - arrived > (data.idle or math.inf)):
                stream.drain()
            else:
                time.sleep(0.005)
    if number < chosen.last < math.inf:
        raise InputError(f"data.reference_frames reaches to frame {chosen.last:.0f}, but the data have {number}")
