"""What the stream did, what was done about it, and which key changes that."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Event:
    """Something that the stream did, with a message for the user."""

    kind: Literal["spike", "change", "drift", "noise"]
    frame: int
    """Counted from 1. For a change, the first frame known to show the new target."""
    message: str


def spike(frame: int) -> Event:
    """A whole frame was left out of the mean."""
    return Event(
        "spike",
        frame,
        f"Frame {frame} lies far outside the noise of the frames around it, and was left out. "
        "Raise noise.spike_threshold, or set noise.screen = false, to keep such frames.",
    )


def spike_in_motion(frame: int) -> Event:
    """Values of a frame were left out while the target moved."""
    return Event(
        "spike",
        frame,
        f"Frame {frame} has values that neither noise nor any motion explains, and they were left out. "
        "Raise noise.spike_threshold, or set noise.screen = false, to keep such values.",
    )


def motion(frame: int, *, followed: bool, adaptive: bool) -> Event:
    """The target has moved from `frame` on. `adaptive` decides which key the message suggests."""
    done = "Each estimate follows it, so the last one shows the end of the stream: series.h5 has them all."
    if not followed:
        keys = 'noise.track = true and noise.on_change = "restart"' if adaptive else 'method.schedule = "auto"'
        done = f"The estimate is of the mean of all frames, and blurs or loses it. Set {keys} to follow it."
    return Event("change", frame, f"The target has moved, as the frames show from frame {frame} on. {done}")


def wander(frame: int, ratio: float, channels: int) -> Event:
    """Readings of few `channels` wander `ratio` times as far as white noise would."""
    return Event(
        "drift",
        frame,
        f"The readings wander {ratio:.2g} times as far as their noise from frame to frame explains. With {channels} "
        "channels, that may be motion that cannot be told from drift, and the estimate is of their mean. "
        "If the target moves, set noise.forgetting below 1.",
    )


def change(frame: int, *, sudden: bool, restarted: bool, adaptive: bool, forgets: bool) -> Event:
    """The level has changed at `frame`; the flags say how, and what the mean does about it."""
    seen = f"at frame {frame}" if sudden else f"shortly before frame {frame}"
    if restarted:
        done = f'The mean was restarted from frame {frame}. Set noise.on_change = "report" to average across changes.'
    elif forgets:
        done = "The mean follows it at the pace that noise.forgetting sets."
    else:
        key = 'noise.on_change = "restart"' if adaptive else 'method.schedule = "auto"'
        done = (
            "The mean now mixes the old target with the new one. "
            f"Set {key} to restart it, or noise.forgetting below 1 to follow the target."
        )
    return Event("change", frame, f"The target or the instrument changed {seen}. {done}")


def slight_change(frame: int) -> Event:
    """The level has shifted too little to be told from drift."""
    return Event(
        "change",
        frame,
        f"The readings shifted slightly near frame {frame}, too little to tell a changed target from drift. "
        "The mean was not restarted. Set noise.forgetting below 1 to follow such shifts.",
    )


def drift(frame: int, best: int, *, held: bool, adaptive: bool, forgets: bool) -> Event:
    """Drift outweighs noise beyond the `best` number of frames; the flags say what the mean does about it."""
    if held:
        done = (
            f"The mean is held at its first {best}, and later frames are not used. Set noise.forgetting "
            'below 1 to follow the drift, or noise.on_drift = "report" to average on.'
        )
    elif forgets:
        done = "The mean follows it with a lag. Lower noise.forgetting to shorten the lag."
    else:
        key = 'noise.on_drift = "hold"' if adaptive else 'method.schedule = "auto"'
        done = (
            f"Further frames are still averaged, and make the mean worse. Set {key} to keep the best "
            "mean, or noise.forgetting below 1 to follow the drift."
        )
    frames = "one frame" if best == 1 else f"about {best} frames"
    return Event("drift", frame, f"The readings drift, and drift outweighs noise beyond {frames}. {done}")


def drift_ended(frame: int) -> Event:
    """A mean that was held against drift is released."""
    return Event(
        "drift",
        frame,
        "What looked like drift has averaged out, so the mean rests on all frames again. "
        'Set noise.on_drift = "report" never to hold it.',
    )


def contradiction(frame: int, ratio: float, signal: float, *, absolute: bool, adaptive: bool) -> Event:
    """The frames scatter `ratio` times as much as stated. Their RMS, `signal`, hints at a mix-up of units."""
    absolute_keys, relative_keys = "data.sigma", "noise.relative or noise.relative_to_max"
    # Taking a fraction for an absolute level, or the reverse, is wrong by the size of the signal.
    if 1 / 3 < (ratio / signal if absolute else ratio * signal) < 3:
        cause = (
            f"{absolute_keys} is absolute, in the data's unit; a relative level belongs in {relative_keys}."
            if absolute
            else f"{relative_keys} is a fraction of the signal; an absolute level belongs in {absolute_keys}."
        )
    elif ratio > 1:
        cause = (
            "The level must be that of one frame; the stated one would suit the mean of about "
            f"{ratio**2:,.0f} frames. Otherwise check its unit, and relative against absolute."
        )
    else:
        cause = (
            "If each frame is already a mean, state the noise of that mean. Otherwise check the unit, and "
            "relative against absolute. Error that does not average out belongs in noise.model_error."
        )
    done = (
        "The frames' own level is used."
        if adaptive
        else 'The stated level is kept; set method.schedule = "auto" to use the measured one.'
    )
    keys = absolute_keys if absolute else relative_keys
    return Event("noise", frame, f"The frames scatter {ratio:.3g} times as much as {keys} states. {cause} {done}")
