"""`dirgnm plan`, and the refusal of jobs that cannot fit."""

import os
import re
import shlex
import sys

import numpy as np
import pytest
from firedrake.petsc import PETSc

from dirgnm import InputError, environment, load_case
from dirgnm.cli.nodes import find_node
from dirgnm.inversion import problem_of
from dirgnm.numerics import algebra
from dirgnm.problem import limits
from dirgnm.run import pilots
from dirgnm.run.costs import Costs, Pilot

SMALL = {"mesh.cells": 8, "sensors.grid": 2, "data.frames": 4, "method.steps": 1, "output.report": False}
SQUARE = """$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes
$Elements\n2\n1 2 2 1 1 1 2 3\n2 2 2 1 1 1 3 4\n$EndElements\n"""


@pytest.fixture(autouse=True)
def outside_slurm(monkeypatch):
    for name in ("JOB_ID", "MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)


def test_the_suggested_line_gives_the_users_text_back(shell):
    name, out = "a 'b' $(touch made) `c`; d", "runs/x y"
    words = "plan", "darcy-smooth", "--ranks", 6, "--nodes", 2, "--node-memory", 50, "--out", out
    said = shell.dirgnm(*words, keys=SMALL | {"name": name}).stdout
    line = said.splitlines()[-1]
    given = shell.run("bash", "-c", 'sbatch() { printf "%s\\n" "$@"; }; ' + line).stdout.splitlines()
    assert given[:3] == ["--ntasks=6", "--nodes=2", "--ntasks-per-node=3"]
    assert given[5].endswith("run.sbatch") and given == shlex.split(line)[1:]
    assert given[-2:] == [f'--set=name="{name}"', f"--out={out}"] and not list(shell.folder.iterdir())
    assert "81 vertices and 4 frames" in said and "projection" in said


@pytest.mark.long
def test_a_job_that_cannot_fit_is_refused_with_the_nodes_that_would_do(shell):
    words = "plan", "darcy-smooth", "--ranks", 8, "--node-memory", 1.5
    refused = shell.dirgnm(*words, keys=SMALL, status=2)
    (nodes,) = re.findall(r"--nodes (\d) would do", refused.stderr)
    assert "sbatch" not in refused.stdout and int(nodes) > 1
    assert f"--nodes={nodes}" in shell.dirgnm(*words, "--nodes", nodes, keys=SMALL).stdout


@pytest.mark.long
def test_it_takes_one_rank_of_a_launcher_but_not_two(shell):
    words = "dirgnm", "plan", "darcy-smooth", "--node-memory", 50, *shell.settings(SMALL)
    assert "sbatch" in shell.run("mpirun", "-n", 1, *words).stdout
    assert shell.run(*words, ranks=2, status=2).stderr.count("without mpirun") == 1


@pytest.mark.parametrize("key", ["data.paths", "data.reference"])
def test_a_pipe_is_refused_since_each_pilot_would_read_it(tmp_path, key):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        next(pilots.pilots_of(load_case("darcy-smooth", {key: str(tmp_path / "pipe")}), 1))


def test_pilots_choose_the_jobs_solver_and_count_its_frames(tmp_path, monkeypatch):
    for name, value in {"FEWEST_CELLS": 16, "LONGEST": 0, "FOR_FRAMES": 0}.items():
        monkeypatch.setattr(pilots, name, value)
    np.savetxt(tmp_path / "frames.csv", np.random.default_rng(0).normal(1, 0.002, (9, 4)), delimiter=",")
    keys = {"mesh.cells": 3000, "data.frames": None, "data.paths": str(tmp_path / "frames.csv")}
    run = list(pilots.pilots_of(load_case("darcy-smooth", SMALL | keys), 1))
    assert [(each.factors, each.count, len(each.frames)) for each in run] == [(False, (9, True), 2)] * 2
    assert Costs(run, 0, "").vertices == pytest.approx(3001**2, rel=1e-6) and algebra.STAND_IN.larger == 1


def test_pilots_go_on_until_the_mesh_shows_in_their_time(monkeypatch):
    """Each takes 20 s that no mesh changes, as the kernel's grid does in 3D."""

    def run(case, scale, *_):
        vertices = (case.mesh.cells + 1) ** 2
        return Pilot(scale, vertices, 2, False, 0, 20 + 1e-4 * vertices, 1, np.zeros(2), 6e8, (3, True))

    monkeypatch.setattr(pilots, "_run", run)
    done = list(pilots.pilots_of(load_case("darcy-smooth", {"mesh.cells": 1999}), 1))
    assert done[-1].vertices < 1e5 and Costs(done, 0, "").seconds(1) == pytest.approx(420, rel=0.5)


def test_costs_follow_a_known_law():
    """Each frame has 10 ms of overhead, and work that falls with its number."""

    def frames(vertices, count):
        return 0.01 + 1e-6 * vertices**1.1 * (0.5 + 10 / np.arange(2, count + 1))

    def pilot(vertices, count):
        stages = 1e-5 * vertices, 1 + 1e-5 * vertices**1.1, 1, frames(vertices, count)
        return Pilot((vertices / 1e6) ** 0.5, vertices, 2, False, *stages, 3e8 + 4000 * vertices, (500, True))

    costs = Costs([pilot(600, 300), pilot(3000, 200), pilot(15_000, 60), pilot(75_000, 5)], 2, "")
    whole = pilot(1_000_000, 500)
    assert costs.seconds(1) == pytest.approx(2 + whole.meshing + whole.others + whole.frames.sum(), rel=0.25)
    assert (costs.vertices, costs.memory(1)) == pytest.approx((1e6, whole.peak))
    assert costs.seconds(1) / 16 < costs.seconds(16) < costs.seconds(1) / 8
    assert whole.peak / 16 + 3e8 < costs.memory(16) < whole.peak / 4
    of_a_file = Costs([whole], 2, "")  # which has no coarser pilot
    assert of_a_file.seconds(16) == pytest.approx(costs.seconds(16), rel=0.3)
    assert of_a_file.memory(16) == pytest.approx(costs.memory(16), rel=0.3)


def test_memory_grows_with_the_mesh_though_all_pilots_peak_alike():
    """Darcy flow at 64³ took 3.4 GB, where its pilots took 0.6."""
    run = [Pilot(side / 65, side**3, 3, False, 0.1, 4, 1, np.ones(2), 6e8, (5, True)) for side in (8, 14)]
    assert Costs(run, 2, "").memory(1) == pytest.approx(3.4e9, rel=0.3)


def test_slurms_nodes_are_those_of_the_partition(tmp_path, monkeypatch):
    (sinfo := tmp_path / "sinfo").write_text(
        f"#!{sys.executable}\nprint('short* 4000 8\\nshort* 16000+ 32\\nbig 500000 64\\nvague 1 2')"
    )
    sinfo.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert (find_node(None)[:2], find_node("big")[:2]) == ((16000 * 2**20, 32), (500_000 * 2**20, 64))
    for partition in ("vague", "absent"):
        with pytest.raises(InputError, match=f"{partition}.*--node-memory"):
            find_node(partition)


@pytest.mark.parametrize(
    ("groups", "limit"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job/step", "memory/job/memory.limit_in_bytes")],
)
def test_the_jobs_memory_is_the_least_of_its_limits(tmp_path, monkeypatch, groups, limit):
    files = {
        "proc/self/cgroup": groups,
        f"sys/fs/cgroup/{limit}": "2000000\n",
        "sys/fs/cgroup/job/step/memory.max": "max",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # which is all of it
    assert environment.memory_of_the_job(tmp_path) == (2_000_000, "its cgroup")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert environment.memory_of_the_job(tmp_path) == (2**20, "its SLURM allocation")


def test_a_node_with_few_of_the_ranks_needs_only_their_share(monkeypatch):
    """A million vertices need 1 GB, and the last node has one rank of 65, with 0.1 GB."""
    box, disc = ({"mesh.cells": 1000, "truth.refinement": 1, "mesh.shape": shape} for shape in ("box", "disc"))
    given = {"STEP_TASKS_PER_NODE": "32(x2),1", "STEP_NUM_NODES": "3", "MEM_PER_CPU": "100", "CPUS_ON_NODE": "1"}
    for name, value in (given | {"MEM_PER_NODE": "1"}).items():  # that of the shell which submitted it
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setattr(environment, "RANK_VARIABLES", ["RANK"])
    monkeypatch.setenv("RANK", "64")
    assert environment.share_of_the_ranks() == 1 / 65
    for keys in (box, disc):
        limits.check_size(load_case("darcy-smooth", keys))
    monkeypatch.setenv("RANK", "0")  # which makes a disc whole
    with pytest.raises(InputError, match=r"at least 1\.0 GB"):
        limits.check_size(load_case("darcy-smooth", disc))


@pytest.mark.long
def test_a_mesh_file_counts_with_the_vertices_of_all_ranks(shell):
    script = """
import dirgnm, firedrake as fd
from dirgnm.problem import geometry
geometry.read_mesh, geometry.distribute = str, lambda _, comm: geometry.box(8, (0, 0), (1, 1), False, comm)
geometry.check_refined = lambda _, vertices, dimension: print(vertices, dimension)
geometry.build_domain(dirgnm.load_case("darcy-smooth", {"mesh.file": "a.msh", "mesh.fineness": 2}), fd.COMM_WORLD)"""
    (shell.folder / "a.msh").touch()
    assert shell.run(sys.executable, "-m", "mpi4py", "-c", script, ranks=2).stdout.split() == ["81", "2"]


def test_a_run_is_refused_before_its_mesh_is_made_or_refined(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    with pytest.raises(InputError, match=r"at least 1\.4 GB.* 0\.5 GB of its SLURM allocation"):
        problem_of(load_case("darcy-smooth", {"mesh.cells": 1000}))
    (tmp_path / "square.msh").write_text(SQUARE)
    monkeypatch.setitem(limits.LEAST_BYTES_PER_VERTEX, 2, 1e8)
    with pytest.raises(InputError, match=r"mesh\.file, with cells 16 times finer, needs at least"):
        problem_of(load_case("darcy-smooth", {"mesh.file": str(tmp_path / "square.msh"), "mesh.fineness": 8}))


def test_a_mesh_beyond_32_bits_names_the_wider_build(monkeypatch):
    assert environment.index_bits() == 8 * PETSc.IntType().itemsize
    case = load_case("darcy-smooth", {"mesh.cells": 20_000, "truth.refinement": 1})
    monkeypatch.setattr(limits, "share_of_the_ranks", lambda: 0)
    monkeypatch.setattr(limits, "index_bits", lambda: 32)
    with pytest.raises(InputError, match=r"20000 is too large for .*DIRGNM_INDICES=64"):
        limits.check_size(case)
    monkeypatch.setattr(limits, "index_bits", lambda: 64)
    limits.check_size(case)
