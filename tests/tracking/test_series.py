"""series.h5, series.xdmf and fit.csv."""

import csv
import os
import shutil
import signal
import sys
import time

import h5py
import numpy as np
import pytest
from known_fields import several, unknown, wall, write_series
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import dirgnm
from dirgnm import load_case, simulate
from dirgnm.run.runner import run_case

MOVING = {
    "mesh.cells": 12,
    "sensors.grid": 6,
    "prior.mean": 0,
    "prior.length": 0.8,
    "method.schedule": "auto",
    "truth.expression": "exp(-(x - cos(n/9))^2 - (y - sin(n/9))^2)",
    "output.report": False,
    "output.uncertainty": False,
}


def read(folder):
    with h5py.File(folder / "series.h5") as file:
        return {name: file[name][()] for name in file}


def run(folder, keys, **options):
    return run_case(load_case("darcy-smooth", MOVING | keys), folder, **options)


@pytest.fixture(scope="module")
def frames():
    return np.array(list(simulate("darcy-smooth", 300, MOVING)))


def test_rows_times_and_the_fit_are_those_of_the_files(tmp_path):
    frames = np.array(list(simulate("darcy-smooth", 12, MOVING | {"truth.expression": "exp(-(x - 1)^2 - y^2)"})))
    names = [f"=well {k}" for k in range(36)]
    places = np.linspace(-3, 3, 8)[1:-1]
    (tmp_path / "sensors.csv").write_text(
        "name,x,y\n" + "".join(f"{n},{places[k % 6]},{places[k // 6]}\n" for k, n in enumerate(names))
    )
    written = 1000 * frames[:12]
    written[-1, 4] = np.nan
    rows = [f"2026-03-01 23:59:{40 + k}.5," + ",".join(map(str, row)) for k, row in enumerate(written)]
    (tmp_path / "frames.csv").write_text("\n".join([",".join(["time", *(f"'{n}" for n in names)]), *rows, ""]))
    keys = {
        "data.paths": str(tmp_path / "frames.csv"),
        "data.scale": 1e-3,
        "sensors.file": str(tmp_path / "sensors.csv"),
    }
    run(tmp_path / "out", keys)
    found = read(tmp_path / "out")
    assert found["frame"].tolist() == [*range(1, 13), 12]
    assert found["time"].tolist() == [1772409580.5 + k for k in (*range(12), 11)]
    assert np.abs(found["predicted"][:-1] - 1000 * frames[:12]).max() < 0.02 * 1000 * frames.max()  # the mesh's error
    fit = list(csv.DictReader((tmp_path / "out" / "fit.csv").read_text().splitlines()))
    assert [row["name"] for row in fit] == [f"'{name}" for name in names]
    assert [float(row["predicted"]) for row in fit] == pytest.approx(found["predicted"][-1])
    assert [float(row["observed"] or "nan") for row in fit] == pytest.approx(written[-1], nan_ok=True)
    assert [row["used"] for row in fit[3:6]] == ["1", "0", "1"] and float(fit[0]["sigma"]) == pytest.approx(2, rel=0.3)


CUBE = {"mesh.lower": [-3, -3, -3], "mesh.upper": [3, 3, 3], "mesh.cells": 4, "sensors.grid": 2}
# In a process of its own, as ParaView is: VTK's libxml2 clashes with the one that conda's MPI loads.
AS_PARAVIEW = """
import importlib, sys, numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline

module = importlib.import_module(f"vtkmodules.vtkIOXdmf{sys.argv[1]}")
for path in sys.argv[2:]:
    reader, rows = module.vtkXdmfReader() if sys.argv[1] == "2" else module.vtkXdmf3Reader(), {}
    reader.SetFileName(path)
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    for time in times:
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        for array in map(grid.GetPointData().GetArray, range(grid.GetPointData().GetNumberOfArrays())):
            rows.setdefault(array.GetName(), []).append(vtk_to_numpy(array).flatten())
    np.savez(path + ".npz", times=times, sizes=[grid.GetNumberOfPoints(), grid.GetNumberOfCells()], **rows)
"""


def paraview(reader):
    python = sys.executable if reader == 2 else os.environ.get("DIRGNM_VTK_PYTHON") or shutil.which("pvpython")
    if not python:
        pytest.skip("set DIRGNM_VTK_PYTHON to a Python whose VTK has Xdmf3, such as that of conda-forge's vtk-base")
    return python


@pytest.fixture(
    scope="module",
    params=[{"output.uncertainty": True}, {"mesh.quadrilateral": True, "prior.space": "cells"}, CUBE],
    ids=["triangles", "squares", "3D"],
)
def short_run(request, tmp_path_factory):
    keys = {"data.frames": 4, "output.interval": 0, "method.steps": 1, "prior.mean": "0.1*x - 0.03*y"}
    run(folder := tmp_path_factory.mktemp("short"), request.param | keys | {"method.rule": "gcv"})
    dirgnm.open(folder).export(folder / "R&D.xdmf")
    return folder


@pytest.mark.parametrize("reader", [2, 3], ids=["Xdmf2", "Xdmf3"])
def test_paraviews_readers_get_each_row_on_the_mesh(shell, short_run, reader):
    shell.run(paraview(reader), "-c", AS_PARAVIEW, reader, short_run / "series.xdmf", short_run / "R&D.xdmf")
    found, seen, exported = read(short_run), np.load(short_run / "series.xdmf.npz"), np.load(short_run / "R&D.xdmf.npz")
    assert seen["times"] == pytest.approx([1, 2, 3, 4, 4.001]) and exported["times"].tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(seen["estimate"], found["estimate"])
    for name, stored in (("permeability", "estimate"), ("permeability_low", "low"), ("permeability_high", "high")):
        np.testing.assert_allclose(seen[name], np.exp(found[stored]), rtol=1e-6)
        np.testing.assert_allclose(exported[name], seen[name][[0, 1, 2, 4]], rtol=1e-6)
    assert seen["sizes"].tolist() == exported["sizes"].tolist() == [len(found["nodes"]), len(found["cells"])]


@pytest.mark.parametrize("reader", [2, 3], ids=["Xdmf2", "Xdmf3"])
def test_paraviews_readers_get_lines_and_curves_in_the_users_unit_however_long(shell, tmp_path, monkeypatch, reader):
    monkeypatch.setattr("dirgnm.run.series.MOST_SHOWN", 0)
    results, curve = several(tmp_path), tmp_path / "fields" / "robin"
    write_series(curve, mesh := wall((0, 40)), 5, quantity=results.fields["robin"])
    line = results["source"].export(tmp_path / "line.xdmf")
    shell.run(paraview(reader), "-c", AS_PARAVIEW, reader, curve / "series.xdmf", line)
    on_curve, on_line = np.load(curve / "series.xdmf.npz"), np.load(f"{line}.npz")
    assert (on_curve["sizes"].tolist(), on_line["sizes"].tolist()) == ([40, 40], [62, 61])
    assert np.log(on_curve["robin_low"][2]) == pytest.approx(unknown(mesh.nodes, 3) - 0.1)
    assert on_line["source"][2] == pytest.approx(unknown(results["source"].mesh.nodes, 3))


def test_the_rows_are_the_estimate_on_cells_that_fill_the_domain(short_run):
    found, reader = read(short_run), vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(short_run / "estimate" / "estimate_0.vtu"))
    reader.Update()
    last = reader.GetOutput().GetPointData()
    shown, estimate = (vtk_to_numpy(last.GetArray(name)) for name in ("permeability", "estimate"))
    assert shown == pytest.approx(np.exp(estimate))
    image = np.load(short_run / "image.npz")
    if "z" not in image:
        x, y = found["nodes"][found["cells"]].T
        assert np.abs(np.sum(x * np.roll(y, 1, axis=0) - y * np.roll(x, 1, axis=0), axis=0)).sum() / 2 == pytest.approx(
            36
        )
        columns, lines = (
            np.abs(image[axis] - at[:, None]).argmin(axis=1) for axis, at in zip("xy", found["nodes"].T, strict=True)
        )
        assert np.corrcoef(image["estimate"][lines, columns], found["estimate"][-1])[0, 1] > 0.9


def test_a_key_or_a_size_thins_the_rows(tmp_path):
    run(tmp_path / "key", {"data.frames": 11, "output.series": 4})
    assert read(tmp_path / "key")["frame"].tolist() == [1, 5, 9, 11]
    summary = run(tmp_path / "size", {"data.frames": 30, "output.series_size": 2.5e-5})
    assert read(tmp_path / "size")["frame"].tolist() == [*range(1, 31, 4), 30]
    assert any("a row for every 4 frames" in warning for warning in summary["warnings"])
    run(tmp_path / "none", {"data.frames": 2, "output.series": 0})
    assert not (tmp_path / "none" / "series.h5").exists()


@pytest.mark.long
def test_it_is_read_during_a_run_and_survives_a_kill_on_other_ranks(shell, frames):
    np.save(shell.folder / "frames.npy", frames)
    keys, out = {"data.paths": str(shell.folder / "frames.npy")}, shell.folder / "cut"
    run(shell.folder / "whole", keys)
    words = (
        "run",
        "darcy-smooth",
        "--out",
        "cut",
        "--resume",
        *shell.settings(MOVING | keys | {"output.checkpoint": 0.1}),
    )
    job, rows, deadline = shell.start("dirgnm", *words), 0, time.monotonic() + 100
    while rows < 100 or not (out / "state.h5").exists():
        assert job.poll() is None and time.monotonic() < deadline
        if (out / "series.h5").exists():
            found = read(out)
            rows = min(len(found["frame"]), len(found["estimate"]))
            assert (
                found["frame"][:rows].tolist() == list(range(1, rows + 1))
                and found["estimate"][:rows].any(axis=1).all()
            )
        time.sleep(0.005)
    os.kill(job.pid, signal.SIGKILL)
    job.communicate()
    assert 100 <= len(read(out)["frame"]) == len(read(out)["predicted"]) < 300
    shell.dirgnm(*words, ranks=2)
    resumed, whole = read(out), read(shell.folder / "whole")
    assert resumed["frame"].tolist() == [*range(1, 301), 300]
    for name in ("nodes", "estimate", "predicted"):
        np.testing.assert_allclose(resumed[name], whole[name], atol=1e-5, err_msg=name)


@pytest.mark.long
def test_a_smoothed_run_has_lower_errors_and_a_finished_one_takes_more_frames(shell):
    noisy = {"truth.sigma": 2e-2, "data.sigma": None, "method.steps": 1}
    run(shell.folder / "forward", noisy | {"data.frames": 25})
    run(shell.folder / "forward", noisy | {"data.frames": 40}, resume=True)
    assert read(shell.folder / "forward")["frame"].tolist() == [*range(1, 41), 40]
    shell.dirgnm("run", "darcy-smooth", "--smooth", "--out", "both", keys=MOVING | noisy | {"data.frames": 40}, ranks=3)
    forward, both = (
        np.mean([float(row["relative_error"]) for row in shell.history(name)]) for name in ("forward", "both")
    )
    assert both < 0.95 * forward
