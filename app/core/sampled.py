"""From an `Estimator` to the draws of its posterior, and their file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.core.state_file import read_record, read_state, write_state
from dirgnm.errors import InputError
from dirgnm.methods.laplace import Laplace
from dirgnm.numerics.parallel import on_root, together
from dirgnm.priors.joint import joint_penalty
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.sampling.draws import Draws
from dirgnm.sampling.hamiltonian import Chains
from dirgnm.sampling.options import PosteriorOptions
from dirgnm.sampling.refit import Refits
from dirgnm.sampling.sampler import Monitor, require_draws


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


def _record(path: Path) -> dict[str, Any]:
    try:
        return read_record(path)
    except InputError:
        return {}
