"""The drawdowns of a `Scenario` in the fitted aquifer, with their intervals.

Each kind is a uniform aquifer, to whose modes the fitted ground adds what it does in the fit itself. The fields' errors
enter to first order.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dirgnm.aquifer import spans
from dirgnm.aquifer.fitted_ground import FittedGround
from dirgnm.aquifer.scenario import Scenario
from dirgnm.aquifer.timeline import has_slugs
from dirgnm.forward_models.laplace import Shifts, StepResponse, least_decay
from dirgnm.forward_models.uniform_aquifer import UniformAquifer
from dirgnm.results.patterns import DEVIATIONS

SHORTEST = 1e-8  # of the last time: what comes sooner after a change of rate is not resolved


class Drawdowns:
    """Those of a `scenario` in the wells that are `read`. Arrays are `[time, well that is read]`."""

    def __init__(self, scenario: Scenario, read: list[int]) -> None:
        self.scenario, self.read, self._times = scenario, read, scenario.times - scenario.start
        fitted, pumps, wells = scenario.fitted, scenario.pumps, scenario.wells()
        used = [*read, *(pump.well for pump in pumps)]  # the ground is solved for at these
        self._ends = [np.array([(pump.well, well) for well in (*read, pump.well)]) for pump in pumps]
        self._columns = [[*range(len(read)), len(read) + k] for k in range(len(pumps))]
        casings = {f"casing_radius:{pump.well}": scenario.site.casings[pump.well] for pump in pumps}
        casings = {name: radius for name, radius in casings.items() if np.isfinite(radius)}
        self.kinds = [  # a fitted casing outranks a stated one, and the values keep the order of their covariance
            (UniformAquifer(wells, {**kind.values, **casings, **kind.values}), kind.covariance) for kind in fitted.kinds
        ]
        elapsed = self._times[:, None] - np.concatenate([pump.starts for pump in pumps])
        first, last = max(elapsed[elapsed > 0].min(), SHORTEST * self._times[-1]), self._times[-1]
        response = StepResponse(first, last, has_slugs(pumps))
        self._shifts, self._steps = response.shifts, [response.weights(self._times, *pump[1:]) for pump in pumps]
        reaches = np.array([each.reach(self._shifts) for each, _ in self.kinds])
        least = max(reaches.min(), least_decay(fitted.nodes))
        self._grid = Shifts(least, max(reaches.max(), 3 * least))
        own = replace(wells, points=wells.points[used], radii=wells.radii[used])
        self._solve(FittedGround(fitted, own, list(range(len(read), len(used)))))

    def _solve(self, ground: FittedGround) -> None:
        """Find what the ground adds to each pump's responses, and the drawdowns' `_changes` in each direction."""
        gains, added = list(map(self._gains, self._ends, self._steps)), []
        self._changes = np.zeros((len(self.scenario.fitted.directions), len(self._times), len(self.read)))
        for index, decay in enumerate(self._grid.shifts):
            responses = ground.added(decay)
            added.append(responses[:, 0].copy())
            for gain, changes in zip(gains, responses[:, 1:, None, : len(self.read)], strict=True):
                self._changes += gain[:, :-1, index] * changes
        self._added = [np.array(added)[:, k, columns] for k, columns in enumerate(self._columns)]

    def _gains(self, ends: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`[time, pair, k²]`: the derivatives of the drawdowns by what the ground adds, for the first kind."""
        aquifer = self.kinds[0][0]
        modes = aquifer.modes(self._shifts, ends)
        divisor = aquifer.casings(self._shifts, ends).divisor(aquifer.without_casings(modes, ends))
        decays, weights = aquifer.with_image(modes)
        by_shift = weights.transpose(0, 2, 1) @ self._grid.interpolation(decays) / divisor[..., None]
        return np.tensordot(steps, by_shift, 1) / aquifer.values["transmissivity"]

    @property
    def radius(self) -> float:
        """How far the first kind's cones have spread by the last time."""
        return 2 / np.sqrt(self.kinds[0][0].modes(1 / self._times[-1:], self._ends[0][-1:]).decays.min())

    def of(self, aquifer: UniformAquifer) -> np.ndarray:
        """Return the drawdowns of one kind on the fitted ground, without the wells' losses."""
        found = np.zeros((len(self._times), len(self.read)))
        for steps, ends, added in zip(self._steps, self._ends, self._added, strict=True):
            found += steps @ aquifer.responses(self._shifts, ends, partial(self._interpolated, added))[:, :-1]
        return found

    def _interpolated(self, added: np.ndarray, decays: np.ndarray) -> np.ndarray:
        return self._grid.interpolation(decays) @ added

    def intervals(self) -> dict[str, np.ndarray]:
        """Return `value`, `low`, `high` and `seen`. In a pumped well they hold its loss."""
        fitted, pumps = self.scenario.fitted, self.scenario.pumps
        values, spreads = spans.of_kinds(self.kinds, self.of)
        changes, losses = self._changes.copy(), np.zeros((2, *values[0].shape))
        for pump in (pump for pump in pumps if pump.well in self.read):
            column, rates, logged = self.read.index(pump.well), pump.rate_at(self._times), None
            if pump.well in fitted.losing_wells:
                logged = fitted.logged_rates[index := fitted.losing_wells.index(pump.well)]
                shapes = np.array([rates / logged, rates * np.abs(rates) / logged**2])
                values[:, :, column] += fitted.losses[:, index] @ shapes
                changes[:, :, column] += fitted.loss_changes[:, :, index] @ shapes
            losses[:, :, column] = spans.further_losses(values[0, :, column], rates, logged)
        drawn, missed, whole = np.tensordot(fitted.weights, changes**2, 1).clip(0)
        hidden = fitted.reserve * np.clip(2 * missed - whole, 0, whole)
        of_fields = np.abs(changes[-1]) + DEVIATIONS * np.sqrt(drawn + hidden) if len(changes) else np.nan * drawn
        errors = spans.model_errors(values[0], fitted.model_error)
        below, above = spans.span(values, spreads, of_fields, errors, spans.room_of(values[0], pumps)) + losses
        value, low, high = np.clip([values[0], values[0] - below, values[0] + above], *spans.possible(pumps))
        with np.errstate(all="ignore"):
            return {"value": value, "low": low, "high": high, "seen": np.clip(1 - missed / whole, 0, 1)}
