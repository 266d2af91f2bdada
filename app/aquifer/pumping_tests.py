"""An aquifer that is known from the logs of transient pumping tests."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.backends import operator_of
from dirgnm.aquifer import checks, construction, extent, remarks, simulated
from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.campaign import Campaign
from dirgnm.aquifer.choice import Choice, Estimate, KindChooser
from dirgnm.aquifer.fitting import UniformModel
from dirgnm.aquifer.quantities import LogQuantities
from dirgnm.aquifer.reader import CampaignReader
from dirgnm.aquifer.theis import Uniform, fit_uniform
from dirgnm.aquifer.well_responses import WellResponses, sample_of
from dirgnm.case.schema import Case
from dirgnm.core.calibration import Calibration
from dirgnm.core.checks import Criterion
from dirgnm.core.stated import Latest
from dirgnm.core.tracked import Tracked
from dirgnm.data.frame import Frame
from dirgnm.data.request import IncompleteError
from dirgnm.data.writers import write_table
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain, node_coordinates
from dirgnm.forward_models.laplace import Shifts, least_decay
from dirgnm.forward_models.model import Setting
from dirgnm.forward_models.pumping import Pumping
from dirgnm.forward_models.uniform_aquifer import Boundaries, UniformAquifer, WellField, cone
from dirgnm.inbox.inbox import Inbox
from dirgnm.inbox.paths import data_or_scheme
from dirgnm.numerics.neighbours import search_tree
from dirgnm.numerics.parallel import total
from dirgnm.priors.joint import Normal
from dirgnm.priors.penalty import Penalty
from dirgnm.problem import formulas, parts
from dirgnm.problem.channels import Channels
from dirgnm.problem.problem import Problem
from dirgnm.stateful import State

SLOWEST_DECAY = 1e-14  # the least k² in 1/m² at which boundaries are solved for: a cone of 10,000 km


class PumpingTests(Problem):
    """Transient pumping tests. Its plan is the `Campaign` at the start, and each frame is a later one."""

    QUANTITIES = LogQuantities
    SIMULATED_SUFFIXES = (".csv",)
    model: Pumping
    _channels: Channels | None = None
    _about: UniformAquifer | None = None  # that for which the model reads the present bins
    _taken = ""  # the mark of the channels whose frame was given last
    _bounded: tuple[bytes, Boundaries] | None = None  # with the wells that they were solved for

    @classmethod
    def reader(cls, case: Case) -> CampaignReader:
        """Return the reader of logs."""
        return CampaignReader(case)

    @classmethod
    def make_plan(cls, case: Case, inbox: Inbox | None) -> Campaign:
        """Return all readings so far, or the times of a simulation's scheme."""
        if inbox is None:
            if not (paths := data_or_scheme(case.data.paths, case.aquifer.scheme)):
                raise InputError("give the logs with --data, or a table of tests, wells and times in aquifer.scheme")
            inbox = Inbox(paths, case.data, CampaignReader(case))
        campaign = next(inbox.so_far()).design
        if inbox.waits and not np.isfinite(campaign.values).any():
            raise IncompleteError(f"{case.data.paths[0]} has times but no drawdown, head or depth")
        return campaign

    @cached_property
    def campaign(self) -> Campaign:
        """The latest readings."""
        return self.plan

    def align(self, frame: Frame) -> Frame | None:
        """Return the binned drawdowns of a later campaign, whose bins replace the channels."""
        if (campaign := frame.design) is None:
            return frame
        before, earlier = self.channels, self.campaign
        if not campaign.equals(earlier) and np.isfinite(campaign.values).any():
            try:
                self.campaign = campaign
                del self.binned  # of a long log, two at once would take much memory
                self._configure()
            except InputError:
                self.campaign = earlier
                self._configure()
                raise
            finally:
                self._channels = before if self.channels.mark == before.mark else self._channels
        if self.channels.mark == self._taken:
            return None
        self._taken = self.channels.mark
        return replace(frame, values=self.binned.frame, errors=self.binned.errors, design=None)

    def rewind(self) -> None:
        """Forget which readings have been taken."""
        self._taken = ""

    def restore(self, checkpoint: State) -> bool:
        """Note which readings the checkpoint has seen."""
        self._taken = checkpoint.get("case/channels", "")
        return super().restore(checkpoint)

    @cached_property
    def _first_wells(self) -> np.ndarray:
        """The mesh and the prior stay those of the run's start."""
        return self.plan.fitted_points

    def build_domain(self, refinement: float = 1) -> Domain:
        """Return the mesh around the first wells."""
        return extent.build_domain(self.case, self.comm, self._first_wells, refinement)

    def place_sensors(self) -> None:
        """Return none, since the model places the campaign's wells itself."""
        return None

    def build_model(self, domain: Domain) -> Pumping:
        """Return the model of the campaign's wells on `domain`."""
        setting = Setting(domain, self.case.model.degree or 2)
        return Pumping(setting, self.campaign.site.points, extent.rivers(self.case, domain))

    @property
    def window(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of what pictures show."""
        return extent.window(self.case, self._first_wells, self.bounds)

    def build_penalty(self, case: Case) -> Penalty:
        """Return the prior of ln T, whose length grows away from the wells."""
        distances = search_tree(self._first_wells).query(self.nodes)[0]
        return parts.open_ground(case, self.space, [extent.spacing(self._first_wells)] * 2, distances)

    def further_unknowns(self) -> list[tuple[Any, Penalty]]:
        """Return ln S with its prior, as a field or as a number."""
        if self.case.aquifer.storativity == "field":
            return [(fd.Function(self.space, name="storativity"), self.penalty)]
        number = fd.Function(fd.FunctionSpace(self.domain.mesh, "R", 0), name="storativity")
        return [(number, Normal(parts.LEVEL * self.case.prior.variance**0.5))]

    def settle(self) -> None:
        """Bin the first readings."""
        if self._channels is None:
            self._configure()

    @property
    def channels(self) -> Channels:
        """The bins of the latest readings."""
        self.settle()
        assert self._channels
        return self._channels

    def _configure(self) -> None:
        """Bin the campaign, choose the uniform aquifer that fits it, and tell the model what to read."""
        self.binned, stated, self._turned = Binned(self.campaign, self.case), self._stated, False
        self._about = None
        site, options = self.campaign.site, self.case.aquifer
        layers, screens = construction.placed_screens(site.screens, site.names, options)
        main, depths = int(layers[self.campaign.pumps[0][0].well]), options.depths
        thickness = float(np.ptp(depths)) if len(depths) == 1 else None
        self._wells = WellField(site.points, site.radii, screens, layers, len(depths) or 1, main, thickness)
        if self.binned.measured:
            theis, sign = fit_uniform(self.binned, self._wells)
            if sign < 0:
                turned = replace(self.campaign, factors=-self.campaign.factors)
                self.binned, self._turned = Binned(turned, self.case), True
            self.uniform_model = UniformModel(self.binned, self._boundaries())
            self.choice = self._chooser.choose(self.uniform_model, self._wells, theis, self._scatter)
        else:
            self.uniform_model = UniformModel(self.binned)
            kind, aquifer = simulated.stated_aquifer(self.campaign, self._wells, options, stated)
            self.choice = Choice(Estimate(kind, aquifer, np.zeros((0, 0))))
        aquifer = self.choice.taken.aquifer
        if self.case.calibration.background is False:
            fixed = Uniform._fields[: 1 if options.log_storativity is None else 2]
            aquifer = aquifer.changed({name: np.exp(getattr(stated, name)) for name in fixed})
        self._take(aquifer)
        self.binned.models_casings = aquifer.has_casings
        with suppress(AttributeError):  # not made yet
            del self._finer
        defining = [self.binned.frame, self.binned.per_channel.data.astype(np.float32), self._first_wells]
        if not aquifer.is_theis:
            defining += [np.array(list(aquifer.values)), screens, layers, site.casings]
        digest = hashlib.sha256(b"".join(each.tobytes() for each in defining))
        self._channels = Channels(len(self.binned.frame), mark=digest.hexdigest())

    @cached_property
    def _chooser(self) -> KindChooser:
        return KindChooser(self.case.aquifer.kind, self.comm)

    def _take(self, aquifer: UniformAquifer) -> None:
        """Make `aquifer` the one about which the fields vary."""
        if self._about and aquifer.values == self._about.values:
            return
        self.aquifer = self._about = aquifer
        self.uniform = Uniform(*(float(np.log(aquifer.values[name])) for name in Uniform._fields))
        self._responses.read_bins(self.binned, aquifer)
        for operator in {self.operator, self.assembled}:
            operator.refresh()

    def _scatter(self, aquifer: UniformAquifer) -> np.ndarray:
        """J C Jᵀ: the covariance of the bins under the fields' prior, about `aquifer`."""
        self._take(aquifer)
        self.assembled.evaluate(self.start)
        jacobian, priors = (
            self.assembled.raw_jacobian(),
            self.penalties if self.penalty.quadratic else self.gaussian_priors(),
        )
        blocks = (np.ascontiguousarray(jacobian[:, own]) for own in self.assembled.unknowns.slices)
        return total(
            self.comm, sum(rows @ prior.covariance(rows).T for rows, prior in zip(blocks, priors, strict=True))
        )

    def _boundaries(self) -> Boundaries | None:
        """What the case's rivers and barriers add to a uniform aquifer's responses, from solves on the mesh."""
        if not (self.case.model.boundary or extent.is_given(self.case)):
            return None
        ends, site = self.binned.ends, self.campaign.site
        key = ends.tobytes() + site.points.tobytes() + site.radii.tobytes()
        if not self._bounded or self._bounded[0] != key:
            slowest = max(SLOWEST_DECAY, least_decay(np.array(self.bounds)))
            grid = Shifts(slowest, 100 / extent.spacing(self._first_wells) ** 2, per_decade=2)
            self._responses.read_responses(self.binned, grid.shifts)
            self.assembled.refresh()
            solved = self.assembled.evaluate(np.zeros_like(self.assembled.unknowns.start)).reshape(-1, len(ends))
            added = solved - cone(np.sqrt(grid.shifts)[:, None], self._wells.distances(ends))
            self._bounded = key, lambda decays: grid.interpolation(decays) @ added
        return self._bounded[1]

    @property
    def _stated(self) -> Uniform:
        at_wells = formulas.at_points(self.case.prior.mean, self._first_wells, self.comm, "prior.mean")
        return Uniform(float(at_wells.mean()), self.case.aquifer.log_storativity or 0.0)

    @cached_property
    def _responses(self) -> WellResponses:
        return WellResponses(self.model, self.case.solver.linear)

    @property
    def reference(self) -> None:
        """None, and a case that names one is refused."""
        if self.case.data.reference or self.case.data.reference_frames:
            raise InputError("pumping tests need no reference: readings before the start give the level at rest")

    def stream(self) -> Tracked | Latest:
        """Return the stream: the latest bins with their errors, or the mean of simulated frames."""
        if not self.binned.measured and self.case.data.paths:
            raise InputError(f"{self.case.data.paths[0]} has times but no drawdown, head or depth")
        return Latest(self.binned.errors) if self.binned.measured else super().stream()

    @property
    def start(self) -> np.ndarray:
        """The unknowns of the best uniform aquifer."""
        shifted = self.mean + self.uniform.transmissivity - self._stated.transmissivity
        return np.r_[shifted, np.full(len(self.operator.unknowns.start) - len(shifted), self.uniform.storativity)]

    @property
    def pumping_sign(self) -> int:
        """That of pumping in the table of rates: 1 if the model injects, and the logs were turned to suit it."""
        return 1 if self._turned and all(np.all(pump.rates <= 0) for pump in self.campaign.pumps[0]) else -1

    @property
    def on_the_kind(self) -> list[str]:
        """Sentences on the kind of aquifer that the logs show."""
        return remarks.on_the_kind(self.choice, self.case.aquifer.kind != "auto") if self.binned.measured else []

    @property
    def remarks(self) -> list[str]:
        """Sentences on how the logs were understood."""
        return [*self.on_the_kind, *remarks.on_the_logs(self.campaign, self._turned)]

    def calibrate(self, frame: np.ndarray) -> Calibration:
        """Return the uniform aquifer, and the losses, levels and slips that are fitted beside the fields."""
        names = [self.campaign.site.names[well] for well in self.binned.losing_wells]
        facts: dict[str, Any] = {f"uniform_log_{name}": value for name, value in self.uniform._asdict().items()}
        facts |= {"losing_wells": names} if names else {}
        warnings = extent.too_small(self.case, self.campaign, self.uniform, self.bounds)
        assumed = *remarks.on_the_slips(self.binned), *remarks.on_the_depths(self.campaign, self.case.aquifer)
        nuisances = self.binned.nuisances_of(self.aquifer.has_casings) if self.binned.measured else {}
        facts |= {"kind": self.choice.taken.kind, "other_kinds": self.choice.other_kinds}
        return Calibration(
            self.start,
            nuisances=nuisances,
            facts=facts,
            warnings=warnings,
            mended=(*self.campaign.doubts, *assumed),  # told at once, also while logs are followed
            remarks=(*self.remarks, *self.campaign.remarks),
            forecasts=True,
        )

    def noise_source(self) -> str | None:
        """Return where the errors of the bins come from."""
        return self.binned.noise_source if self.binned.measured else None

    def about_the_misfit(self, squares: np.ndarray) -> str:
        """Return which log fits worst, and what to look at."""
        return checks.about_the_misfit(self.binned, squares)

    def criteria(self) -> list[Criterion]:
        """Return the checks of an estimate."""
        return [*super().criteria(), *checks.CRITERIA]

    def exact_frame(self, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the noise-free frame of ln T = `field`, from the truth's finer mesh. A second row adds to ln S."""
        if self.case.aquifer.log_storativity is None:
            raise InputError("simulated pumping tests need aquifer.log_storativity")
        operator, responses, places = self._finer
        transmissivity, *varying = np.atleast_2d(field(places))
        storativity = sum(varying, np.full(len(places), self.case.aquifer.log_storativity))
        if self.case.aquifer.simulated:  # its modes are taken about the truth's own T
            levels = Uniform(operator.at_points(transmissivity).mean(), self.case.aquifer.log_storativity)
            responses.read_bins(self.binned, self._simulated(levels))
        return operator.evaluate(np.r_[transmissivity, storativity])

    def _simulated(self, levels: Uniform) -> UniformAquifer:
        return simulated.stated_aquifer(self.campaign, self._wells, self.case.aquifer, levels)[1]

    @cached_property
    def _finer(self) -> tuple[Any, WellResponses, np.ndarray]:
        self.settle()
        model, method = self.build_model(self.build_domain(self.case.truth.refinement)), self.case.solver.linear
        responses, starts = WellResponses(model, method), [fd.Function(model.cells) for _ in range(2)]
        responses.read_bins(self.binned, self._simulated(self.uniform))
        return operator_of(model, starts, "auto", method), responses, node_coordinates(model.cells)

    def write_frames(self, path: Path, frames: Iterator[np.ndarray], count: int) -> str:
        """One log, whatever the count."""
        columns = {name: each for name, each in self.quantities.channel_table().items() if name != "channel"}
        write_table(path, columns | {"drawdown": next(frames)[self.binned.bins]})
        return f"{self.channels.size} readings"

    @contextmanager
    def sampled(self) -> Iterator[Any]:
        """One pair of wells, at a few shifts."""
        whole, rivers = self.model, extent.rivers(self.case, self.domain)
        self.model = sample_of(whole, rivers, self.binned, self.aquifer)
        try:
            yield self.differentiated("assembled")
        finally:
            self.model = whole
