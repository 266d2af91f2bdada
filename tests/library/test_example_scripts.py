"""The scripts of jobs/examples/library, as a user runs them."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

import dirgnm.jobs

SCRIPTS = Path(dirgnm.jobs.__file__).parent / "examples" / "library"
NORM_OF_TRUTH = np.sqrt(1.25 * 36 * np.pi / 200)  # of darcy-smooth's two bumps


def numbers(result):
    return [float(word) for word in re.findall(r"\d+\.\d+", result.stdout)]


@pytest.fixture(scope="module")
def frames():
    return np.array(list(dirgnm.simulate("darcy-smooth", 12, {"mesh.cells": 60})))


@pytest.mark.long
def test_own_form_resumes_on_other_ranks_to_the_uninterrupted_result(shell, frames):
    def run(count, ranks):
        np.savetxt(shell.folder / "frames.csv", frames[:count], delimiter=",")
        return shell.run(sys.executable, SCRIPTS / "own_form.py", "frames.csv", ranks=ranks)

    whole = run(12, 1)
    assert whole.stdout.startswith("The estimate no longer changed")
    assert numbers(whole)[0] == pytest.approx(NORM_OF_TRUTH, rel=0.05)
    (shell.folder / "state.h5").unlink()
    assert numbers(run(6, 2))[1] > 1.02 * numbers(whole)[1]
    assert numbers(run(12, 3)) == pytest.approx(numbers(whole), rel=1e-4)


@pytest.mark.long
def test_own_parts(shell, frames):
    np.savetxt(shell.folder / "frames.csv", frames, delimiter=",")
    result = shell.run(sys.executable, SCRIPTS / "own_parts.py", "frames.csv", ranks=2)
    assert result.stdout.startswith("Two steps have come within the noise.")
    assert numbers(result) == pytest.approx([NORM_OF_TRUTH], rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("ranks", [[1, 2]])
def test_two_fields_and_a_scalar(shell, ranks):
    one, *others = (numbers(shell.run(sys.executable, SCRIPTS / "several_unknowns.py", ranks=n)) for n in ranks)
    *errors, wind, spread = one
    assert max(errors) < 0.2
    assert abs(wind - 2.5) < 3 * spread < 0.25
    assert all(other == pytest.approx(one, abs=2e-3) for other in others)


@pytest.mark.long
def test_an_unknown_initial_state(shell):
    result = shell.run(sys.executable, SCRIPTS / "plume.py")
    assert result.stdout.startswith("Derivatives: assembled.")
    assert numbers(result)[0] < 0.15
