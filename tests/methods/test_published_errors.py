"""Example 1 at the paper's size, against a separate SciPy implementation."""

import pytest

from dirgnm import Inversion
from dirgnm.problem.simulation import Truth


@pytest.mark.parametrize(
    ("case", "dynamic", "hybrid"),
    [
        ("potential-smooth", (0.604, 0.243, 0.075), 0.056),
        pytest.param("potential-discontinuous", (0.599, 0.366, 0.274), 0.187, marks=pytest.mark.long),
    ],
)
def test_hybrid_errors(case, dynamic, hybrid):
    inversion = Inversion(case, {"method.steps": 9})
    truth, errors = Truth(inversion.problem), []
    for number in range(1, 501):
        inversion.assimilate(truth.frame(number))
        if number in (10, 100, 500):
            errors.append(truth.error(inversion.values))
    assert errors == pytest.approx(dynamic, rel=0.05)
    assert min(truth.error(inversion.values) for _ in inversion.classical_steps()) == pytest.approx(hybrid, rel=0.05)
