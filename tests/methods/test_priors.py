import sys

import firedrake as fd
import numpy as np
import pytest
import scipy.special

from dirgnm import InputError, Matern, Normal, load_case
from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.case.stored import as_stored, fingerprint
from dirgnm.inversion import problem_of
from dirgnm.priors.joint import joint_penalty
from dirgnm.priors.penalty import WithUnknownMean

CUBE = {"mesh.lower": [0, 0, 0], "mesh.upper": [1, 1, 1]}


def problem_with(**prior):
    keys = {f"prior.{key}": value for key, value in prior.items() if "." not in key}
    keys |= {key: value for key, value in prior.items() if "." in key}
    return problem_of(load_case("darcy-discontinuous", {"prior.draw": None, "prior.variance": 2.5, **keys}))


def correlations(problem, place):
    """The prior's covariance with the node nearest to `place`, and the Matérn formula's."""
    prior = problem.case.prior
    node = np.argmin(np.linalg.norm(problem.nodes - place, axis=1))
    r = np.maximum(np.linalg.norm(problem.nodes - problem.nodes[node], axis=1) / prior.length, 1e-9)
    formula = 2 ** (1 - prior.nu) / scipy.special.gamma(prior.nu) * r**prior.nu * scipy.special.kv(prior.nu, r)
    return problem.penalty.covariance(np.eye(1, len(r), node))[0] / prior.variance, formula


@pytest.mark.parametrize(("nu", "length", "cells"), [(1, 0.1, 80), (2, 0.07, 64), (3, 0.06, 64)])
def test_spde_has_the_kernels_variance_and_correlation(nu, length, cells):
    found, formula = correlations(problem_with(form="spde", nu=nu, length=length, **{"mesh.cells": cells}), 0.5)
    near = formula > 0.2
    assert found[near] == pytest.approx(formula[near], rel=0.05)
    assert found == pytest.approx(formula, abs=0.05)


def test_spde_in_3d():
    found, formula = correlations(problem_with(form="spde", nu=1.5, length=0.14, **CUBE, **{"mesh.cells": 22}), 0.5)
    assert found == pytest.approx(formula, abs=0.05)


@pytest.mark.parametrize(("nu", "shape"), [(0.7, {}), (1, {}), (1.5, {}), (3, {}), (1.5, CUBE)])
def test_kernel_has_the_formulas_values_up_to_the_boundary(nu, shape):
    problem = problem_with(nu=nu, length=0.17, **shape, **{"mesh.cells": 11})
    for place in (0.0, 0.45):
        found, formula = correlations(problem, place)
        assert found == pytest.approx(formula, abs=0.03 if nu < 1 else 0.01)


@pytest.mark.parametrize(("form", "nu"), [("kernel", 1.5), ("spde", 1), ("spde", 2)])
def test_draws_have_the_covariance(form, nu):
    prior = problem_with(form=form, nu=nu, length=0.15, resolution=2, **{"mesh.cells": 6}).penalty
    covariance = prior.covariance(np.eye(49))
    draws = prior.draws([(seed,) for seed in range(400)])
    assert draws[399] == pytest.approx(prior.draw((399,)))
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), draws.T)
    assert whitened @ whitened.T / 400 == pytest.approx(np.eye(49), abs=0.25)
    assert np.mean(whitened**2) == pytest.approx(1, abs=0.04)
    if form == "kernel":
        assert prior.variance() == pytest.approx(np.diag(covariance))


@pytest.mark.parametrize(("nu", "shape"), [(1, {}), (2, {}), (5, {}), (0.5, CUBE), (1.5, CUBE)])
def test_draws_and_covariances_by_a_series_are_those_by_factors(nu, shape):
    keys = {"form": "spde", "nu": nu, "length": 0.3, "mesh.cells": 8 if shape else 24, **shape}
    priors = [problem_with(**keys, **{"solver.linear": linear}).penalty for linear in ("iterative", "direct")]
    by_series, by_factors = (prior.draws([(seed,) for seed in range(17)]) for prior in priors)
    assert by_series == pytest.approx(by_factors, abs=3e-3 * by_factors.std())
    by_series, by_factors = (prior.covariance(np.eye(5, prior.size)) for prior in priors)
    assert by_series == pytest.approx(by_factors, abs=1e-7 * by_factors.max())


def test_levels_are_the_part_of_the_covariance_for_backgrounds_and_scalars():
    space = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1)
    field, number = Matern(space, 0.3), fd.Function(fd.FunctionSpace(space.mesh(), "R", 0))
    unknowns = Unknowns([fd.Function(space), number])
    prior = joint_penalty([WithUnknownMean(field, 2, space.comm), Normal(3)], unknowns)
    rest = prior.covariance(np.eye(10)) - prior.levels().T @ prior.levels()
    assert rest == pytest.approx(np.pad(field.covariance(np.eye(9)), (0, 1)))
    assert not prior.stated
    assert joint_penalty([Matern(space, 0.3, variance=1), Normal(3)], unknowns).stated


@pytest.mark.parametrize("keys", [{}, {"prior.variance": 1}, {"prior.variance": 3}])
def test_only_the_user_states_a_variance_and_a_resumed_run_remembers_it(keys):
    began = load_case("darcy-smooth", {"mesh.cells": 4, "prior.length": 0.3, **keys})
    resumed, _ = as_stored(load_case("darcy-smooth"), fingerprint(began), "the run")
    assert began.variance_stated == problem_of(resumed).penalty.stated == bool(keys)


def test_h1_norm_of_a_linear_function():
    problem = problem_with(kind="h1", length=0.5, **{"mesh.cells": 4})
    x = problem.nodes[:, 0]
    assert x @ np.linalg.solve(problem.penalty.covariance(np.eye(25)), x) == pytest.approx(1 / 3 + 0.25)


@pytest.mark.parametrize(
    ("prior", "message"), [({"form": "spde", "nu": 1.5}, "the SPDE takes"), ({"length": 1e-5}, "check its unit")]
)
def test_impossible_priors_are_refused(prior, message):
    with pytest.raises(InputError, match=message):
        _ = problem_with(**prior, **{"mesh.cells": 4}).penalty


SHARED_TRANSFORMS = """
import dirgnm, firedrake as fd, numpy as np
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.priors.kernel import Matern
from dirgnm.priors.spde import MaternSpde

for mesh, length in ((fd.UnitSquareMesh(6, 6), 0.2), (fd.UnitCubeMesh(3, 3, 3), 0.5)):
    prior = Matern(fd.FunctionSpace(mesh, "CG", 1), length)
    duals = np.random.default_rng(mesh.comm.rank).standard_normal((3, prior.size))
    together = prior.covariance(duals)
    for count in (1, 2):
        np.testing.assert_allclose(prior.covariance(duals[:count]), together[:count], atol=1e-12)

def spde_draws(comm):
    space = fd.FunctionSpace(fd.UnitSquareMesh(6, 6, comm=comm), "CG", 1)
    draws = MaternSpde(space, 1, 2, 0.3, "iterative").draws([(1,), (2,)])
    return comm.allreduce(draws @ np.sin(node_coordinates(space) @ [3, 7]))

np.testing.assert_allclose(spde_draws(fd.COMM_WORLD), spde_draws(fd.COMM_SELF))
print("alike", flush=True)
"""


@pytest.mark.long
def test_ranks_that_share_one_transform_get_what_each_gets_alone(shell):
    assert shell.run(sys.executable, "-c", SHARED_TRANSFORMS, ranks=3).stdout.count("alike") == 3
