"""From an `Estimator` to the draws of its posterior, their file, and the check of its intervals."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.core.checks import Criterion
from dirgnm.core.state_file import read_record, read_state, write_state
from dirgnm.errors import InputError
from dirgnm.methods.laplace import Laplace
from dirgnm.numerics.parallel import on_root, together
from dirgnm.priors.joint import joint_penalty
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.sampling.draws import Draws
from dirgnm.sampling.hamiltonian import Chains
from dirgnm.sampling.nonlinearity import doubt_about
from dirgnm.sampling.options import PosteriorOptions
from dirgnm.sampling.refit import Refits
from dirgnm.sampling.sampler import Monitor, require_draws

CHECK = "intervals"


def posterior_options(keys: Mapping[str, Any]) -> PosteriorOptions:
    """Return the table `[posterior]` with a script's `keys`, or raise an `InputError` that names the wrong one."""
    try:
        return PosteriorOptions(**keys)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"posterior: {first['loc'][0]} = {first['input']!r}: {first['msg'].lower()}") from None


def gaussian_stand_in(priors: Penalty | Sequence[Penalty], unknowns: Unknowns) -> GaussianPrior:
    """Return one prior for all unknowns, or raise an `InputError` unless each of `priors` is Gaussian."""
    if not isinstance(joint := joint_penalty(priors, unknowns), GaussianPrior):
        raise InputError("the prior of a posterior must be Gaussian, such as dirgnm.Matern")
    return joint


def sampled(estimator: Any, laplace: Laplace, options: PosteriorOptions, path: Path | None, monitor: Monitor) -> Draws:
    """Return draws of the posterior that `laplace` approximates. The file `path` keeps them for later calls."""
    unknowns, comm = estimator.unknowns, estimator.comm
    sampler = (Refits if options.method == "refit" else Chains)(laplace, estimator, options, monitor)
    if path and on_root(comm, path.exists):
        on_root(comm, lambda: require_draws(_record(path), path))
        try:
            state = read_state(path, unknowns)
        except InputError as error:
            raise InputError(f"the draws in {path} cannot be used; delete that file to draw again ({error})") from None
        sampler.resume(state, path)
    with together(comm):
        return sampler.complete((lambda state: write_state(path, state, unknowns)) if path else None)


def with_intervals_criterion(estimator: Any, posterior: Laplace | Draws) -> list[Criterion]:
    """Return the estimator's criteria, with a test of this `posterior` in place of that of an earlier one.

    Laplace's for a level set has none: sharp edges defeat the test's chord step, whether or not the band is good.
    """
    others, step, frames = [each for each in estimator.criteria if each.name != CHECK], estimator.last, estimator.frames
    if isinstance(posterior, Laplace) and posterior.problem.fixed_scale:
        return others

    def test(now: Any) -> str | None:
        if now.last is not step or now.frames != frames:
            return None
        return posterior.doubt if isinstance(posterior, Draws) else doubt_about(posterior, now.solver)

    in_order = (
        "The draws have converged." if isinstance(posterior, Draws) else "The model is linear enough for Laplace."
    )
    return [*others, Criterion(CHECK, test, in_order)]


def _record(path: Path) -> dict[str, Any]:
    try:
        return read_record(path)
    except InputError:
        return {}
