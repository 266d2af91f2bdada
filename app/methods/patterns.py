"""The `ErrorPatterns` of an estimate, from its Laplace approximation."""

import numpy as np

from dirgnm.methods.laplace import SAMPLE_STREAM, Laplace
from dirgnm.numerics.parallel import total
from dirgnm.results.patterns import ErrorPatterns


def error_patterns(laplace: Laplace, alpha: float | None, scatter: float) -> ErrorPatterns:
    """Return them at this rank's values of all unknowns.

    Args:
        alpha: that of the estimate, if it has the posterior's prior and norm.
        scatter: the geometric mean of the variances of the data's random errors.
    """
    (values, basis, modes, duals), problem, comm = laplace.modes(), laplace.problem, laplace.unknowns.comm
    (_, levels, unseen, _), (draws, unseen_draws) = laplace.values_of_x(), laplace.prior_draws()
    squares, random = modes**2, np.random.default_rng((SAMPLE_STREAM, 0, 1))
    filters = values / (values + (alpha or laplace.target.variance / laplace.scale**2))
    in_modes, white = total(comm, draws @ duals.T), np.array([basis.white_noise(random) for _ in draws])

    # The levels are left out of a change's prior: they are resolved so well that they would hide the rest of its size.
    resolved = filters**2 @ squares - np.sum((total(comm, levels @ duals.T) * filters @ modes) ** 2, axis=0)
    blur = np.sqrt(unseen + (1 - filters) ** 2 @ squares)
    gains = filters / np.sqrt(values)
    noise = np.sqrt(gains**2 @ squares)
    slope = np.nan if problem.fixed_scale else problem.linear.slope
    root = problem.target.weighting.root
    weighted_scatter = scatter * np.exp(2 * np.mean(np.log(root[root > 0])))
    return ErrorPatterns(
        error=laplace.standardised_errors(in_modes, random),
        seen=laplace.seen_share(),
        resolved=slope * np.sqrt(np.maximum(resolved, 0)),
        blur=slope * blur,
        blur_draws=(unseen_draws + (1 - filters) * in_modes @ modes) / np.maximum(blur, 1e-150),
        noise=slope * noise * np.sqrt(weighted_scatter),
        noise_draws=gains * white @ modes / np.maximum(noise, 1e-150),
        scatter=scatter,
    )
