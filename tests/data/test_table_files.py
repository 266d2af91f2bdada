"""Tables of points, patterns and settings."""

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dirgnm.data.options import ReadOptions
from dirgnm.data.tables import read_columns, read_matrix, read_points
from dirgnm.errors import InputError

XY = np.array([[0.25, 0.5], [0.75, 0.125], [0.5, 1.0]])


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def write(text):
        path.write_bytes(text.encode("cp1252"))
        return path

    return write


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.25 0.5\n0.75 0.125\n0.5 1", None),
        ("1 0.25 0.5\n2 0.75 0.125\n3 0.5 1", None),
        ("# y x\n0.5 0.25\n0.125 0.75\n1 0.5\n", None),
        ("x (m) y (m)\n0.25 0.5\n0.75 0.125\n0.5 1", None),
        ("east,north\n0.25,0.5\n0.75,0.125\n0.5,1\n", None),
        ("x,y,z,note\n0.25,0.5,0,ok\n0.75,0.125,0,\n0.5,1,0,\n", None),
        ("Süd,0.25,0.5\nWell #2,0.75,0.125\nC,0.5,1\n", ("Süd", "Well #2", "C")),
        ("Site 4\n\nY [m];Name;X [m]\n0,5;Süd;0,25\n0,125;B;0,75\n1;C;0,5\n", ("Süd", "B", "C")),
        ("id,x,y\n007,0.25,0.5\n8,0.75,0.125\n9,0.5,1\n", ("007", "8", "9")),
        ('name,x,y\n"A\nnew",0.25,0.5\n"B, old",0.75,0.125\nNA,0.5,1\n', ("A new", "B, old", "NA")),
    ],
)
def test_points(table, text, names):
    points = read_points(table(text), 2)
    assert_array_equal(points.coordinates, XY)
    assert points.names == names and points.columns == {}


def test_wells(table):
    path = table("Rate,well,x,y,experiment\n-2,W,250,500,a\n3,W,250,500,b\n")
    extra = ("rate", "experiment", "radius")
    wells = read_points(path, 2, extra, ReadOptions(scale=1e-3), labels=["experiment"])
    assert_array_equal(wells.coordinates, [[0.25, 0.5]] * 2)
    assert {name: list(v) for name, v in wells.columns.items()} == {"rate": [-2, 3], "experiment": ["a", "b"]}
    assert read_points(table("0.25,0.5,-2\n"), 2, extra).columns == {"rate": [-2]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n", "no table"),
        ("x,depth\n1,2\n", "no column 'y'"),
        ("x,y\n1,2\n3\n", "row 3: expected 2 values, found 1"),
        ("x,y\n1,2\n3,\n", "row 3, column 2: expected a number, found an empty cell"),
        ("name,x,y\nA,oops,2\nB,1,2\n", "row 2.*'oops'"),
        ("#REF!,0.5\n1,2\n", "row 1: expected a number, found '#REF!'"),
        ("1,2,3\n0.5,0.5,0.5\n", r"sensors\.header"),
        ("x,y,z\n1,2,3\n1,2,4\n", "differ in z"),
        ("0.5,0.5,0.5\n", r"expected the columns x, y, found 3.*sensors\.skip_columns"),
        ("name,x,y\nA,1,2\nA,3,4\n", "row 3: the name 'A' is used twice"),
        ("x\ty\n1,250\t2\n", r"sensors\.decimal"),
    ],
)
def test_mistakes_in_points(table, text, message):
    with pytest.raises(InputError, match=message):
        read_points(table(text), 2, key="sensors")


def test_points_in_arrays(tmp_path):
    np.save(tmp_path / "rows.npy", XY)
    np.save(tmp_path / "columns.npy", XY.T)
    scipy.io.savemat(tmp_path / "vectors.mat", {"Y": XY[:, 1], "X": XY[:, 0]})
    for name in ("rows.npy", "columns.npy", "vectors.mat"):
        assert_array_equal(read_points(tmp_path / name, 2).coordinates, XY)
    np.save(tmp_path / "square.npy", XY[:2])
    with pytest.raises(InputError, match=r"sensors\.orientation"):
        read_points(tmp_path / "square.npy", 2, key="sensors")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1,-1,0\n0,1,-1\n", {}),
        ("pattern,e3,e1,e2\n1,0,1,-1\n2,-1,0,1\n", {}),
        (",0,1,2\n0,1,-1,0\n1,0,1,-1\n", {}),
        ("1,2,3\n1,-1,0\n0,1,-1\n", {}),
        ("first 1 -1 0\nsecond 0 1 -1\n", {}),
        ("2 0\n-2 2\n0 -2\n", {"orientation": "columns", "scale": 0.5}),
    ],
)
def test_matrices(table, text, options):
    assert_array_equal(read_matrix(table(text), ReadOptions(**options)), [[1, -1, 0], [0, 1, -1]])


@pytest.mark.parametrize("text", ["0 0.5\n90 0.25\n", "No,Width,contact,Angle (°)\n1,0.5,,0\n2,0.25,,90\n"])
def test_columns(table, text):
    columns = read_columns(table(text), ["angle"], ["width", "height", "contact"])
    assert {name: list(values) for name, values in columns.items()} == {
        "angle": [0, 90],
        "width": [0.5, 0.25],
    }


PIECES = [*',,,;\t "#\n\n\n-', "1", "2", "0.5", "nan", "x", "y", "z", "name", "rate", "12:00", "Total"]


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join), st.sampled_from([None, "columns"]))
def test_any_text_gives_a_table_or_an_input_error(table, text, orientation):
    path, options = table(text), ReadOptions(orientation=orientation)
    for read in (
        lambda: read_matrix(path, options),
        lambda: read_points(path, 2, ["rate"], options).coordinates,
        lambda: read_columns(path, ["x"], ["rate"], options)["x"],
    ):
        try:
            values = read()
        except InputError as error:
            assert "table.csv" in str(error)
        else:
            assert values.size and np.isfinite(values).all()
