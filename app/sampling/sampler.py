"""`Sampler`: makes draws in rounds, between which it can be stopped, stored and resumed on any number of ranks."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.errors import InputError, NumericalError, refuse_newer_format
from dirgnm.methods.laplace import Laplace
from dirgnm.methods.step import GaussNewton
from dirgnm.sampling.density import Density
from dirgnm.sampling.draws import Draws
from dirgnm.sampling.options import PosteriorOptions
from dirgnm.stateful import AtNodes, State

log = logging.getLogger("dirgnm")

VERSION = 1  # of the stored draws
SAME = 1e-3  # the relative difference up to which stored draws are taken for those of the present posterior


class SamplingStoppedError(Exception):
    """The work on a posterior was asked to stop. The draws of whole rounds are kept."""

    on_every_rank = True  # so `together` need not agree on it


@dataclass(frozen=True)
class Monitor:
    """How a run looks after the work on a posterior.

    Attributes:
        stopping: says whether to stop. All ranks of the communicator that it is given call it together.
        show: gets the phase, the draws that are done, their total, and a remark.
        say: gets a line for the user.
        interval: the seconds between checkpoints.
    """

    stopping: Callable[[Any], bool] = lambda _: False
    show: Callable[[str, int, int, str], None] = lambda *_: None
    say: Callable[[str], None] = log.info
    interval: float = 60.0

    def stop_if_asked(self, comm: Any) -> None:
        """Raise `SamplingStoppedError` on all ranks of `comm`, if `stopping` says so."""
        if self.stopping(comm):
            raise SamplingStoppedError


def require_draws(record: State, path: Path) -> None:
    """Raise an `InputError` unless the `record` of the file at `path` is that of draws which this release can read."""
    if "draws_version" not in record:
        raise InputError(f"{path} is damaged, or holds no draws of a posterior: delete it, or move it away")
    refuse_newer_format(path, record["draws_version"], VERSION)


class Sampler(ABC):
    """Draws x from the `Density` about the estimate of an `Estimator`. A draw depends on its number and the seed alone.

    Attributes:
        deviations, frames: the draws of x so far as this rank's values, and F of each.
        scores: a number for each draw that says how it went; its meaning is the subclass's.
    """

    def __init__(self, laplace: Laplace, estimator: Any, options: PosteriorOptions, monitor: Monitor) -> None:
        self.laplace, self.estimator, self.options, self.monitor = laplace, estimator, options, monitor
        self.comm, fit = estimator.comm, estimator.solver
        options.require_room(fit.operator.unknowns.count + self.comm.size * len(fit.frame), fit.options.memory)
        self._set(fit, options.scale or laplace.scale, laplace.target.errors.scale)
        self.deviations: list[np.ndarray] = []
        self.frames: list[np.ndarray] = []
        self.scores: list[float] = []

    def _set(self, fit: GaussNewton, scale: float, noise: float) -> None:
        target = self.laplace.target
        target = replace(target, errors=replace(target.errors, scale=noise))
        self.scale, self.density = scale, Density.of(fit, self.laplace.prior, scale, target)

    @abstractmethod
    def advance(self) -> None:
        """Make a round of draws and show that, or raise `SamplingStoppedError` on all ranks and change nothing."""

    @abstractmethod
    def diagnose(self, deviations: np.ndarray, frames: np.ndarray) -> tuple[dict[str, Any], str | None]:
        """Return figures on the finished draws for the summary, and why they cannot be trusted, if so."""

    def complete(self, save: Callable[[State], None] | None) -> Draws:
        """Make the draws that are missing. `save` gets the `state` now and then, when stopped, and at the end."""
        count, saved = self.options.count, time.monotonic()
        try:
            while len(self.frames) < count:
                self.advance()
                is_due = len(self.frames) >= count or time.monotonic() - saved >= self.monitor.interval
                if save and self.comm.bcast(is_due):
                    save(self.state())
                    saved = time.monotonic()
        except (SamplingStoppedError, NumericalError):
            if save:
                save(self.state())
            self.density.fit.put_back()
            raise
        self.density.fit.put_back()
        deviations, frames = np.array(self.deviations[:count]), np.array(self.frames[:count])
        figures, doubt = self.diagnose(deviations, frames)
        figures = {"method": self.options.method, "draws": count, "scale": self.scale, **figures}
        return Draws(self.laplace, deviations, frames, figures, doubt, reserved=self.options.scale is None)

    def _identity(self) -> dict[str, Any]:
        """What stored draws must share with the present ones."""
        density, options = self.density, self.options
        return {
            "settings": [options.method, options.seed, options.warmup],
            "scale": self.scale,
            "noise": density.target.errors.scale,
            "data": density.target.values,
            "weights": density.target.weighting.root / np.sqrt(density.target.variance),
            "prior_draw": AtNodes(self.laplace.prior.draw((0,))),
            "start": AtNodes(density.fit.field_at(np.zeros_like(density.fit.start))),
            "predicted": density.fit.frame,
        }

    def state(self) -> dict[str, Any]:
        """The draws so far, and what they are draws of."""
        fit, count = self.density.fit, len(self.frames)
        return {
            "draws_version": VERSION,
            **self._identity(),
            "deviations": AtNodes(np.reshape(self.deviations, (count, len(fit.start)))),
            "frames": np.reshape(self.frames, (count, len(fit.frame))),
            "scores": np.array(self.scores),
        }

    def resume(self, state: State, path: Path) -> None:
        """Go on from the `state` that was stored at `path`, unless that is of other data, settings or priors."""
        same = all(self._agrees(state[name], ours) for name, ours in self._identity().items())
        # A precise reading may change by many times its noise, and yet by a small share of itself.
        if same and self.density.target.misfit(state["data"]) ** 2 < self.density.target.variance:
            self._set(self.density.fit, state["scale"], state["noise"])
            self.restore(state)
            self.monitor.say(f"Going on from the {len(self.frames):,} draws in {path}.")
        else:
            self.monitor.say(f"The draws in {path} are of other data or settings, so they are made again.")

    def _agrees(self, stored: Any, ours: Any) -> bool:
        ours = ours.values if isinstance(ours, AtNodes) else ours
        if isinstance(ours, list) or np.shape(stored) != np.shape(ours):
            return isinstance(ours, list) and stored == ours
        squares = self.comm.allreduce(np.array([np.sum((stored - ours) ** 2), np.sum(np.square(ours))]))
        return bool(squares[0] <= SAME**2 * squares[1])

    def restore(self, state: State) -> None:
        """Take up a `state()` of the same posterior."""
        self.deviations, self.frames, self.scores = (list(state[name]) for name in ("deviations", "frames", "scores"))
