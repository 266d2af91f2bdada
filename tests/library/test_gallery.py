"""The gallery's scripts find their truths, whose data come from a finer mesh, and their bands hold them."""

import runpy
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from firedrake import errornorm

import dirgnm.jobs

GALLERY = Path(dirgnm.jobs.__file__).parent / "examples" / "gallery"
MOST_ERROR = {"richards": 0.15, "elastography": 0.2, "ice_shelf": 0.3, "glacier_bed": 0.1, "waveform": 0.3}


def run(name):
    started = time.process_time()
    script = runpy.run_path(str(GALLERY / f"{name}.py"), run_name="__main__")
    estimator, seconds = script["estimator"], time.process_time() - started
    functions = script["true"], script["start"], estimator.estimate, *estimator.posterior().band()
    true, start, estimate, low, high = (each[0] if isinstance(each, list) else each for each in functions)
    assert estimator.operator.name == "assembled" and estimator.trusted and not estimator.caveats()
    error = errornorm(true, estimate) / errornorm(true, start)
    held = (low.dat.data_ro <= true.dat.data_ro) & (true.dat.data_ro <= high.dat.data_ro)
    held = np.concatenate(estimator.comm.allgather(held)).mean()
    print(f"{name}: error {error:.2f}, {held:.0%} held, {estimator.steps} steps, {seconds:.0f} CPU seconds")
    assert error < MOST_ERROR[name] and held > 0.85
    assert estimator.steps <= 10 and Path(f"{name}.png").exists()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Applying str")
@pytest.mark.parametrize("name", MOST_ERROR)
def test_a_script_needs_no_tuning(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(name)


@pytest.mark.long
def test_a_boundary_unknown_and_a_nonlinear_equation_on_two_ranks(shell):
    shell.run(sys.executable, __file__, ranks=2)


if __name__ == "__main__":
    run("glacier_bed")
    run("richards")
