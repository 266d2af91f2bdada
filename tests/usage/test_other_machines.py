"""What clusters and other installations have, or lack."""

import fcntl
import sys
from pathlib import Path

import pytest

import dirgnm.environment
import dirgnm.jobs
from dirgnm import InputError, load_case
from dirgnm.inversion import problem_of
from dirgnm.run.runner import run_case

SMALL = {"mesh.cells": 6, "sensors.grid": 2, "data.frames": 2, "method.steps": 1, "output.report": False}


def test_a_file_system_without_locks(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert run_case(load_case("darcy-smooth", SMALL), tmp_path)["status"] == "done"


@pytest.mark.parametrize("failure", ["ModuleNotFoundError('gmsh')", "OSError('libGLU.so.1: cannot open')"])
def test_without_gmsh_only_the_meshes_that_it_makes_are_refused(tmp_path, monkeypatch, failure):
    (tmp_path / "gmsh.py").write_text(f"raise {failure}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "gmsh", raising=False)
    assert problem_of(load_case("darcy-smooth", SMALL)).channels.size == 4
    with pytest.raises(InputError, match=r"made by Gmsh.*(not installed|libGLU)"):
        problem_of(load_case("sciospec"))


def test_an_old_or_a_complex_firedrake_is_named(monkeypatch):
    monkeypatch.setattr(dirgnm.environment, "version", lambda _: "2025.10.2")
    with pytest.raises(InputError, match=r"Firedrake 2026\.4 or later.* has 2025\.10\.2"):
        dirgnm.Inversion  # noqa: B018
    monkeypatch.setattr(dirgnm.environment, "version", lambda _: "2026.4.0")
    monkeypatch.setattr("firedrake.utils.complex_mode", True)
    with pytest.raises(InputError, match="complex PETSc"):
        dirgnm.Inversion  # noqa: B018


def test_job_scripts_count_the_tasks_of_all_nodes(shell):
    scripts = Path(dirgnm.jobs.__file__).parent / "slurm"
    assert shell.run("bash", "-c", 'source "$0" && sum_of "32(x3),16"', scripts / "common.sh").stdout == "112\n"
    assert not [script for script in scripts.glob("*.sbatch") if "#SBATCH --ntasks" in script.read_text()]
