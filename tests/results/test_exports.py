"""Each kind of file, read back by a library that is not ours and compared with a field that is known exactly."""

import csv
import sys
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import xarray as xr
from known_fields import unknown, written
from PIL import Image

import dirgnm
from dirgnm.results import writers

STORED = Path(__file__).parents[1] / "stored"
FAILED = {"name": "misfit", "passed": False, "frames": [3], "message": "It is 9 times the noise."}
TEXT = '=SUM(A1) <b>"ä", $x^$\n&\x07'


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_command_writes_a_points_history_without_firedrake_or_mpi(shell, tmp_path):
    written(tmp_path, trusted=True, checks=[FAILED])
    script = (
        "import atexit, sys; from dirgnm.cli.main import main; "
        "started = lambda: 'mpi4py.MPI' in sys.modules and sys.modules['mpi4py.MPI'].Is_initialized(); "
        "atexit.register(lambda: print(started(), 'firedrake' in sys.modules)); main()"
    )
    printed = shell.run(sys.executable, "-c", script, "export", ".", "--at", "3,7", "--to", "point.csv").stdout
    assert printed == "Wrote point.csv\nFalse False\n"
    rows = rows_of(tmp_path / "point.csv")
    exact = np.exp(-unknown(np.array([3, 7]), 3) + np.array([0, -0.1, 0.1]))
    assert [float(rows[2].pop(name)) for name in ("value", "low", "high")] == pytest.approx(exact, rel=1e-6)
    assert list(rows[2].values())[:6] == ["3", "2024-06-03", "ohm m", "resistivity", "3.0", "7.0"]
    assert [row["verdict"] for row in rows[1:4]] == ["trusted", "not trusted: failed misfit", "trusted"]


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--over x=1:2,y=0:4 --change-from 2024-06-02 --percent", {"over": [(1, 0), (2, 4)], "percent": True}),
        ("--frame -2 --change-from 2", {"frame": 4}),
    ],
)
def test_the_commands_options_are_those_of_python(tmp_path, monkeypatch, words, options):
    from dirgnm.cli.main import cli

    monkeypatch.setattr("os.environ", {})
    results = written(tmp_path)
    cli.main(["export", str(tmp_path), "--to", str(tmp_path / "a.csv"), *words.split()], standalone_mode=False)
    assert rows_of(tmp_path / "a.csv") == rows_of(results.export(tmp_path / "b.csv", change_from=2, **options))


def test_frames_among_more_failures_than_are_listed_are_not_called_trusted(tmp_path):
    results = written(tmp_path, trusted=True, checks=[FAILED | {"frames": [*range(11, 61), *range(201, 251)]}])
    failed, between = "not trusted: failed misfit", "not trusted: may have failed misfit"
    assert results.verdicts([10, 60, 61, 200, 201, 251]).tolist() == [
        "trusted",
        failed,
        between,
        between,
        failed,
        "trusted",
    ]


def test_the_quantities_go_into_a_table(tmp_path):
    number = {"value": 2e-3, "low": 1e-3, "high": 4e-3, "unit": "m2 s-1"}
    results = written(tmp_path, quantities={"transmissivity": number}, trusted=True)
    (row,) = rows_of(results.export(tmp_path / "site.csv", quantities=True))
    assert list(row.values()) == ["transmissivity", "0.002", "0.001", "0.004", "m2 s-1", "trusted"]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_netcdf_has_all_frames_by_date_though_written_in_pieces(tmp_path, monkeypatch, dimension):
    monkeypatch.setattr(writers, "VALUES_IN_A_CHUNK", 70)
    results = written(tmp_path, dimension, 40, merged=False, trusted=True, checks=[FAILED])
    with xr.open_dataset(results.export(tmp_path / "all.nc"), engine="h5netcdf") as found:
        assert found.resistivity.dims == ("time", "node") and found.resistivity.units == "ohm m"
        assert found.time[2] == np.datetime64("2024-06-03") and found.trusted[1:4].values.tolist() == [1, 0, 1]
        points = np.column_stack([found[axis] for axis in "xyz"[:dimension]])
        exact = -unknown(points, found.frame.values[:, None])
        assert np.log(found.resistivity_high.values) == pytest.approx(exact + 0.1, abs=1e-5)
    with xr.open_dataset(results.export(tmp_path / "point.nc", at=[3] * dimension, change_from=1)) as found:
        assert found.resistivity_change.values == pytest.approx(results.at(*[3] * dimension, change_from=1).value)


def test_netcdf_passes_the_ugrid_checker(shell, tmp_path):
    written(tmp_path, trusted=True).export(tmp_path / "all.nc")
    assert "No problems found" in shell.run(sys.executable, "-m", "ugrid_checks", "all.nc").stdout


@pytest.mark.parametrize("dimension", [2, 3])
def test_vtu_has_the_field_on_cells_that_fill_the_box(tmp_path, dimension):
    found = meshio.read(written(tmp_path, dimension).export(tmp_path / "field.vtu", "2024-06-02"))
    points, (cells,) = found.points[:, :dimension], found.cells
    assert np.log(found.point_data["resistivity_low"]) == pytest.approx(-unknown(points, 2) - 0.1, abs=1e-6)
    assert found.point_data["estimate"] == pytest.approx(unknown(points, 2), abs=1e-6)
    volumes = np.linalg.det(points[cells.data[:, 1:]] - points[cells.data[:, :1]]) / (2 if dimension == 2 else 6)
    assert volumes.sum() == pytest.approx(10**dimension)


def test_users_text_stays_text_and_an_untrusted_result_says_so_in_every_file(tmp_path):
    field = {"name": "k", "title": TEXT, "unit": "-$_$", "transform": "exp(u)"}
    results = written(tmp_path, name=TEXT, fields=[field], length_unit="$\\m$", trusted=False, checks=[FAILED])
    clean, verdict = '=SUM(A1) <b>"ä", $x^$ &', "not trusted: failed misfit"
    row = rows_of(results.export(tmp_path / "a.csv"))[0]
    assert (row["quantity"], row["unit"], row["verdict"]) == (f"'{clean}", "'-$_$", verdict)
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with xr.open_dataset(results.export(tmp_path / "a.nc")) as found:
        assert (found.title, found.verdict, found.failed_checks) == (clean, verdict, "misfit: " + FAILED["message"])
    assert texts_of_vtu(results.export(tmp_path / "a.vtu")).items() >= {"title": clean, "verdict": verdict}.items()
    for options in ({}, {"at": (3, 7)}):
        words = " ".join(ElementTree.parse(results.export(tmp_path / "a.svg", **options)).getroot().itertext())
        assert f"{clean} (-$_$)" in words and "Not trusted: failed misfit." in words
    assert results.export(tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert Image.open(results.export(tmp_path / "a.PNG")).width > 600
    assert "<b>" not in results._repr_html_() and verdict in results._repr_html_() and clean in repr(results)


@pytest.mark.long
def test_a_full_disk_names_the_file_and_keeps_the_earlier_one(shell, tmp_path):
    written(tmp_path, frames=300)
    for name in ("a.nc", "a.xdmf.h5", "a.png"):
        (tmp_path / name).write_text("earlier")
        command = f"ulimit -f 30; exec dirgnm export . --to {name.removesuffix('.h5')}"
        assert shell.run("bash", "-c", command, status=2).stderr == f"error: {name}: File too large\n"
        assert (tmp_path / name).read_text() == "earlier" and not list(tmp_path.glob(".draft*"))


def texts_of_vtu(path):
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    data = reader.GetOutput().GetFieldData()
    assert reader.GetOutput().GetPointData().GetScalars().GetName() == "k"
    return dict(data.GetArrayName(k).split(": ", 1) for k in range(data.GetNumberOfArrays()))


@pytest.mark.parametrize("folder", ["v1/auto", "v2/logs", "v2/tomograph"])
def test_earlier_releases_export(tmp_path, folder):
    results = dirgnm.open(STORED / folder)
    name, last = results.quantity.name, results.field().value.values
    rows = rows_of(results.export(tmp_path / "a.csv"))
    assert [float(row["value"]) for row in rows] == pytest.approx(last, rel=1e-6)
    assert (rows[0]["low"], rows[0]["verdict"]) == ("", "not checked")
    with xr.open_dataset(results.export(tmp_path / "a.nc")) as found:
        assert found[name].values[-1] == pytest.approx(last, rel=1e-6)


@pytest.mark.parametrize("name", ["a.csv", "a.png"])
def test_switches_that_are_off_change_nothing(tmp_path, name):
    results = written(tmp_path)
    plain = results.export(tmp_path / name).read_bytes()
    assert results.export(tmp_path / name, breaths=False, quantities=False).read_bytes() == plain


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.xlsx", {}, r"must end in \.csv, \.nc"),
        ("fit.csv", {}, "the run's own files"),
        ("a.vtu", {"at": (3, 3)}, "history of a point"),
        ("a.csv", {"at": (3, 3), "over": {"x": (1, 2)}}, "only one of a point and a region"),
        ("a.csv", {"uncertainty": True}, "uncertainty: that is no option for a .csv"),
        ("a.csv", {"quantities": True}, "has no quantities"),
        ("a.nc", {"percent": True}, "percent needs change_from"),
        ("a.png", {"z": 1}, "a slice is cut through a 3D mesh"),
        ("a.png", {"limits": (0, 5)}, "limits must be"),
        ("a.png", {"at": (3, 3), "limits": (5, 1)}, "limits must be"),
    ],
)
def test_a_bad_request_gets_a_clear_error_and_no_file(tmp_path, name, options, message):
    with pytest.raises(dirgnm.InputError, match=message):
        written(tmp_path).export(tmp_path / name, **options)
    assert not list(tmp_path.glob(f"*{name}"))
