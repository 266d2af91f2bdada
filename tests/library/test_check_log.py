"""The record of a stream's failures."""

import json

import numpy as np

from dirgnm.core.checks import CheckLog, Criterion
from dirgnm.data.frame import Frame

CRITERIA = [Criterion("odd", lambda _: None, "None is odd."), Criterion("other", lambda _: None, "All is well.")]


def test_a_long_stream_keeps_its_first_and_last_failures_in_bounded_space():
    log, sizes = CheckLog(), []
    for number in range(1, 2001):
        log.begin_frame(Frame(np.zeros(1)), number)
        log.note("odd", {"first": "Withdrawn by the next step."})
        log.note("odd", {"": "It is odd."} if number % 2 else {})
        if number % 500 == 0:
            sizes.append(len(stored := json.dumps(log.state())))
            log = CheckLog()
            log.restore(json.loads(stored))
    odd, other = log.checks(CRITERIA, {})
    assert odd.frames == [*range(1, 100, 2), *range(1901, 2000, 2)]
    assert (odd.passed, odd.message) == (False, "In 1,000 frames from 1 to 1999: It is odd.")
    assert (other.passed, other.frames, other.message) == (True, [], "All is well.")
    assert sizes[-1] < 1.2 * sizes[0]
