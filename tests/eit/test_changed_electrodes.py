"""A fit changes contacts and places without assembling the loads again. Firedrake's own solves must agree."""

import sys

import pytest

SCRIPT = """
import dirgnm, firedrake as fd, numpy as np
from dirgnm.adjoint.backends import run_plainly
from dirgnm.eit.instrument import Instrument
from dirgnm.numerics.dofs import own_values

problem = dirgnm.Inversion("eit-smooth", {"mesh.cells": 8, "electrodes.count": 6}).problem
instrument, random = Instrument(problem.operator, problem.case, problem.layout, 0.0), np.random.default_rng(0)
model, before = instrument.model, instrument.frame()
after = instrument.frame(contact=random.uniform(0.05, 1, 6), shift=random.normal(0, 0.05, 6), widening=np.array([0.1]))
assert np.linalg.norm(after - before) > 0.1 * np.linalg.norm(before)
np.testing.assert_allclose(after, run_plainly(model, fd.Function(problem.space)), atol=1e-10)
for row, tag, z in zip(model.observation(model.space).matrix.toarray(), model.electrodes.tags, model.contact):
    np.testing.assert_allclose(z * row, own_values(fd.assemble(fd.TestFunction(model.space) * fd.ds(tag))), atol=1e-14)
print("agreed", flush=True)
"""


@pytest.mark.long
def test_frames_and_loads_follow_them_on_three_ranks(shell):
    assert shell.run(sys.executable, "-c", SCRIPT, ranks=3).stdout.count("agreed") == 3
