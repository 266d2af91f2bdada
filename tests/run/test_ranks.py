"""The same answers on any number of ranks."""

import numpy as np
import pytest

from dirgnm import load_case
from dirgnm.environment import index_bits
from dirgnm.run.runner import run_case

QUIET = {"output.report": False, "data.frames": 6, "method.steps": 2}
SEEDED = {
    "potential-discontinuous": {"mesh.cells": 34},
    "darcy-discontinuous": {"mesh.cells": 10, "prior.form": "spde", "prior.nu": 2, "output.samples": 2},
    "eit-smooth": {"mesh.cells": 8, "electrodes.count": 8, "method.schedule": "auto", "output.samples": 2},
}


@pytest.mark.parametrize(
    "case", ["eit-smooth", *(pytest.param(name, marks=pytest.mark.long) for name in [*SEEDED][:2])]
)
def test_a_seeded_run_is_the_same_on_1_2_and_3_ranks(shell, case):
    run_case(load_case(case, QUIET | SEEDED[case]), shell.folder / "1")
    for ranks in (2, 3):
        shell.dirgnm("run", case, "--out", ranks, keys=QUIET | SEEDED[case], ranks=ranks)
    errors = [[float(row["relative_error"]) for row in shell.history(name)] for name in "123"]
    images = [dict(np.load(shell.folder / name / "image.npz")) for name in "123"]
    for ranks in (2, 3):
        assert shell.summary(str(ranks))["ranks"] == ranks
        assert errors[ranks - 1] == pytest.approx(errors[0], rel=1e-5)
        for name, picture in images[0].items():
            np.testing.assert_allclose(images[ranks - 1][name], picture, atol=1e-4, err_msg=name)


@pytest.mark.long
def test_every_run_splits_a_mesh_in_the_same_way(shell):
    script = (
        "import dirgnm, firedrake as fd\n"
        "for cells in range(60, 66):\n"
        "    mesh = fd.UnitSquareMesh(cells, cells)\n"
        "    fd.PETSc.Sys.Print(mesh.comm.gather(float(mesh.coordinates.dat.data_ro.sum())))\n"
    )
    first, second = (shell.run("python", "-c", script, ranks=3).stdout.splitlines() for _ in range(2))
    assert len(first) == 6 and first == second


@pytest.mark.long
def test_ranks_with_no_cell_or_no_sensor(shell):
    keys = {**QUIET, "mesh.cells": 1, "model.degree": 2, "sensors.points": [[1, 0.5]], "truth.expression": "1.2"}
    run_case(load_case("darcy-smooth", keys), shell.folder / "1")
    shell.dirgnm("run", "darcy-smooth", "--out", 3, keys=keys, ranks=3)
    assert shell.summary("3")["relative_error"] == pytest.approx(shell.summary("1")["relative_error"], rel=1e-5)


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.long), 3])
def test_derivatives_pass_their_checks_in_parallel(shell, ranks):
    case, keys = ("eit-smooth", {"electrodes.count": 4}) if ranks == 2 else ("darcy-smooth", {"sensors.grid": 3})
    assert shell.dirgnm("check", case, keys={**keys, "mesh.cells": 8}, ranks=ranks).stdout.count("\nok ") == 3


def test_an_exception_on_one_rank_ends_them_all(shell):
    (shell.folder / "model.py").write_text(
        "from dirgnm import ForwardModel\n"
        "class Faulty(ForwardModel):\n"
        "    def states(self, u):\n"
        "        1 / (self.mesh.comm.rank - 1)\n"
        "        self.mesh.comm.barrier()\n"
    )
    keys = {"model.file": "model.py", "mesh.cells": 4}
    result = shell.dirgnm("run", "darcy-smooth", keys=keys, ranks=2, status=2, timeout=90)
    assert result.stderr.count("model.py, line 4: ZeroDivisionError") == 1


@pytest.mark.long
def test_two_jobs_share_one_empty_cache_under_an_unwritable_home(shell):
    (shell.folder / "file").touch()
    shell.environment |= {"HOME": str(shell.folder / "file" / "home"), "TMPDIR": str(shell.folder)}
    for name in ("XDG_CACHE_HOME", "FIREDRAKE_CACHE_DIR", "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR"):
        shell.environment.pop(name, None)
    settings = shell.settings({**QUIET, "mesh.cells": 6, "sensors.grid": 2})
    jobs = [shell.start("dirgnm", "run", "darcy-smooth", "--out", name, *settings) for name in "ab"]
    for job in jobs:
        errors = [line for line in job.communicate(timeout=300)[1].splitlines() if not line.startswith("warning: ")]
        assert (errors, job.returncode) == ([], 0)
    assert shell.summary("a")["relative_error"] == shell.summary("b")["relative_error"]
    kernels = "kernels/int64" if index_bits() == 64 else "kernels"
    assert list(shell.folder.glob(f"dirgnm-cache-*/dirgnm/{kernels}/pyop2"))
