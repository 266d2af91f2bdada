"""Several fields of one run, among them one on a line and one on a boundary."""

import csv

import meshio
import numpy as np
import pytest
import xarray as xr
from known_fields import on_the_wall, several, unknown

import dirgnm


def test_each_field_has_its_own_history_and_a_boundarys_is_found_by_place_or_arc_length(tmp_path):
    results, frames = several(tmp_path, merged=False), np.arange(1, 6)
    assert list(results.fields) == ["conductivity", "robin", "source"]
    assert results["source"].at(3).high.values == pytest.approx(unknown(np.array([3]), frames) + 0.1)
    robin, exact = results["robin"], unknown(np.array([10, 2.5]), frames)
    for point in (robin.at(12.5), robin.at(10.1, 2.5), robin.over({"s": (11, 14)}), robin.over([(10, 1), (11, 4)])):
        assert np.log(point.value.values) == pytest.approx(exact, abs=1e-4) and point.value.units == "W m-2 K-1"
    assert np.log(robin.over().value[-1]) == pytest.approx(unknown(np.array([5, 5]), 5), abs=1e-4)
    with pytest.raises(dirgnm.InputError, match=r"\(5, 4\) is 4 off the curve"):
        robin.at(5, 4)


@pytest.mark.parametrize(
    ("pieces", "round_the_wall"),
    [
        ([(0, 40)], lambda s: s),
        ([(5, 27)], lambda s: 27 - s),  # from (3, 10), which has the lesser x
        ([(0, 10), (20, 26)], lambda s: np.where(s < 10, s, 36 - s)),
    ],
    ids=["closed", "open", "in pieces"],
)
def test_a_boundarys_field_is_drawn_against_its_arc_length_with_its_band(tmp_path, pieces, round_the_wall):
    axes = several(tmp_path, pieces)["robin"].plot(3).axes[0]
    s, drawn = axes.lines[0].get_data()
    exact = unknown(on_the_wall(round_the_wall(s)), 3)
    assert np.log(drawn) == pytest.approx(exact, abs=1e-5) and axes.get_xlim() == (0, np.ptp(pieces, axis=1).sum())
    band = np.log(axes.collections[0].get_paths()[0].vertices[:, 1])
    assert (band.min(), band.max()) == pytest.approx((exact.min() - 0.1, exact.max() + 0.1), abs=1e-5)
    assert axes.get_xlabel() == "arc length s from ({:g}, {:g}) (m)".format(*on_the_wall(round_the_wall(0)))


def test_a_boundarys_files_have_its_places_and_its_arc_length(tmp_path):
    robin = several(tmp_path)["robin"]
    with robin.export(tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        rows = [[row[key] for key in ("x (m)", "y (m)", "s (m)", "low")] for row in csv.DictReader(file)]
    with xr.open_dataset(robin.export(tmp_path / "a.nc")) as found:
        netcdf = [found.x, found.y, found.s, found.robin_low[-1]]
        assert found.mesh.topology_dimension == 1 and found.edge_nodes.shape == (40, 2)
        vtu = meshio.read(robin.export(tmp_path / "a.vtu"))
        in_vtu = [*vtu.points.T[:2], vtu.point_data["s"], vtu.point_data["robin_low"]]
        for table in (np.array(rows, dtype=float), np.transpose(netcdf), np.transpose(in_vtu)):
            assert table[:, :2] == pytest.approx(on_the_wall(table[:, 2]))
            assert np.log(table[:, 3]) == pytest.approx(unknown(table[:, :2], 5) - 0.1, abs=1e-5)
    assert np.linalg.norm(np.diff(vtu.points[vtu.cells_dict["line"]], axis=1), axis=2) == pytest.approx(1)
