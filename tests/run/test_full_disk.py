"""A full disk ends a run with one message that names the file, and the run resumes."""

import errno
import resource
import sys
from pathlib import Path

import h5py
import pytest

from dirgnm.data.atomic import AppendOnlyFile
from dirgnm.report.study_report import write_study_report

# Each limit is set once MPI has started and the kernels are compiled. /dev/full has no space for one rank's fields.
SWEEP = """
import errno, resource, sys
from pathlib import Path
from unittest.mock import patch
import h5py
from mpi4py import MPI
from dirgnm import load_case
from dirgnm.run import outputs
from dirgnm.run.runner import run_case

keys = {"mesh.cells": 14, "sensors.grid": 4, "data.frames": 6, "method.steps": 1, "output.checkpoint": 0}
case = load_case("darcy-smooth", keys | {"output.report": False, "output.uncertainty": False})
whole, comm, write = run_case(case, Path("whole")), MPI.COMM_WORLD, outputs.write_paraview
pieces = ["estimate/estimate_0.vtu" if comm.size == 1 else "estimate/estimate_0_1.vtu", "estimate.pvd"]

for number, fault in enumerate([*map(int, sys.argv[1:]), *pieces]):
    out, full = Path(f"cut{number}"), isinstance(fault, str)

    def write_without_space(*arguments):
        if full and comm.rank == 0:
            (out / "estimate").mkdir()
            (out / fault).symlink_to("/dev/full")
        write(*arguments)

    resource.setrlimit(resource.RLIMIT_FSIZE, (-1 if full else fault, -1))
    try:
        with patch.object(outputs, "write_paraview", write_without_space):
            run_case(case, out)
    except OSError as error:
        assert error.errno == (errno.ENOSPC if full else errno.EFBIG) and Path(error.filename).parent == out
        if comm.rank == 0:
            print(Path(error.filename).name)
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
    assert abs(run_case(case, out, resume=True)["misfit"] / whole["misfit"] - 1) < 1e-6
    with h5py.File(out / "series.h5", locking=False) as series:
        assert series["frame"][()].tolist() == [1, 2, 3, 4, 5, 6, 6]
"""


LIMITS = {30: "history.csv", 9000: "series.h5", 30_000: "state.h5", 300_000: "image.npz"}


@pytest.mark.long
@pytest.mark.parametrize(("ranks", "limits"), [(1, LIMITS), (2, LIMITS)])
def test_each_file_is_named_when_it_does_not_fit_and_the_run_resumes(shell, ranks, limits):
    named = shell.run(sys.executable, "-m", "mpi4py", "-c", SWEEP, *limits, ranks=ranks).stdout
    assert named.split() == [*map(LIMITS.get, limits), "estimate.pvd", "estimate.pvd"]


def test_a_log_on_the_full_disk_leaves_the_status_2(shell):
    write_study_report(shell.folder, "A study", "", [], [], [])
    with Path("/dev/full").open("w") as full:
        said = shell.dirgnm("report", ".", status=2, stdout=full).stderr
        assert said == "error: standard output: No space left on device\n"
        shell.dirgnm("report", ".", status=2, stdout=full, stderr=full)


def test_the_command_says_one_line_also_where_no_kernel_can_be_compiled(shell, aquifer):
    def run(kilobytes):
        words = ("dirgnm", "run", "darcy-smooth", "--out", "cut", "--resume", "--progress", "none")
        settings = shell.settings(aquifer.keys | {"data.frames": 3})
        return shell.run("bash", "-c", f'ulimit -f {kilobytes}; exec "$@"', "-", *words, *settings, status=2).stderr

    aquifer.run(shell.folder / "compiled", {"data.frames": 3})
    assert run(200) == "error: cut/image.npz: File too large\n"
    aquifer.run(shell.folder / "cut", {"data.frames": 3}, resume=True)
    with h5py.File(shell.folder / "cut/series.h5") as series:
        assert series["frame"][()].tolist() == [1, 2, 3, 3]
    for name in ("FIREDRAKE_CACHE_DIR", "XDG_CACHE_HOME", "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR"):
        shell.environment[name] = str(shell.folder)
    (line,) = run(8).splitlines()
    assert line.startswith(f"error: {shell.folder}") and "File too large" in line


def test_a_line_that_does_not_fit_is_left_out_whole(tmp_path):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with AppendOnlyFile(tmp_path / "rows") as file:
        file.append(b"first\n")
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, before[1]))
        try:
            with pytest.raises(OSError, match="rows") as failure:
                file.append(b"second\n")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (failure.value.errno, (tmp_path / "rows").read_bytes()) == (errno.EFBIG, b"first\n")
