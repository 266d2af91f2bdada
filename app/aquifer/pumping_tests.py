"""An aquifer that is known from the logs of transient pumping tests."""

import csv
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from scipy.spatial import KDTree

from dirgnm.adjoint.backends import operator_of
from dirgnm.aquifer import extent
from dirgnm.aquifer.arrivals import Logs, Lookout
from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.campaign import Campaign, read_campaign
from dirgnm.aquifer.near_field import NearField
from dirgnm.aquifer.theis import Uniform, fit_uniform
from dirgnm.case.schema import Case
from dirgnm.core.calibration import Calibration
from dirgnm.core.stated import Latest
from dirgnm.core.tracked import Tracked
from dirgnm.data.atomic import replacing
from dirgnm.data.names import guarded, listing
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain, node_coordinates
from dirgnm.forward_models.model import Setting
from dirgnm.forward_models.pumping import Pumping
from dirgnm.numerics.parallel import on_root, total
from dirgnm.priors.joint import Normal
from dirgnm.priors.penalty import Penalty
from dirgnm.problem import formulas, parts
from dirgnm.problem.channels import Channels
from dirgnm.problem.problem import Problem
from dirgnm.problem.source import Source

MOST_DRAWN = 300  # readings of one log


class PumpingTests(Problem):
    SIMULATED_SUFFIXES = (".csv",)
    model: Pumping

    @classmethod
    def readiness(cls, case: Case) -> Callable[[], bool]:
        lookout = Lookout(case)
        return lambda: bool(lookout.look() or lookout.idle)

    @cached_property
    def campaign(self) -> Campaign:
        return on_root(self.comm, lambda: read_campaign(self.case, final=self.follow is None))

    @cached_property
    def _first_wells(self) -> np.ndarray:
        """The mesh and the prior stay those of the run's start."""
        return self.campaign.site.points

    def build_domain(self, refinement: float = 1) -> Domain:
        return extent.build_domain(self.case, self.comm, self._first_wells, refinement)

    def place_sensors(self) -> None:
        return None

    def build_model(self, domain: Domain) -> Pumping:
        setting = Setting(domain, self.case.model.degree or 2)
        return Pumping(setting, self.campaign.site.points, extent.rivers(self.case, domain))

    @property
    def window(self) -> tuple[np.ndarray, np.ndarray]:
        return extent.window(self.case, self._first_wells, self.bounds)

    @cached_property
    def penalty(self) -> Penalty:
        distances = KDTree(self._first_wells).query(self.nodes)[0]
        return parts.open_ground(self.case, self.space, [extent.spacing(self._first_wells)] * 2, distances)

    def further_unknowns(self) -> list[tuple[Any, Penalty]]:
        if self.case.aquifer.storativity == "field":
            return [(fd.Function(self.space, name="storativity"), self.penalty)]
        number = fd.Function(fd.FunctionSpace(self.domain.mesh, "R", 0), name="storativity")
        return [(number, Normal(parts.LEVEL * self.case.prior.variance**0.5))]

    def settle(self) -> None:
        _ = self.channels

    @cached_property
    def channels(self) -> Channels:
        """Taking them also fits the uniform aquifer, and tells the model what to read."""
        self.binned, stated = Binned(self.campaign, self.case), self._stated
        self.uniform, self._turned = fit_uniform(self.binned) if self.binned.measured else stated, False
        if self.uniform.sign < 0:
            turned = replace(self.campaign, factors=-self.campaign.factors)
            self.binned, self._turned = Binned(turned, self.case), True
        if self.case.calibration.background is False:
            self.uniform = self.uniform._replace(transmissivity=stated.transmissivity)
        if self.case.aquifer.log_storativity is not None and self.case.calibration.background is False:
            self.uniform = self.uniform._replace(storativity=stated.storativity)
        self._ask(self.model, self._near_field)
        for operator in {self.operator, self.assembled}:
            operator.refresh()
        defining = self.binned.frame, self.binned.per_channel.data.astype(np.float32), self._first_wells
        digest = hashlib.sha256(b"".join(each.tobytes() for each in defining))
        return Channels(len(self.binned.frame), mark=digest.hexdigest())

    @property
    def _stated(self) -> Uniform:
        at_wells = formulas.at_points(self.case.prior.mean, self._first_wells, self.comm, "prior.mean")
        return Uniform(float(at_wells.mean()), self.case.aquifer.log_storativity or 0.0)

    @cached_property
    def _near_field(self) -> NearField:
        return NearField(self.model.space, self.case.solver.linear)

    def _ask(self, model: Pumping, near_field: NearField) -> None:
        binned, site = self.binned, self.campaign.site
        if not np.array_equal(model.points, site.points):
            model.place(site.points)
        pumped, which = np.unique(binned.ends[:, 0], return_inverse=True)
        given = (
            site.points[pumped],
            site.radii[pumped],
            model.sources.matrix[pumped].toarray(),
            site.points,
            model.sources,
        )
        slowness = np.exp(self.uniform.storativity - self.uniform.transmissivity)
        near = [near_field.missed(*given, shift * slowness)[which, binned.ends[:, 1]] for shift in binned.shifts]
        model.ask(binned.shifts, binned.ends, binned.per_channel, np.array(near))

    @property
    def reference(self) -> None:
        if self.case.data.reference or self.case.data.reference_frames:
            raise InputError("pumping tests need no reference: readings before the start give the level at rest")

    def stream(self) -> Tracked | Latest:
        if not self.binned.measured and self.case.data.paths:
            raise InputError(f"{self.case.data.paths[0]} has times but no drawdown, head or depth")
        return Latest(self.binned.errors) if self.binned.measured else super().stream()

    def arrivals(self, follow: bool) -> Source:
        return Logs(self.case, self.comm, follow, self._take)

    def _take(self, campaign: Campaign | None) -> tuple[np.ndarray, str]:
        before = self.channels
        if campaign and not campaign.equals(self.campaign) and np.isfinite(campaign.values).any():
            self.campaign = campaign
            del self.channels
        mark = self.channels.mark
        if mark == before.mark:
            self.channels = before
        return self.binned.frame, mark

    @property
    def start(self) -> np.ndarray:
        shifted = self.mean + self.uniform.transmissivity - self._stated.transmissivity
        return np.r_[shifted, np.full(len(self.operator.unknowns.start) - len(shifted), self.uniform.storativity)]

    @property
    def remarks(self) -> list[str]:
        turned = "The sign of the values or of the rates was turned, so that pumping lowers the water."
        others = listing(self.campaign.passed_over)
        return [turned] * self._turned + [f"The columns {others} name no sensor, and were passed over."] * bool(others)

    def calibrate(self, frame: np.ndarray) -> Calibration:
        names = [self.campaign.site.names[well] for well in self.binned.losing_wells]
        facts: dict[str, Any] = {f"uniform_log_{name}": getattr(self.uniform, name) for name in Uniform._fields[:2]}
        facts |= {"losing_wells": names} if names else {}
        warnings = extent.too_small(self.case, self.campaign, self.uniform, self.bounds)
        warnings += tuple(map(self._about_the_slip, self.binned.slips))
        nuisances = self.binned.nuisances if self.binned.measured else {}
        return Calibration(self.start, nuisances=nuisances, facts=facts, warnings=warnings, remarks=tuple(self.remarks))

    def _about_the_slip(self, rows: np.ndarray) -> str:
        test, well, time = (column[rows[0]] for column in self._named_rows().values())
        return (
            f"The log of {well}{f' in test {test}' * bool(test)} jumps at {time:g} s, as when a logger slips or "
            "a change of rate is not listed. The jump was fitted apart from the aquifer."
        )

    def findings(self, values: np.ndarray) -> dict[str, Any]:
        """Of a field, its mean at the wells."""
        own = values[self.operator.unknowns.slices[1]]
        if self.case.aquifer.storativity == "number":
            return {"log_storativity": float(total(self.comm, own.sum()))}
        return {"log_storativity": float(self.assembled.at_points(own).mean())}

    def further_fields(self, values: np.ndarray) -> dict[str, np.ndarray]:
        is_field = self.case.aquifer.storativity == "field"
        return {"log_storativity": values[self.operator.unknowns.slices[1]]} if is_field else {}

    def as_read(self, frame: np.ndarray, values: np.ndarray, drift: Callable[[], dict[str, Any]]) -> np.ndarray:
        binned, operator, estimates = self.binned, self.assembled, drift()
        operator.evaluate(values)
        drawdowns = binned.per_reading @ self.model.completed(operator.responses, operator.local)
        for name in binned.shapes.keys() & estimates.keys():
            drawdowns += np.atleast_1d(estimates[name]) @ binned.shapes[name]
        levels = np.nan_to_num(binned.campaign.static_levels)
        return (drawdowns / binned.campaign.factors + levels) * self.case.data.scale

    def channel_table(self) -> dict[str, Any]:
        return {"channel": np.arange(self.channels.size) + 1}

    def fit_rows(self, table: dict[str, Any]) -> dict[str, Any]:
        campaign = self.campaign
        rows = {
            name: column if name == "predicted" else np.asarray(column)[self.binned.bins]
            for name, column in table.items()
        }
        if self.binned.measured:
            rows["observed"], rows["used"] = campaign.values, rows["used"] * np.isfinite(campaign.values)
            rows["sigma"] = self.binned.errors[self.binned.bins] / np.abs(campaign.factors)
        return {"channel": rows["channel"], **self._named_rows()} | rows

    def _named_rows(self) -> dict[str, Any]:
        campaign = self.campaign
        tests, wells = np.array(campaign.names)[campaign.tests], np.array(campaign.site.names)[campaign.wells]
        return {"experiment": tests, "sensor": wells, "time": campaign.times}

    def markers(self) -> dict[str, np.ndarray]:
        site, pumped = self.campaign.site, {pump.well for pumps in self.campaign.pumps for pump in pumps}
        return {"sensors": site.points[: site.sensors], "wells": site.points[sorted(pumped)]} | extent.lines(
            self.case, 10 * np.ptp(self.window, axis=0).max()
        )

    def details(self, weights: np.ndarray, fit: dict[str, Any]) -> dict[str, np.ndarray]:
        """`logs` has rows of test, well, time, and the measured and the predicted drawdown."""
        campaign, drawn = self.binned.campaign, []
        for _, _, rows in campaign.logs():
            places = np.r_[np.geomspace(1, len(rows), MOST_DRAWN // 2), np.linspace(1, len(rows), MOST_DRAWN // 2)]
            drawn.append(rows[np.unique(np.rint(places).astype(int)) - 1])
        columns = (
            campaign.tests,
            campaign.wells,
            campaign.times,
            *(replace(campaign, values=fit[name]).drawdowns for name in ("observed", "predicted")),
        )
        logs = np.column_stack(columns)[np.concatenate(drawn)]
        return {"logs": logs, "test_names": np.array(campaign.names), "well_names": np.array(campaign.site.names)}

    def exact_frame(self, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if self.case.aquifer.log_storativity is None:
            raise InputError("simulated pumping tests need aquifer.log_storativity")
        self.settle()
        model = self.build_model(self.build_domain(self.case.truth.refinement))
        self._ask(model, NearField(model.space, self.case.solver.linear))
        places, starts = node_coordinates(model.cells), [fd.Function(model.cells) for _ in range(2)]
        values = np.r_[field(places), np.full(len(places), self.case.aquifer.log_storativity)]
        return operator_of(model, starts, "auto", self.case.solver.linear).evaluate(values)

    def write_frames(self, path: Path, frames: Iterator[np.ndarray], count: int) -> str:
        """One log, whatever the count."""
        table = self._named_rows() | {"drawdown": next(frames)[self.binned.bins]}
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            rows = zip(*(column.tolist() for column in table.values()), strict=True)
            csv.writer(file, lineterminator="\n").writerows(
                [table, *((*map(guarded, row[:2]), *row[2:]) for row in rows)]
            )
        return f"{self.channels.size} readings"

    @contextmanager
    def sampled(self) -> Iterator[Any]:
        """One pair of wells, at two shifts."""
        whole, shifts = self.model, self.binned.shifts[[0, len(self.binned.shifts) // 2]]
        self.model = Pumping(whole.setting, whole.points[self.binned.ends[0]], extent.rivers(self.case, self.domain))
        self.model.ask(shifts, np.array([[0, 1]]), sparse.csr_array([[1.0, 2], [0, 1]]), np.full((2, 1), 0.1))
        try:
            yield self.differentiated("assembled")
        finally:
            self.model = whole
