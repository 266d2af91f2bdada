"""Each mistake gets one message that names its cause."""

import sys

import numpy as np
import pytest
from plain_frames import read_frames

from dirgnm import InputError, Inversion, load_case, simulate
from dirgnm.eit.diagnosis import diagnose
from dirgnm.inversion import problem_of
from dirgnm.run.runner import run_case

SMALL = {"mesh.cells": 6, "output.report": False}
FILES = {"short.csv": "1,2,3,4\n1,2,3\n", "empty.csv": "", "leaky.csv": "1,-1,0,0\n1,0,0,-0.5\n", "in-the-way": ""}
FOUR = {"electrodes.count": 4}


@pytest.mark.parametrize(
    ("case", "keys", "message"),
    [
        ("darcy-smooth", {"sensors.points": [[0, 0], [3.2, 0]]}, r"sensor 2 at \(3.2, 0\) lies outside the mesh"),
        ("darcy-smooth", {"sensors.points": [[0, 0, 0]]}, "each needs 2 coordinates"),
        ("darcy-smooth", {"sensors.grid": None}, "needs sensors"),
        ("darcy-smooth", {"sensors.grid": 2, "data.paths": "short.csv"}, r"short\.csv.* 2\b.* 4\b.* 3\b"),
        ("darcy-smooth", {"data.paths": "empty.csv"}, r"empty\.csv"),
        ("darcy-smooth", {"data.paths": "absent.npy"}, r"absent\.npy"),
        ("darcy-smooth", {"truth.expression": "z"}, "truth.expression.* z"),
        ("darcy-smooth", {"prior.mean": "log(x)"}, "prior.mean"),
        ("darcy-smooth", {"model.source": 0}, "do not depend on the unknown"),
        ("darcy-smooth", {"model.boundary": [{"tags": "lefft", "value": 0}]}, "Did you mean 'left'"),
        ("darcy-smooth", {"mesh.cells": 100_000}, "GB of memory"),
        ("darcy-smooth", {"truth.expression": None}, "has no frames"),
        ("darcy-smooth", {"petsc.pc_type": "magic"}, "PETSc refuses pde_pc_type"),
        ("darcy-smooth", {"petsc.pc_factor_mat_solver_type": "cholmod"}, "refuses pde_pc_factor_mat_solver_type: .*LU"),
        ("darcy-smooth", {"petsc.ksp_type": "magic"}, "PETSc refuses gn_ksp_type"),
        ("eit-smooth", {**FOUR, "electrodes.currents": "leaky.csv"}, "pattern 2 sums to 0.5"),
        ("eit-smooth", {"electrodes.currents": "leaky.csv"}, "4 values a pattern, for 16 electrodes"),
        ("eit-smooth", {"electrodes.width": 0.5}, "overlap"),
        ("eit-smooth", {"electrodes.contact": [1, 2]}, "2 values for 16 electrodes"),
    ],
)
def test_the_cause_is_named(tmp_path, monkeypatch, case, keys, message):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        run_case(load_case(case, SMALL | keys), tmp_path / "out")


@pytest.mark.parametrize(
    ("words", "ranks", "message"),
    [
        (["--set", "method.bta=1"], 3, "unknown key method.bta. Did you mean method.beta?"),
        (["--set", "method.decay=0.5"], 1, "method.decay: must be greater than 1, not '0.5'"),
        (["--frames", "3"], 2, "No such option"),
        (["--out", "in-the-way/out"], 2, "cannot write to the folder"),
        (["--set", "sensors.grid=2", "--data", "short.csv", "empty.csv"], 2, "short.csv"),
    ],
)
def test_status_2_with_one_message_and_no_traceback(shell, words, ranks, message):
    for name, text in FILES.items():
        (shell.folder / name).write_text(text)
    result = shell.dirgnm("run", "darcy-smooth", *words, keys=SMALL, ranks=ranks, status=2, timeout=100)
    assert result.stderr.count("error: ") == result.stderr.count(message) == 1
    assert "Traceback" not in result.stderr


def test_a_numerical_failure_has_status_1(shell):
    keys = {**SMALL, "prior.mean": 900, "sensors.grid": 2}
    assert shell.dirgnm("run", "darcy-smooth", keys=keys, status=1).stderr.startswith("numerical failure: ")


def test_help_and_validation_do_not_import_firedrake(shell):
    program = (
        "import sys, dirgnm.cli.main, dirgnm; dirgnm.load_case('kit4')\n"
        "assert not {'firedrake', 'mpi4py', 'petsc4py'} & set(sys.modules)"
    )
    shell.run(sys.executable, "-c", program)
    assert "simulate" in shell.dirgnm("--help").stdout


@pytest.fixture(scope="module")
def voltages():
    return next(simulate("eit-discontinuous", 1, {"mesh.cells": 8, "data.sigma": 1e-4})).reshape(16, 16)


def with_dead_electrode(voltages):
    return voltages * (np.arange(16) != 6)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.negative, "sign is reversed"),
        (np.abs, "magnitudes"),
        (np.transpose, "channel by channel"),
        (np.fliplr, "other direction"),
        (lambda v: np.roll(v, 3, axis=1), "shifted by"),
        (lambda v: np.array([np.roll(row, -k) for k, row in enumerate(v)]), "start at its driven electrode"),
        (lambda v: 1000 * v, "units"),
        (lambda v: v / 1000, "units"),
        (with_dead_electrode, "Electrode 7 reads zero"),
        (np.copy, None),
    ],
)
def test_eit_data_that_fit_a_uniform_body_badly_get_a_likely_cause(voltages, spoil, cause):
    inversion = Inversion("eit-smooth", {"mesh.cells": 8})
    inversion.add(spoil(voltages))
    dropped = [check.message for check in inversion.checks() if not check.passed]
    assert [cause in text for text in (*inversion.observed.calibration.warnings, *dropped)] == [True] * bool(cause)


@pytest.mark.parametrize(("case", "files"), [("kit4", "datamat_*.mat"), ("ktc2023", "data?.mat")])
def test_published_data_get_no_such_warning(outside_data, case, files):
    paths = sorted(outside_data(case).glob(files))
    problem = problem_of(load_case(case, {"mesh.cells": 10, "data.paths": str(paths[0])}))
    uniform, protocol = problem.operator.evaluate(problem.mean), problem.layout.protocol
    for frame in read_frames(paths, protocol.size):
        assert diagnose("frame", frame, uniform, protocol, scale=1, stated=False) == []


def test_a_frame_in_other_units_than_its_reference(tmp_path, voltages):
    np.save(tmp_path / "reference.npy", voltages.ravel())
    keys = {"mesh.cells": 8, "prior.mean": None, "data.reference": str(tmp_path / "reference.npy")}
    inversion = Inversion("eit-smooth", keys)
    inversion.add(1000 * voltages)
    assert ["different units" in warning for warning in inversion.observed.calibration.warnings] == [True]
