"""The results of pumping tests as their logs have them: a row for each reading, by test, well and time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from dirgnm.aquifer import extent, parameters, spans, thinning
from dirgnm.aquifer.derivatives import derivatives
from dirgnm.aquifer.fitted import LOSSES
from dirgnm.aquifer.gathering import Gatherer
from dirgnm.aquifer.timeline import stage_starts
from dirgnm.data.names import listing
from dirgnm.methods.laplace import Laplace
from dirgnm.numerics.parallel import total
from dirgnm.problem.quantities import Quantities
from dirgnm.problem.uniform import UniformGround
from dirgnm.results.comparisons import misfits_by_place
from dirgnm.results.logs import sizes_of
from dirgnm.results.patterns import DEVIATIONS
from dirgnm.results.quantity import STORATIVITY, TRANSMISSIVITY, Quantity
from dirgnm.results.readings import deviations_in, places_to_draw

MOST_DRAWN = 300  # readings of one log
MOST_IN_SERIES = 250_000  # readings of all logs


class LogQuantities(Quantities):
    """The quantities of `PumpingTests`."""

    nuisance_unit, cumulative = "m", True
    _offsets: Any = 0  # what the latest `as_read` has added that is no drawdown: levels at rest, slips and backgrounds

    def markers(self) -> dict[str, np.ndarray]:
        """Return the loggers, the pumped wells, and rivers and barriers."""
        problem, campaign = self.problem, self.problem.campaign
        site, pumped = campaign.site, {pump.well for pumps in campaign.pumps for pump in pumps}
        found = extent.lines(problem.case, 10 * np.ptp(problem.window, axis=0).max())
        for kind, chosen in {"sensors": list(range(site.sensors)), "wells": sorted(pumped)}.items():
            found |= {kind: site.points[chosen], f"{kind}_names": np.array(site.names)[chosen]}
        return found

    def channel_table(self) -> dict[str, Any]:
        """Return the test, the well and the time of each reading."""
        campaign = self.problem.campaign
        tests = np.array(campaign.names, dtype=object)[campaign.tests]  # references, however long the names are
        wells = np.array(campaign.site.names, dtype=object)[campaign.wells]
        return {"channel": self.problem.binned.bins + 1, "experiment": tests, "sensor": wells, "time": campaign.times}

    def in_series(self, followed: bool) -> np.ndarray | slice:
        """Return all readings of finished logs of moderate size; else a choice that stays as the logs grow."""
        campaign = self.problem.binned.campaign
        if not followed and len(campaign.times) <= MOST_IN_SERIES:
            return slice(None)
        chosen = [
            rows[thinning.samples(campaign.times[rows], stage_starts(campaign.pumps[test]))]
            for test, _, rows in campaign.logs
        ]
        return np.sort(np.concatenate(chosen))

    def as_read(self, frame: np.ndarray, values: np.ndarray, drift: Callable[[], dict[str, Any]]) -> np.ndarray:
        """Return each reading in its log's own unit and datum, with the fitted losses, levels and slips."""
        problem, estimates = self.problem, drift()
        binned, operator = problem.binned, problem.assembled
        operator.evaluate(values)
        drawdowns = binned.drawdowns_of(problem.model.in_wells(operator.responses, operator.local))
        parts = {
            name: np.atleast_1d(estimates[name]) @ rows for name, rows in binned.shapes.items() if name in estimates
        }
        if (errors := binned.campaign.background) and "background" in estimates:
            parts["background"] = np.atleast_1d(estimates["background"]) @ errors.weights @ errors.shapes
        self._offsets = sum(part for name, part in parts.items() if name not in LOSSES)
        drawdowns += sum(parts.values())
        levels = np.nan_to_num(binned.campaign.static_levels)
        return (drawdowns / binned.campaign.factors + levels) * problem.case.data.scale

    def fit_rows(self, table: dict[str, Any]) -> dict[str, Any]:
        """Return a row for each reading, with what is known of its bin."""
        campaign, binned = self.problem.campaign, self.problem.binned
        of_bins = table.keys() - {"channel", "experiment", "sensor", "time", "predicted"}
        rows = {name: np.asarray(column)[binned.bins] if name in of_bins else column for name, column in table.items()}
        if binned.measured:
            rows["observed"], rows["used"] = campaign.values, rows["used"] * np.isfinite(campaign.values)
            rows["sigma"] = binned.errors[binned.bins] / np.abs(campaign.factors)
        if "below" in rows:
            reach = np.maximum(rows["below"], rows["above"]) * abs(self.problem.case.data.scale)
            sides = self._spans(replace(campaign, values=rows["predicted"]).drawdowns, reach)
            rows["below"], rows["above"] = np.where(campaign.factors > 0, sides, sides[::-1]) / np.abs(campaign.factors)
        return rows

    def _spans(self, drawdowns: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """How far below and above its predicted drawdown each new reading may lie, if its bin's mean may by `reach`."""
        problem, binned = self.problem, self.problem.binned
        campaign, blank = binned.campaign, np.isnan(binned.frame)[binned.bins] & binned.measured
        found = np.tile(np.hypot(reach, DEVIATIONS * binned.scatter), (2, 1))  # it scatters more than that mean
        if not blank.any():
            return found
        kinds = [(each.aquifer, each.covariance) for each in (problem.choice.taken, *problem.choice.rivals)]
        values, spreads = (each[:, binned.bins[blank]] for each in spans.of_kinds(kinds, problem.uniform_model.frame))
        share = problem.case.noise.model_error * problem.choice.excess
        errors = np.hypot(binned.scatter, spans.model_errors(drawdowns, share))
        room, losses = np.full(found.shape, np.inf), np.zeros(found.shape)
        for test, well, rows in campaign.logs:
            rows = rows[blank[rows]]
            for pump in (pump for pump in campaign.pumps[test] if pump.well == well):
                logged = binned.largest_rate(well) if well in binned.losing_wells else None
                losses[:, rows] = spans.further_losses(drawdowns[rows], pump.rate_at(campaign.times[rows]), logged)
            rows = rows[np.isnan(campaign.static_levels[rows])]  # a level may also err by its static one
            room[:, rows] = spans.room_of(drawdowns[rows], campaign.pumps[test])
        noise = DEVIATIONS * np.hypot(binned.scatter, binned.errors[binned.bins])[blank]  # which knows no bound
        sides = spans.span(values, spreads, reach[blank], errors[blank], room[:, blank])
        found[:, blank] = np.hypot(sides, np.where(np.isfinite(room[:, blank]), noise, 0)) + losses[:, blank]
        return found

    def deviations(self, fit: dict[str, Any]) -> np.ndarray:
        """Return each reading's, which scatters more than its bin's mean."""
        scatter = self.problem.binned.scatter / np.abs(self.problem.campaign.factors)
        return deviations_in(fit, np.hypot(fit["sigma"], scatter))

    def titles(self) -> dict[str, str]:
        """Return T and S by their letters, and each loss by its well."""
        wells = [self.problem.campaign.site.names[well] for well in self.problem.binned.losing_wells]
        return (
            {"transmissivity": "transmissivity T", "storativity": "storativity S"}
            | {
                f"{kind}_loss" + f"_{number}" * (len(wells) > 1): f"{kind} loss of {well}"
                for kind in ("well", "turbulent")
                for number, well in enumerate(wells, 1)
            }
            | {each.name: each.title for each in self._further_parameters()}
        )

    def completed(self, found: dict[str, Any]) -> dict[str, Any]:
        """Return T and S for all kinds that fit as well, then the kind's own parameters, then losses and levels."""
        if not self.problem.binned.measured:
            return found
        choice, names = self.problem.choice, ("transmissivity", "storativity")
        own = {name: (parameters.spanning(choice, name, found[name][0]), found[name][1]) for name in names}
        own |= {each.name: (each.interval, each.unit) for each in self._further_parameters()}
        return own | {name: each for name, each in found.items() if name not in own}

    def _further_parameters(self) -> list[parameters.Parameter]:
        problem = self.problem
        if not problem.binned.measured:
            return []
        return list(parameters.further_parameters(problem.choice, problem.binned, problem.case.aquifer))

    def fields(self, title: str | None) -> list[Quantity]:
        """Return the transmissivity and the storativity."""
        return [TRANSMISSIVITY, STORATIVITY]

    def uniform_ground(self) -> UniformGround:
        """Return the uniform aquifer of the chosen kind. Each well's logs are a group."""
        problem, binned = self.problem, self.problem.binned

        def uniform(levels: np.ndarray) -> np.ndarray:
            return problem.uniform_model.frame(problem.aquifer.with_levels(*np.exp(levels)))

        frame = None if problem.case.model.boundary or extent.is_given(problem.case) else uniform
        return UniformGround(binned.campaign.wells[binned.firsts], frame)

    def findings(self, values: np.ndarray) -> dict[str, Any]:
        """Return ln S; of a field, its mean at the wells."""
        problem = self.problem
        own = values[problem.operator.unknowns.slices[1]]
        if problem.case.aquifer.storativity == "number":
            return {"log_storativity": float(total(problem.comm, own.sum()))}
        return {"log_storativity": float(problem.assembled.at_points(own).mean())}

    def further_fields(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Return ln S, if it is a field."""
        is_field = self.problem.case.aquifer.storativity == "field"
        return {"log_storativity": values[self.problem.operator.unknowns.slices[1]]} if is_field else {}

    def details(self, weights: np.ndarray, fit: dict[str, Any]) -> dict[str, np.ndarray]:
        """Return what `logs_of` reads, each well's `misfits`, and sentences `on_the_kind`."""
        problem, campaign = self.problem, self.problem.binned.campaign
        curves = np.array([replace(campaign, values=fit[name]).drawdowns for name in ("observed", "predicted")])
        curves, drawn, slopes, sizes = -problem.pumping_sign * (curves - self._offsets), [], [], []
        for test, well, rows in campaign.logs:
            drawn.append(rows[places_to_draw(len(rows), MOST_DRAWN)])
            own = derivatives(campaign.times[rows], curves[:, rows], campaign.pumps[test])
            slopes.append(np.column_stack([np.tile([test, well], (len(own), 1)), own]))
            if len(rows := rows[np.isfinite(curves[0, rows])]):
                sizes.append([test, well, *sizes_of(*curves[:, rows])])
        columns, chosen = (campaign.tests, campaign.wells, campaign.times, *curves), np.concatenate(drawn)
        return {
            "logs": np.column_stack([column[chosen] for column in columns]),
            "derivatives": np.concatenate(slopes),
            "log_misfits": np.reshape(sizes, (-1, 4)),
            "misfits": misfits_by_place(campaign.wells, *curves),
            "test_names": np.array(campaign.names),
            "well_names": np.array(campaign.site.names),
            "on_the_kind": np.array(problem.on_the_kind, dtype=str),
        }

    def for_forecasts(
        self, values: np.ndarray, drift: Callable[[], dict[str, Any]], laplace: Laplace | None
    ) -> dict[str, np.ndarray]:
        """Return the stored `FittedAquifer`."""
        return self._gatherer.fitted(values, drift(), laplace).stored()

    @cached_property
    def _gatherer(self) -> Gatherer:
        return Gatherer(self.problem)

    def doubts(self, first: np.ndarray, latest: np.ndarray) -> list[str]:
        """Return warnings if blank rows far outlast the tests, or if the mesh is too coarse for their wells."""
        campaign, site = self.problem.campaign, self.problem.campaign.site
        found = spans.on_the_duration(campaign.times.max(), campaign.duration)
        planned = sorted({pump.well for pumps in campaign.pumps for pump in pumps} - {*campaign.pumped_wells})
        if planned and self.problem.binned.measured and (near := self._gatherer.unresolved(site.points[planned])).any():
            found.append(
                f"The mesh is coarse where {listing(site.names[well] for well in compress(planned, near))} would pump "
                "beside a river or a barrier, so blank rows nearby may be wrong. dirgnm forecast refines it there."
            )
        return found
