"""What ranks do for a large mesh, tried on a small one: it must give what one rank gives."""

import sys

import h5py
import numpy as np
import pytest

import dirgnm
from dirgnm import InputError, load_case
from dirgnm.report.film import films_of
from dirgnm.report.rebuild import rebuild
from dirgnm.results.files import RunFiles
from dirgnm.results.results import Results
from dirgnm.run.runner import run_case

AS_IF_LARGE = """
from dirgnm.core import state_file
from dirgnm.forward_models import domain
from dirgnm.run import series_mesh
domain.LEAST_BLOCK = series_mesh.MOST_GATHERED = state_file.MOST_SENT = 0
"""
COMMAND = AS_IF_LARGE + "import sys; from dirgnm.cli.main import main; sys.exit(main())"
GROUPED = """
import dirgnm, dirgnm.jobs, numpy as np
from dirgnm.inversion import problem_of
from pathlib import Path

survey = Path(dirgnm.jobs.__file__).parent / "examples/resistivity/case.toml"
cases = {"eit-smooth": {"mesh.cells": 6, "electrodes.count": 5}, survey: {"data.paths": None, "mesh.fineness": 0.5}}
for case, keys in cases.items():
    found = []
    for groups in (1, 2, 3):
        problem = problem_of(dirgnm.load_case(case, keys | {"solver.groups": groups}))
        operator, u = problem.operator, problem.start + np.sin(problem.nodes[:, 0])
        operator.evaluate(problem.start)
        found.append(np.r_[operator.evaluate(u), operator.tangent(u[None])[0]])
        grouped = operator._groups if case == survey else getattr(operator.groups[0][0].solver, "_groups", None)
        assert (grouped.count if grouped else 1) == groups
    np.testing.assert_allclose(found[1:], found[:1] * 2, rtol=1e-7, atol=1e-10)
"""
QUANTILES = """
import numpy as np
from mpi4py.MPI import COMM_WORLD as comm
from dirgnm.numerics.parallel import quantile

random = np.random.default_rng(0)
for sizes in (random.random(100) ** 9, random.integers(0, 4, 50), np.array([2.0])):
    for share in (0, 0.5, 0.75, 1):
        np.testing.assert_allclose(quantile(comm, sizes[comm.rank :: comm.size], share), np.quantile(sizes, share))
"""
FULL_DISK = f"""{AS_IF_LARGE}
import resource, sys
from pathlib import Path
from dirgnm import load_case
from dirgnm.run.runner import run_case

keys = {{"mesh.cells": 14, "sensors.grid": 4, "data.frames": 6, "method.steps": 1, "output.checkpoint": 0}}
case = load_case("darcy-smooth", keys | {{"output.report": False, "output.uncertainty": False}})
whole = run_case(case, Path("whole"))
for limit in (9000, 30_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    try:
        run_case(case, out := Path(str(limit)))
    except OSError as error:
        sys.stdout.write(Path(error.filename).name + "\\n")
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
    assert abs(run_case(case, out, resume=True)["misfit"] / whole["misfit"] - 1) < 1e-6
"""


def test_a_quantile_needs_no_gathering(shell):
    shell.run(sys.executable, "-m", "mpi4py", "-c", QUANTILES, ranks=3)


@pytest.mark.parametrize(
    "keys", [{}, pytest.param({"prior.space": "cells", "output.report": True}, marks=pytest.mark.long)]
)
def test_shared_files_hold_what_gathered_ones_do(shell, aquifer, keys):
    keys = aquifer.keys | keys | {"data.paths": str(shell.folder / "frames.npy"), "method.name": "dynamic"}
    keys |= {"method.schedule": "auto", "output.uncertainty_share": 1}
    for frames, ranks in ((3, 3), (7, 2)):
        np.save(shell.folder / "frames.npy", aquifer.frames[:frames])
        words = "run", "darcy-smooth", "--out", "shared", "--resume", *shell.settings(keys)
        shell.run(sys.executable, "-c", COMMAND, *words, ranks=ranks)
        run_case(case := load_case("darcy-smooth", keys), shell.folder / "gathered", resume=True)

    with h5py.File(shell.folder / "shared/series.h5") as series, h5py.File(shell.folder / "shared/state.h5") as state:
        assert series.attrs["shared"] and "sum" in state["iterate/deviation"].attrs
    ours, theirs = (dirgnm.open(shell.folder / name) for name in ("shared", "gathered"))
    for ask in (lambda run: run.at(0.37, -0.21), lambda run: run.over([[-1, -1], [0, 1]], change_from=2)):
        for name in ("frame", "value", "low", "high"):
            np.testing.assert_allclose(ask(ours)[name], ask(theirs)[name], atol=2e-3)
    own_page = Results(RunFiles(shell.folder / "shared", with_shared=False))
    assert "latest frame alone" in films_of(own_page, 1e6)[0]["note"] and own_page.timeline.frames.tolist() == [7]
    seen = theirs.mesh.interpolation(own_page.mesh.nodes)[0] @ theirs.patterns.seen
    drawn = own_page.source.details["seen"].ravel()
    if "prior.space" in keys:  # the picture has each cell's own value, and the series their mean about each vertex
        assert np.corrcoef(drawn, seen)[0, 1] > 0.85 and drawn.mean() == pytest.approx(seen.mean(), abs=0.005)
    else:
        assert np.abs(drawn - seen).mean() < 0.1 * seen.std()
    assert "data:image" in rebuild(shell.folder / "shared").read_text()

    with h5py.File(shell.folder / "shared/state.h5", "r+") as state:
        state["iterate/dual"][17] += 1e-9
    with pytest.raises(InputError, match="the checksum of iterate/dual is wrong"):
        run_case(case, shell.folder / "shared", resume=True)


@pytest.mark.long
def test_a_full_disk_is_named_on_every_rank(shell):
    named = shell.run(sys.executable, "-m", "mpi4py", "-c", FULL_DISK, ranks=2).stdout
    assert sorted(named.split()) == ["series.h5", "series.h5", "state.h5", "state.h5"]


@pytest.mark.long
def test_groups_of_ranks_give_the_same_frames_and_derivatives(shell):
    shell.run(sys.executable, "-m", "mpi4py", "-c", GROUPED, ranks=3)
