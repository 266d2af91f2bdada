"""Derivatives and memory follow the readings, and not the square of the electrodes."""

import tracemalloc

import numpy as np
import pytest

from dirgnm import load_case
from dirgnm.adjoint import checks
from dirgnm.forward_models.electrode import Electronics
from dirgnm.inversion import problem_of

KEYS = {"mesh.cells": 8, "mesh.grading": 1, "model.degree": 1, "electrodes.measure": "adjacent"}
KEYS |= {"solver.memory": 1e-3}  # with more, the model stores its Jacobian of 5 MB


@pytest.fixture(scope="module")
def problem():
    return problem_of(load_case("sciospec", KEYS | {"electrodes.count": 72, "electrodes.readings": "undriven"}))


@pytest.mark.parametrize("faulty", [False, True])
def test_the_readout_is_differentiated_without_its_matrix(problem, faulty):
    operator, random = problem.operator, np.random.default_rng(0)
    faults = Electronics(random.normal(1, 0.05, 72), random.normal(1, 0.05, 72), 0.02)
    problem.model.electronics = faults if faulty else None
    u, direction, frame = *map(operator.unknowns.smooth_direction, range(2)), random.standard_normal(72 * 69)
    assert checks.taylor_rate(operator, u, direction) > 1.9
    tracemalloc.start()
    change, dual = operator.tangent(direction[None])[0], operator.adjoint(frame[None])[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert change @ frame == pytest.approx(dual @ direction, rel=1e-8)
    assert peak < 100 * frame.nbytes  # the readout's matrix alone would take 2,628 frames
