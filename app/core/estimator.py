"""`Estimator`: hand over frames, take steps, and read the estimate with its verdict and its intervals.

The frames and steps are in `iteration.py`, the checkpoints in `resumable.py`, and changing loads in `designs.py`.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.core.caveats import about_alpha, about_the_misfit, about_the_scales
from dirgnm.core.checks import Check
from dirgnm.core.designs import Designed
from dirgnm.core.held_results import Names, by_component, named_fields, plain_fields, results_of
from dirgnm.core.sampled import gaussian_stand_in, posterior_options, sampled, with_intervals_criterion
from dirgnm.errors import InputError
from dirgnm.methods.laplace import Laplace, PriorDraws
from dirgnm.methods.linear_problem import LinearProblem, informed_basis
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.patterns import error_patterns
from dirgnm.methods.posterior import Interval, Posterior
from dirgnm.methods.scales import with_upper_weights
from dirgnm.methods.spectrum import BLOCK
from dirgnm.methods.stopping import STOP_MESSAGES
from dirgnm.numerics.parallel import together
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.results.quantity import Quantity
from dirgnm.results.results import Results
from dirgnm.sampling.draws import Draws
from dirgnm.sampling.sampler import Monitor
from dirgnm.steps import Step

log = logging.getLogger("dirgnm")


class Estimator(Designed):
    """Estimates u from frames Y_n = F(u) + noise, by iteratively regularized Gauss-Newton steps

        x⁺ = argmin_v ½ ‖F(u) + F'[u] (v − x) − W‖²_Y + (α/2) ‖v‖²_X,    u = u_0 + x.

    Under MPI, every rank makes the same calls with the same frames.

    Args:
        operator: F and u_0, as from `differentiate`.
        penalty: ‖·‖_X; a list of them for several unknowns.
        parametrisation: another function u(x), such as `Bounded`; a list, which may hold None, for several unknowns.
        stream: makes W of the frames. Default: `Tracked()`, which only reports motion unless α follows the data.
        schedule: gives α. Default: `AutoSchedule()`.
        stop: ends the classical steps. Default: the one that suits the schedule.
        method: "dynamic" takes a step for each frame, "classical" takes steps after the last, and "hybrid" both.
        steps: the most classical steps.
        effort: `SolverOptions`, with the tolerance and the memory of the linear solves.
        measurement: an application's calibration, channels and data norm. By default, frames are F's outputs.
    """

    posterior_keys: Mapping[str, Any] = {}  # those of a case's `[posterior]`
    _prior_draws: PriorDraws | None = None
    _stand_in: GaussianPrior | None = None

    def finish(self) -> list[Step]:
        """Take all the classical steps, and log the `caveats` as warnings. More frames may follow."""
        steps = list(self.classical_steps())
        for caveat in self.caveats():
            if self.comm.rank == 0:
                log.warning("dirgnm: %s", caveat)
        return steps

    @property
    def stop_message(self) -> str | None:
        """Why the classical steps ended, in words, and whether the data are left unfitted. None until they have."""
        if self.stop_reason is None:
            return None
        own = self.stop.message if self.stop_reason == self.stop.reason else None
        why = own or STOP_MESSAGES.get(self.stop_reason, "The stopping rule was met.")
        return " ".join([why, *about_the_misfit(self)])

    def caveats(self) -> list[str]:
        """What to distrust in the data and the estimate, a few sentences each."""
        self.observed.require_values("judge")
        found = self.operator.caveats() + self.observed.caveats()
        found += about_alpha(self) + about_the_scales(self) + about_the_misfit(self)
        return self.judge.with_failures(self, found)

    def checks(self) -> list[Check]:
        """How the frames so far have fared in each of the `criteria`."""
        return self.judge.checks(self)

    @property
    def trusted(self) -> bool:
        """Whether there is an estimate, and it passes every check. Earlier frames may have failed."""
        return self.last is not None and not any(self.judge.failures(self).values())

    @property
    def noise_source(self) -> str:
        """Where the noise level comes from: "frames", "default", "stated", or "raised" if the fit overruled that."""
        source = self.measurement.noise_source() or self.stream.describe().source
        return "raised" if source == "stated" and self.judge.noise_is_raised(self) else source

    def posterior(
        self,
        method: str | None = None,
        *,
        prior: Penalty | Sequence[Penalty] | None = None,
        checkpoint: str | Path | None = None,
        monitor: Monitor | None = None,
        **keys: Any,
    ) -> Laplace | Draws | None:
        """The posterior about the estimate. None unless it has a Gaussian prior and a step was taken.

        It leaves the estimate as it is, and the check "intervals" judges it until the next step. Ask it for
        `predictions` before that step.

        Args:
            method: "laplace", "refit" or "hamiltonian". Default: the case's, or else the first.
            prior: Gaussian priors that stand in for penalties which are not, from now on.
            checkpoint: a file that keeps the draws as they are made. A later call goes on from it.
            monitor: a run's way to show and stop the work.
            keys: the other keys of a case's `[posterior]`, such as `draws`.
        """
        options = posterior_options({**self.posterior_keys, **keys} | ({"method": method} if method else {}))
        if prior is not None:
            self._stand_in = gaussian_stand_in(prior, self.unknowns)
        if (laplace := self.laplace(monitor=monitor)) is None:
            return None
        path = Path(checkpoint) if checkpoint else None
        posterior = sampled(self, laplace, options, path, monitor or Monitor()) if options.count else laplace
        self.criteria = with_intervals_criterion(self, posterior)
        return posterior

    def laplace(self, solving: bool = True, monitor: Monitor | None = None) -> Laplace | None:
        """The `posterior` by the method "laplace". Without `solving`, it trusts the linear model as far as its mean."""
        if (prior := self.gaussian_prior()) is None or self.last is None:
            return None
        with together(self.comm):
            solver, target = self.solver, self.observed.whitened_target()
            slope = self.parametrisation.slope(solver.start, solver.deviation)
            linear = Linearisation(self.operator, prior, target.weighting, slope)
            field_at = partial(self.parametrisation.field, solver.start)  # a later change moves the solver's start
            given = (solver.deviation, solver.frame, field_at, solver.options, self.parametrisation.sharp)
            problem = LinearProblem(linear, target, *given, partial((monitor or Monitor()).stop_if_asked, self.comm))
            problem, spectrum = with_upper_weights(problem), solver.subproblem.spectrum
            prior = cast(GaussianPrior, problem.linear.penalty)
            is_ours = prior is self.penalty and self.measurement.weighted and len(spectrum.values)
            if self._prior_draws is None or self._prior_draws.prior is not prior:
                self._prior_draws = PriorDraws(prior)
            found = Laplace(problem, self._prior_draws, informed_basis(problem, spectrum if is_ours else None))
            return found.recentred(solver.frame_elsewhere) if solving else found

    def error_patterns(self, laplace: Laplace) -> ErrorPatterns:
        """How the errors of the estimate go together, at this rank's values of all unknowns."""
        is_ours = self.last and laplace.prior is self.penalty and self.measurement.weighted
        found = error_patterns(laplace, self.last.net_alpha if self.last and is_ours else None, self.observed.scatter())
        change = self.stepper.change
        return replace(found, blur_draws=change.draws) if change and len(change.draws) else found

    def gaussian_prior(self) -> GaussianPrior | None:
        """The prior of the posterior: the penalty if that is Gaussian, or else what stands in for it."""
        return self.penalty if isinstance(self.penalty, GaussianPrior) else self._stand_in

    def copy_on(self, comm: Any) -> "Estimator | None":
        """A fresh estimator of the same problem on other ranks; None, since a script has built this one."""
        return None

    def predictions(self, posterior: Posterior | None = None) -> Interval:
        """The readings that the estimate predicts, with the interval of a new one; also for blank channels."""
        if (posterior := posterior or self.laplace()) is None:
            raise InputError("predictions with intervals need Gaussian priors, and a step")
        with together(self.comm):
            limits = posterior.reading_limits(self.observed.excess_of_a_frame())
            value = self.observed.with_shared_errors(self.solver.frame)
            value, low, high = Interval.around(value, *limits).mapped(self.observed.as_read)
        used = self.measurement.used  # the others are left out because the model cannot give them
        return Interval(value, np.where(used, low, np.nan), np.where(used, high, np.nan))

    def forecast(self, operator: Operator | None = None, posterior: Posterior | None = None) -> Interval:
        """The true readings under another load, or at other sensors, without noise. It changes nothing of the fit.

        Args:
            operator: one with the same unknowns. Default: that of the frames, as its Constants and Functions stand.
            posterior: Default: Laplace's. The interval is that of the operator's linearisation at the estimate.
        """
        if (posterior := posterior or self.laplace()) is None:
            raise InputError("a forecast needs Gaussian priors, and a step")
        self.require_same_unknowns(operator := operator or self._given)
        with together(self.comm):
            try:
                frame = operator.evaluate(self.values)
                blocks = (np.eye(min(BLOCK, len(frame) - at), len(frame), at) for at in range(0, len(frame), BLOCK))
                rows = (row for block in blocks for row in operator.adjoint(block))
                value, low, high = np.transpose([posterior.weighted_sum(row) for row in rows])
            finally:
                self.solver.put_back()  # the two may share a back end
        return Interval(frame, frame + low - value, frame + high - value)

    def results(
        self, name: Names = None, unit: str | Sequence[str] = "", intervals: bool | Posterior = True
    ) -> Results:
        """The `Results` so far, whole on every rank. Later steps do not change them.

        They hold the latest estimate, and up to 1,000 evenly spaced ones since the start or `restore`. A frame has
        a band if it was the latest when results with `intervals` were asked for.

        Args:
            name: what the unknown is called, or its `Quantity`; a list for several.
            unit: its unit, or a list. One such as "ln m/s" says that it is a logarithm, which is then undone.
            intervals: whether to find them, which takes as long as `posterior()`; or the posterior to take them from.
        """
        return results_of(self, named_fields(self, name, unit), intervals)

    def fields(self) -> list[Quantity]:
        """What each unknown is to the user."""
        return plain_fields(self.unknowns.names)

    def quantities(
        self, posterior: Posterior | None = None, fields: list[Quantity] | None = None
    ) -> dict[str, tuple[Interval, str]]:
        """The numbers of the summary's `quantities`, each with its interval and its unit."""
        if (posterior := posterior or self.laplace()) is None:
            return {}
        pairs = zip(by_component(fields or self.fields(), self.unknowns), self.overall_values(posterior), strict=True)
        return {field.name: (value.mapped(field.of), field.units) for field, value in pairs}

    def overall_values(self, posterior: Posterior) -> list[Interval]:
        """One number for each unknown, or for each of its components: its mean over the mesh."""
        means = (posterior.mean_over(unknown=index) for index in range(len(self.unknowns.slices)))
        return [Interval(*each) for mean in means for each in np.reshape(mean, (3, -1)).T.tolist()]

    def for_forecasts(self, laplace: Laplace | None) -> dict[str, np.ndarray]:
        """The arrays from which `Results.forecast` works, whole on every rank; none but for pumping tests."""
        return {}

    def describe(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """What `results` show beyond the estimates: further keys of the summary, and the places that pictures mark."""
        return {}, {}
