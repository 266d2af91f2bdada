"""The checks of `dirgnm doctor`. Each gives "ok" or "warn" with a detail, or raises."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from dirgnm.environment import is_writable, launched_by_mpi, require_firedrake, require_real_numbers
from dirgnm.errors import InputError

Finding = tuple[str, str]
OVERSUBSCRIBED = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}


def examine() -> Iterator[tuple[str, str, str]]:
    """Run the checks. Yield the verdict ("ok", "warn" or "FAIL"), the subject and a detail of each."""
    # The launcher comes first: a process that has started MPI cannot start mpirun.
    checks = {
        "threads": _threads,
        "compile cache": _cache,
        "MPI": _launcher,
        "Firedrake": _firedrake,
        "PETSc": _petsc,
        "solve": _solve,
        "meshes and output": _files,
    }
    for subject, check in checks.items():
        try:
            verdict, detail = check()
        except Exception as error:  # whatever is broken, the remaining checks are still wanted
            verdict, detail = "FAIL", str(error) or type(error).__name__
        yield verdict, subject, detail
        if (verdict, subject) == ("FAIL", "Firedrake"):
            return


def _threads() -> Finding:
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    if several := [f"{name}={os.environ[name]}" for name in names if os.environ.get(name, "1") != "1"]:
        return "warn", f"{', '.join(several)}; ranks with several threads fight for cores, so 1 is faster"
    return "ok", "one for each rank"


def _cache() -> Finding:
    folder = Path(os.environ["FIREDRAKE_CACHE_DIR"])
    if not is_writable(folder):
        raise OSError(f"{folder} cannot be written; set FIREDRAKE_CACHE_DIR to a folder that can")
    return "ok", str(folder)


def _launcher() -> Finding:
    if launched_by_mpi():
        from mpi4py import MPI

        return "ok", f"running on {MPI.COMM_WORLD.size} ranks"
    launcher = shutil.which("mpirun")
    if launcher is None:
        return "warn", "no mpirun on PATH; only srun or a single rank will work"
    program = "from mpi4py import MPI; print(MPI.COMM_WORLD.size, flush=True)"
    result = subprocess.run(
        [launcher, "-n", "2", sys.executable, "-c", program],
        env=OVERSUBSCRIBED | dict(os.environ),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=60,
    )
    if "as root" in result.stderr:
        return "warn", "as root, mpirun needs OMPI_ALLOW_RUN_AS_ROOT=1 and OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"
    if result.returncode:
        lines = [line for line in result.stderr.splitlines() if line.strip("- ")]
        errors = [line for line in lines if "Error" in line]
        raise RuntimeError(f"{launcher} -n 2 failed: {(errors or lines or ['no message'])[0]}")
    if "1" in result.stdout:
        raise RuntimeError(f"{launcher} starts separate runs: it is not the MPI that mpi4py was built with")
    return "ok", f"{launcher} starts 2 ranks that see each other"


def _firedrake() -> Finding:
    require_firedrake()
    require_real_numbers()
    import firedrake.adjoint  # noqa: F401

    return "ok", f"{version('firedrake')}, with pyadjoint {version('pyadjoint-ad')}"


def _petsc() -> Finding:
    from firedrake.petsc import PETSc

    from dirgnm.numerics.cholmod import is_usable

    release = f"{'.'.join(map(str, PETSc.Sys.getVersion()))} ({8 * PETSc.IntType().itemsize}-bit indices)"
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise RuntimeError(f"{release} has no MUMPS, which the direct solves need")
    if not PETSc.Sys.hasExternalPackage("cholmod"):
        return "warn", f"{release} has no CHOLMOD; direct solves will be slower"
    if not is_usable():
        return "warn", f"{release} has a CHOLMOD that fails our self-test, or lacks METIS; direct solves will be slower"
    return "ok", f"{release}, with MUMPS, CHOLMOD and METIS"


def _solve() -> Finding:
    from dirgnm.case.load import load_case
    from dirgnm.inversion import problem_of
    from dirgnm.problem.verification import verify

    problem = problem_of(load_case("darcy-smooth", {"mesh.cells": 8, "sensors.grid": 2}))
    if failed := [str(check) for check in verify(problem) if not check.passed]:
        raise RuntimeError("; ".join(failed))
    return "ok", "a small Darcy problem compiles, solves and passes its derivative checks"


def _files() -> Finding:
    import h5py
    import vtkmodules

    from dirgnm.forward_models.gmsh_session import import_gmsh

    others = f"VTK {vtkmodules.__version__}, h5py {h5py.__version__}"
    try:
        return "ok", f"Gmsh {import_gmsh().__version__}, {others}"
    except InputError as error:
        return "warn", f"{others}; {error}"
