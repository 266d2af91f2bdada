"""Which solver the size of a problem gets."""

import pytest

from dirgnm import load_case
from dirgnm.adjoint import algebra
from dirgnm.inversion import problem_of


@pytest.mark.parametrize(
    ("case", "keys", "direct"),
    [("eit-smooth", {"electrodes.count": 8}, True), ("darcy-smooth", {"sensors.grid": 3}, False)],
)
def test_sources_that_share_a_matrix_keep_its_factors_beyond_the_limit(monkeypatch, case, keys, direct):
    problem = problem_of(load_case(case, {"mesh.cells": 8, **keys}))
    monkeypatch.setitem(algebra.DIRECT_LIMIT, 2, problem.model.space.dim() // 2)
    assert problem.differentiated("assembled").groups[0][0].solver.direct == direct


@pytest.mark.parametrize(("grid", "direct"), [(3, False), (5, True)])
def test_many_sensors_keep_the_factors_longer_than_few_in_3d(monkeypatch, grid, direct):
    cube = {"mesh.lower": [-3, -3, -3], "mesh.upper": [3, 3, 3], "mesh.cells": 4, "sensors.grid": grid, "prior.mean": 0}
    monkeypatch.setitem(algebra.DIRECT_LIMIT_FOR_FEW, 3, 100)
    assert problem_of(load_case("darcy-smooth", cube)).operator.groups[0][0].solver.direct == direct
