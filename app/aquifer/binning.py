"""A campaign as one frame. A channel is the mean of a log's readings in a short stretch of log time.

So each decade of a test weighs alike, however often the logger was read.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from scipy.ndimage import median_filter

from dirgnm.aquifer.campaign import Campaign, number_groups
from dirgnm.aquifer.static_levels import noise_of
from dirgnm.aquifer.thinning import interpolation
from dirgnm.aquifer.timeline import Pump, stage_starts
from dirgnm.case.schema import Case
from dirgnm.core.calibration import Nuisance
from dirgnm.forward_models.laplace import StepResponse

BINS_IN_A_DECADE = 4
SHORTEST = 1e-6  # of the last time: what comes sooner after a change shares one bin
LEAST_READINGS = 8  # of a log, to measure its noise from
CLEAR_JUMP, LEAST_JUMP, MOST_JUMPS = 8, 0.1, 3  # in deviations of the noise, and of the log's size; in a stage


class Binned:
    """Responses are flat `[shift, pair]`, for the wells `ends[pair]`. `per_channel` makes a frame of them."""

    models_casings = False

    def __init__(self, campaign: Campaign, case: Case) -> None:
        self.campaign, self._case, self._drawdowns = campaign, case, campaign.drawdowns
        known = np.isfinite(self._drawdowns)
        self.measured, stages, elapsed = bool(known.any()), np.empty(len(known), np.int32), np.empty(len(known))
        for test, pumps in enumerate(campaign.pumps):
            rows, starts = campaign.tests == test, stage_starts(pumps)
            stages[rows] = stage = np.searchsorted(starts, campaign.times[rows])
            elapsed[rows] = np.where(stage > 0, campaign.times[rows] - starts[stage - 1], np.inf)
        last, self._stages = campaign.times.max(), stages
        self._elapsed = elapsed = np.maximum(elapsed, SHORTEST * campaign.times[known | ~known.any()].max())
        self._response = StepResponse(elapsed.min(), last, campaign.has_slugs)
        decades = np.floor(BINS_IN_A_DECADE * np.log10(elapsed)) if self.measured else np.arange(len(known))
        self.firsts, self.bins = number_groups((decades, stages, campaign.wells, campaign.tests))
        counts = np.bincount(self.bins, known)
        shares = np.where(counts[self.bins] > 0, known, 1.0)
        self._counts = np.bincount(self.bins, shares)
        readings = np.arange(len(known), dtype=np.int32)
        self._mean = sparse.csr_array((shares / self._counts[self.bins], (self.bins, readings)))
        self.frame = np.where(counts > 0, self._mean @ np.nan_to_num(self._drawdowns), np.nan)
        self.ends, self._per_knot, self._from_knots = self._superposition()
        self.per_channel = sparse.csr_array(self._mean @ self._from_knots @ self._per_knot)

    @property
    def shifts(self) -> np.ndarray:
        """The Laplace shifts at which the responses are needed."""
        return self._response.shifts

    @property
    def mean_times(self) -> np.ndarray:
        """The mean time of each bin's readings."""
        return self._mean @ self.campaign.times

    def drawdowns_of(self, responses: np.ndarray) -> np.ndarray:
        """The drawdown at each reading, from the flat responses."""
        return self._from_knots @ (self._per_knot @ responses)

    def _superposition(self) -> tuple[np.ndarray, sparse.csr_array, sparse.csr_array]:
        """The pairs of wells, and the matrices from their responses to each log's knots, and on to the readings."""
        campaign, shifts, pairs, parts = self.campaign, self.shifts, dict[tuple[int, int], int](), []
        interpolations, count = [], 0
        for test, well, rows in campaign.logs:
            changes = np.unique(np.concatenate([pump.starts for pump in campaign.pumps[test]]))
            knots, matrix = interpolation(campaign.times[rows], changes)
            interpolations.append(matrix)
            for pump in campaign.pumps[test]:
                weights = self._response.weights(knots, pump.starts, pump.rates)
                parts.append((count + np.arange(len(knots)), pairs.setdefault((pump.well, well), len(pairs)), weights))
            count += len(knots)
        for well in campaign.pumped_wells:  # its own drawdown empties its casing
            pairs.setdefault((well, well), len(pairs))
        places = np.empty(len(self.bins), dtype=np.int32)
        places[np.concatenate([rows for _, _, rows in campaign.logs])] = np.arange(len(places))
        from_knots = sparse.csr_array(sparse.block_diag(interpolations, format="csr"))[places]
        rows = np.concatenate([own.repeat(len(shifts)) for own, _, _ in parts])
        columns = np.concatenate(
            [np.tile(np.arange(len(shifts)) * len(pairs) + pair, len(own)) for own, pair, _ in parts]
        )
        values = np.concatenate([weights.ravel() for _, _, weights in parts])
        shape = count, len(shifts) * len(pairs)
        return np.array(list(pairs)), sparse.csr_array((values, (rows, columns)), shape), from_knots

    @cached_property
    def _by_log(self) -> tuple[np.ndarray, np.ndarray]:
        """For each reading: the noise of its log, and the size of that log's drawdowns."""
        noise, sizes = np.full(len(self.bins), np.nan), np.zeros(len(self.bins))
        for _, _, rows in self.campaign.logs:
            if len(values := self._drawdowns[rows][np.isfinite(self._drawdowns[rows])]):
                sizes[rows] = np.sqrt(np.nanmean(self.frame[np.unique(self.bins[rows])] ** 2))
            if len(values) >= LEAST_READINGS and np.ptp(values):
                noise[rows] = noise_of(values)
        usual = np.nanmedian(noise) if np.isfinite(noise).any() else self._case.noise.default * sizes.max()
        stated = self._case.data.sigma
        noise = np.nan_to_num(noise, nan=usual) if stated is None else np.full_like(sizes, stated)
        return np.maximum(np.hypot(noise, self._case.noise.relative * sizes), 1e-6 * sizes.max() or 1e-9), sizes

    @property
    def noise_source(self) -> str:
        """Where the logs' noise comes from, as in the summary."""
        if self._case.data.sigma is not None or self._case.noise.relative:
            return "stated"
        counts = (np.isfinite(self._drawdowns[rows]).sum() for _, _, rows in self.campaign.logs)
        return "frames" if max(counts) >= LEAST_READINGS else "default"

    @property
    def errors(self) -> np.ndarray:
        """The `own_errors`; and the water that a pumped well's casing gives at first, unless the model has that."""
        return self.own_errors if self.models_casings else np.hypot(self.own_errors, self._from_casings)

    @cached_property
    def _from_casings(self) -> np.ndarray:
        sizes, campaign = self._by_log[1], self.campaign
        emptying = np.zeros(len(campaign.pumps))
        for test, pump, rows in self._in_pumped_wells():
            volume = np.pi * campaign.site.radii[pump.well] ** 2 * sizes[rows[0]]
            emptying[test] = max(emptying[test], volume / (np.abs(pump.rates).max() or np.inf))
        return self._mean @ np.minimum(emptying[campaign.tests] / self._elapsed, 1) * np.nan_to_num(self.frame)

    @cached_property
    def own_errors(self) -> np.ndarray:
        """The noise of each bin's mean, and the model's error."""
        (noise, sizes), campaign = self._by_log, self.campaign
        frame = np.nan_to_num(self.frame)
        tests, sizes = campaign.tests[self.firsts], sizes[self.firsts]
        # The size of a test's logs, but for the far larger ones in its pumped wells.
        usual = np.zeros(len(campaign.pumps))
        for test, pumps in enumerate(campaign.pumps):
            others = (tests == test) & ~np.isin(campaign.wells[self.firsts], [pump.well for pump in pumps])
            others &= np.isfinite(self.frame)
            usual[test] = np.median(sizes[others]) if others.any() else 0
        modelled = self._case.noise.model_error * np.hypot(frame, np.maximum(sizes, usual[tests])) / np.sqrt(2)
        return np.sqrt(noise[self.firsts] ** 2 / self._counts + modelled**2)

    @property
    def scatter(self) -> np.ndarray:
        """The standard deviation of each reading about the mean of its bin."""
        return self._by_log[0] * np.sqrt(1 - 1 / self._counts[self.bins]) if self.measured else np.zeros(len(self.bins))

    def _in_pumped_wells(self) -> Iterator[tuple[int, Pump, np.ndarray]]:
        for test, well, rows in self.campaign.logs:
            yield from ((test, pump, rows) for pump in self.campaign.pumps[test] if pump.well == well)

    @cached_property
    def losing_wells(self) -> list[int]:
        """Those that were logged while they pumped."""
        return sorted({pump.well for _, pump, rows in self._in_pumped_wells() if self._by_log[1][rows[0]]})

    @cached_property
    def slips(self) -> list[np.ndarray]:
        """For each lasting jump that no change of a rate explains, as when a logger has slipped: the later readings."""
        (noise, sizes), found = self._by_log, []
        for _, _, rows in self.campaign.logs:
            known = rows[np.isfinite(self._drawdowns[rows] + self._elapsed[rows])]
            for own in np.split(known, np.flatnonzero(np.diff(self._stages[known])) + 1):
                least = max(CLEAR_JUMP * noise[rows[0]], LEAST_JUMP * sizes[rows[0]])
                jumps = _jumps(np.log(self._elapsed[own]), self._drawdowns[own], least)
                found += [rows[self.campaign.times[rows] >= self.campaign.times[own[jump]]] for jump in jumps]
        return found

    @cached_property
    def shapes(self) -> dict[str, sparse.csr_array]:
        """`[unknown, reading]`: what a metre adds of a loss at the largest rate, a level at rest or a slip."""
        campaign, count = self.campaign, len(self.bins)
        rates = np.zeros((len(self.losing_wells), count))
        for _, pump, rows in self._in_pumped_wells():
            if pump.well in self.losing_wells:
                rates[self.losing_wells.index(pump.well), rows] = pump.rate_at(campaign.times[rows])
        rates /= np.reshape([self.largest_rate(well) for well in self.losing_wells], (-1, 1))
        stepped = np.any((rates != 0) & (np.abs(rates) < 0.9) & np.isfinite(self._drawdowns), axis=1, keepdims=True)
        found = {"well_loss": rates, **({"turbulent_loss": stepped * rates * np.abs(rates)} if stepped.any() else {})}
        levels = [rows for _, _, rows in campaign.logs if np.isfinite(campaign.static_levels[rows]).all()]
        if levels:
            members = np.concatenate(levels)
            places = np.repeat(np.arange(len(levels)), list(map(len, levels))), members
            found["level_at_rest"] = sparse.csr_array((np.ones(len(members)), places), (len(levels), count))
        if slips := self.slips:
            found["slip"] = sparse.vstack(
                [sparse.csr_array(np.isin(np.arange(count), rows)[None] * 1.0) for rows in slips]
            )
        return {name: sparse.csr_array(rows) for name, rows in found.items() if rows.shape[0]}

    def largest_rate(self, well: int) -> float:
        """That at which a well was logged, and at which its loss is stated."""
        times, known = self.campaign.times, np.isfinite(self._drawdowns)
        rates = [
            pump.rate_at(times[rows[known[rows]]]) for _, pump, rows in self._in_pumped_wells() if pump.well == well
        ]
        return float(np.abs(np.concatenate(rates)).max(initial=1e-300))

    def nuisances_of(self, has_casings: bool) -> dict[str, Nuisance]:
        """Those that go with an aquifer. If its wells have casings, their skins stand for their losses."""
        return {name: each for name, each in self.nuisances.items() if not (has_casings and name == "well_loss")}

    @cached_property
    def nuisances(self) -> dict[str, Nuisance]:
        """Any of those may be as large as the drawdowns. A log as a whole may also err by the model's error."""
        found, frame = {}, np.nan_to_num(self.frame)
        for name, shape in self.shapes.items():
            rows = (shape @ self._mean.T).toarray()
            spreads = (
                np.abs(frame * (rows != 0)).max(axis=1)
                if name.endswith("loss")
                else np.full(len(rows), np.abs(frame).max())
            )
            found[name] = Nuisance(spreads[:, None] * rows, spreads)
        if errors := self.campaign.background:
            found["background"] = Nuisance(errors.weights @ (errors.shapes @ self._mean.T), 1.0, reported=False)
        logs = (self.campaign.tests * len(self.campaign.site.points) + self.campaign.wells)[self.firsts]
        gains = self._case.noise.model_error * frame * (logs == np.unique(logs)[:, None])
        return found | {"gain": Nuisance(gains, predicted=False)}


def _jumps(times: np.ndarray, values: np.ndarray, least: float) -> np.ndarray:
    """The first reading after each. A spike is none, since it comes back."""
    if len(values) < 12:
        return np.zeros(0, dtype=int)
    steps, lengths = np.diff(values), np.maximum(np.diff(times), 1e-12)
    excess = steps - median_filter(steps / lengths, 7, mode="mirror") * lengths
    lasting = np.minimum(np.abs(excess), np.abs(np.convolve(excess, np.ones(5), "same")))
    lasting[:3] = lasting[-2:] = 0
    largest = np.argsort(-lasting)[:MOST_JUMPS]
    return np.sort(largest[lasting[largest] > least]) + 1
