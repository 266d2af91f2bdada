"""A run's intervals: renewed as often as a share of its time allows, and always at its end."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from dirgnm.core.held_results import as_records
from dirgnm.inversion import Inversion
from dirgnm.methods.laplace import Laplace
from dirgnm.methods.linear_problem import Snapshot, snapshot_of
from dirgnm.methods.posterior import Interval
from dirgnm.problem.channels import Channels
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.sampling.draws import Draws
from dirgnm.stateful import AtNodes, State, under, within


@dataclass(frozen=True)
class Widths:
    """How far the limits lay from the estimate, which later estimates take over until there are new ones."""

    frame: int  # the frames that had come
    field: np.ndarray  # [below, above, std] × this rank's values of all unknowns
    channels: Channels
    readings: np.ndarray  # [below, above] × channels
    quantities: dict[str, dict[str, Any]]


class Uncertainty:
    """The intervals of an inversion's latest estimate. Every method is collective."""

    def __init__(self, inversion: Inversion) -> None:
        self._inversion, self._options = inversion, inversion.case.output
        self._started, self._spent, self._cost = time.monotonic(), 0.0, 0.0
        self._widths: Widths | None = None
        self._baseline: Snapshot | None = None
        self._patterns: ErrorPatterns | None = None
        self.draws: Any = None  # the final posterior, where it is not Laplace's
        inversion.case.posterior.require_room(inversion.unknowns.count, inversion.case.solver.memory)

    @property
    def frame(self) -> int:
        """The frames that had come when the intervals were last renewed; 0 if there are none."""
        return self._widths.frame if self._widths else 0

    def is_due(self) -> bool:
        """Return whether the intervals are old, and time allows renewing them; by this rank's clock alone."""
        inversion, options = self._inversion, self._options
        is_old = inversion.last is not None and inversion.last.frames == inversion.frames != self.frame
        needed = self._spent + 2 * self._cost  # with this renewal, and the one at the end
        share = options.uncertainty_share
        return options.uncertainty and is_old and (share == 1 or needed <= share * self._elapsed())

    def renew_if_due(self) -> None:
        """Renew the intervals, if rank 0 finds that due."""
        if self._options.uncertainty and self._inversion.comm.bcast(self.is_due()):
            started = time.monotonic()
            if posterior := self._inversion.laplace(solving=False):  # a clock must not cause solves
                self._take(posterior)
            self._cost = time.monotonic() - started
            self._spent += self._cost

    def note_baseline(self) -> None:
        """Keep the present estimate as the one that changes are counted from."""
        solver = self._inversion.solver
        self._baseline = snapshot_of(self._inversion.observed.target(), solver.frame, solver.deviation)

    def conclude(self) -> dict[str, np.ndarray]:
        """Renew the intervals whatever that takes. Return the samples and the limits of the change, as fields."""
        inversion, options, own = self._inversion, self._options, self._inversion.unknowns.slices[0]
        if not (posterior := self.draws or inversion.posterior() if options.uncertainty or options.samples else None):
            return {}
        fields = {f"sample_{n + 1}": posterior.draw_values(n, options.seed)[own] for n in range(options.samples)}
        if options.uncertainty:
            self._take(posterior)
            if self._baseline and inversion.frames > (inversion.problem.quantities.baseline or 0):
                _, low, high = posterior.change_since(self._baseline).band_values()
                fields |= {"change_low": low[own], "change_high": high[own]}
        return fields

    def first_field(self) -> Interval:
        """Return this rank's values of the first unknown with their limits, which are NaN while there are none."""
        values, own = self._inversion.values, self._inversion.unknowns.slices[0]
        below, above = self._widths.field[:2, own] if self._widths else (np.nan, np.nan)
        return Interval(values[own], values[own] - below, values[own] + above)

    def fields(self) -> dict[str, np.ndarray]:
        """Return `low`, `high` and `std` of the first unknown, and those of further fields under their names."""
        if self._widths is None:
            return {}
        inversion, (below, above, std) = self._inversion, self._widths.field
        estimate, found = inversion.values, {}
        for name, values in {"low": estimate - below, "high": estimate + above, "std": std}.items():
            found[name] = values[inversion.unknowns.slices[0]]
            further = inversion.problem.quantities.further_fields(values)
            found |= {f"{field}_{name}": each for field, each in further.items()}
        return found

    def new_patterns(self) -> ErrorPatterns | None:
        """Return the patterns of the errors, once after each renewal."""
        found, self._patterns = self._patterns, None
        return found

    def readings(self) -> np.ndarray | None:
        """Return how far below and above its prediction a new value of each channel may lie, in the data's unit."""
        widths = self._widths
        return widths.readings if widths and widths.channels is self._inversion.problem.channels else None

    def summary(self) -> dict[str, Any]:
        """Return the summary's `quantities`, and the frame that they are of."""
        found = {"quantities": self._widths.quantities if self._widths else {}, "intervals_frame": self.frame or None}
        return found | {"posterior": self.draws.figures if self.draws else {"method": "laplace"}}

    def state(self) -> dict[str, Any]:
        """Return the baseline, for a checkpoint."""
        if self._baseline is None:
            return {}
        return under("since", self._baseline._asdict() | {"deviation": AtNodes(self._baseline.deviation)})

    def restore(self, state: State) -> None:
        """Take up the baseline of a checkpoint, if it has one."""
        self._baseline = Snapshot(**stored) if (stored := within("since", state)) else None

    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    def _take(self, posterior: Laplace | Draws) -> None:
        inversion = self._inversion
        field = np.array([*_reach(posterior.band_values()), posterior.std_values()])
        readings = np.array(_reach(inversion.predictions(posterior)))
        quantities = as_records(inversion.quantities(posterior))
        if self._options.series:
            self._patterns = inversion.error_patterns(posterior.laplace if isinstance(posterior, Draws) else posterior)
        self._widths = Widths(inversion.frames, field, inversion.problem.channels, readings, quantities)


def _reach(interval: Interval) -> tuple[np.ndarray, np.ndarray]:
    return interval.value - interval.low, interval.high - interval.value
