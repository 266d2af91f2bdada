"""Water, interfaces, regions and logs, against closed formulas."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import Delaunay

import dirgnm
from dirgnm import InputError, load_case
from dirgnm.case.physics import Ground
from dirgnm.forward_models.cutting import cut
from dirgnm.forward_models.triangulation import Triangulation
from dirgnm.inversion import problem_of
from dirgnm.problem.verification import verify
from dirgnm.resistivity.layout import find_layout
from dirgnm.resistivity.site import Site
from dirgnm.resistivity.survey import StatedWater
from dirgnm.resistivity.zones import Zones
from dirgnm.run.runner import run_case

long = pytest.mark.long
QUIET = {"output.report": False, "noise.relative": 0.01}


def noisy(values, seed=0):
    return values * np.random.default_rng(seed).normal(1, 0.01, len(values))


def limits(dataset):
    return [float(dataset[name][-1]) for name in ("low", "value", "high")]


def holds(found, truth, rel):
    low, value, high = found if isinstance(found, list) else (found[name] for name in ("low", "value", "high"))
    return low <= truth <= high and value == pytest.approx(truth, rel=rel)


def across_a_contact(places, quadrupoles, axis, at):
    """Readings times their solid angle, where 100 Ω m end and 20 Ω m begin `at` a place along an `axis`."""
    own, images = np.where(places[:, [axis]] < at, 100, 20), places.copy()
    images[:, axis], mirror = 2 * at - places[:, axis], (120 - 2 * own) / 120
    direct, mirrored = (np.linalg.norm(each[:, None] - places, axis=2) + 1e-30 for each in (places, images))
    potentials = own * np.where(own == own.T, 1 / direct + mirror / mirrored, (1 + mirror) / direct)
    a, b, m, n = quadrupoles.T - 1
    return potentials[a, m] - potentials[a, n] - potentials[b, m] + potentials[b, n]


def case_of(folder, exact, electrodes, quadrupoles, values, keys):
    survey = exact.write(folder / "survey.dat", electrodes, quadrupoles, values)
    return load_case("resistivity", {"data.paths": survey, **QUIET, **keys})


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_cut_mesh_is_whole_and_has_the_volume_of_the_slanted_half(dimension):
    corners = np.indices([2] * dimension).reshape(dimension, -1).T
    vertices = np.vstack([corners, np.random.default_rng(0).uniform(0.1, 0.9, (60, dimension))])
    whole = Delaunay(vertices)
    mesh = Triangulation(vertices, whole.simplices, {1: whole.convex_hull}, {})
    everywhere = np.outer([0, 1], np.ones(dimension))
    mesh, _, above = cut(mesh, lambda at: at[:, -1] - 0.2 - 0.3 * at[:, 0], everywhere, 1e-9)
    volumes = np.abs(np.linalg.det(np.diff(mesh.vertices[mesh.cells], axis=1))) / (2 if dimension == 2 else 6)
    assert (volumes.sum(), volumes[above].sum()) == pytest.approx((1, 0.65))
    sides = np.sort(mesh.cells[:, list(combinations(range(dimension + 1), dimension))]).reshape(-1, dimension)
    sides, counts = np.unique(sides, axis=0, return_counts=True)
    assert counts.max() == 2 and sides[counts == 1].tolist() == sorted(np.sort(mesh.facets[1]).tolist())


@pytest.mark.parametrize(
    ("layout", "afloat", "within"),
    [("line", False, 0.005), ("line", True, 0.005), pytest.param("grid", False, 0.005, marks=long)],
)
def test_readings_in_water(tmp_path, exact, layout, afloat, within):
    electrodes, quadrupoles = getattr(exact, layout)()
    expected = (exact.readings if afloat else exact.on_a_bed)(electrodes, quadrupoles, 20, 100, 1.5)
    keys = {"ground.water": {"level": 7, "resistivity": 20}} | ({"ground.surface": 5.5} if afloat else {})
    site = problem_of(
        case_of(tmp_path, exact, np.add(electrodes, [0, 0, 7 if afloat else 5.5]), quadrupoles, expected, keys)
    )
    site.settle()
    field = np.where(site.domain.zones < 0, site.start, -np.log(100))
    assert site.scale.back(site.operator.evaluate(field)) == pytest.approx(expected, rel=within)
    assert f"{len(electrodes)} {'afloat' if afloat else 'on its bed'}" in site.remarks[0]


@pytest.mark.parametrize("layout", ["line", pytest.param("grid", marks=long)])
def test_readings_across_an_upright_contact(tmp_path, exact, layout):
    electrodes, quadrupoles = getattr(exact, layout)()
    expected = across_a_contact(electrodes, quadrupoles, 0, 3.4) / (2 * np.pi)
    keys = {"ground.regions.clay": {"outline": [[3.4, 1e4], [1e4, -1e4]], "resistivity": 20}}
    site = problem_of(case_of(tmp_path, exact, electrodes, quadrupoles, expected, keys))
    site.settle()
    field = np.where(site.domain.zones < 0, site.start, -np.log(100))
    assert site.scale.back(site.operator.evaluate(field)) == pytest.approx(expected, rel=0.005)


@long
def test_the_derivatives_across_zones(tmp_path, exact):
    electrodes, quadrupoles = exact.line(6)
    keys = {"ground.interfaces.rock.depth": 1, "mesh.fineness": 0.6}
    site = problem_of(case_of(tmp_path, exact, electrodes, quadrupoles, exact.readings(electrodes, quadrupoles), keys))
    site.settle()
    assert [check.passed for check in verify(site)] == [True] * 3


def test_a_pond_is_hinted_at_and_then_leaves_no_false_layer(tmp_path, exact):
    electrodes, quadrupoles = exact.line(12)
    electrodes[2:-2, 2] = -np.sin(np.linspace(0.4, np.pi - 0.4, 8))
    values = noisy(exact.readings(electrodes, quadrupoles, 30))
    dry = Site.make_plan(case_of(tmp_path, exact, electrodes, quadrupoles, values, {}), None)
    assert "set ground.water.level" in dry.layout.doubts[0]
    summary = run_case(
        case_of(tmp_path, exact, electrodes, quadrupoles, values, {"ground.water.level": 0}), tmp_path / "o"
    )
    results = dirgnm.open(tmp_path / "o")
    assert summary["warnings"] == [] and holds(summary["quantities"]["water_resistivity"], 30, 0.05)
    assert results.field().value.values == pytest.approx(30, rel=0.05)
    assert results.zones(np.array([[5.5, -0.3], [5.5, -2], [0.2, -0.1]])).tolist() == [0, 2, 2]


def test_an_interface_gives_the_jump_and_a_uniform_region_its_number(tmp_path, exact):
    electrodes, quadrupoles = exact.line()
    values = noisy(exact.readings(electrodes, quadrupoles, 200, 20, 1.5))
    (tmp_path / "top.csv").write_text("x (cm),z (cm)\n0,-150\n1500,-150\n")
    keys = {
        "ground.interfaces.clay.file": str(tmp_path / "top.csv"),
        "ground.regions.fill": {"outline": [[3, 0], [6, -1]], "uniform": True},
        "ground.regions.slab": {"outline": [[9, 1], [12, 1], [10.5, -1]], "resistivity": 200},
    }
    summary = run_case(case_of(tmp_path, exact, electrodes, quadrupoles, values, keys), tmp_path / "out")
    results = dirgnm.open(tmp_path / "out")
    assert holds(limits(results.at(7.5, -1.45)), 200, 0.05) and holds(limits(results.at(7.5, -1.55)), 20, 0.15)
    assert limits(results.at(10.5, -0.9)) == pytest.approx([200] * 3) and summary["trusted"]
    assert (
        holds(summary["quantities"]["fill_resistivity"], 200, 0.02) and "slab_resistivity" not in summary["quantities"]
    )


def test_a_log_settles_what_the_surveys_cannot_see(tmp_path, exact):
    electrodes, quadrupoles = exact.line(10)
    depths = np.arange(0.05, 8, 0.05)
    rows = [f"{depth:.2f},{100 if depth < 4 else 400}" for depth in depths]
    (tmp_path / "log.csv").write_text("\n".join(["Depth (m),Resistivity (ohm m)", "0,-999.25", *rows]))
    keys = {"ground.logs.B1": {"file": str(tmp_path / "log.csv"), "at": 4.5, "error": 0.05}}
    values = noisy(exact.readings(electrodes, quadrupoles, 100, 400, 4))
    run_case(case_of(tmp_path, exact, electrodes, quadrupoles, values, keys), tmp_path / "out")
    results = dirgnm.open(tmp_path / "out")
    low, _, high = deep = limits(results.over({"x": (4.49, 4.51), "y": (-8, -5)}))
    assert holds(deep, 400, 0.15) and 1.05 < high / low < 1.5
    assert all(holds(limits(results.at(4.5, -depth)), 100, 0.08) for depth in np.arange(0.1, 3.3, 0.3))


def test_the_prior_of_zones_and_logs_is_that_of_kriging(tmp_path, exact):
    electrodes, quadrupoles = exact.line(5)
    (tmp_path / "log.csv").write_text("x,z,rho,error (%)\n2,-0.5,50,10\n2,-2,300,20\n")
    keys = {"ground.interfaces.rock.height": -1, "ground.logs.B.file": str(tmp_path / "log.csv"), "mesh.fineness": 0.5}
    logged = problem_of(case_of(tmp_path, exact, electrodes, quadrupoles, np.ones(len(quadrupoles)), keys))
    before, after = (each.covariance(np.eye(logged.count)) for each in (logged.penalty._prior, logged.penalty))
    upper = logged.domain.zones == 1
    assert np.abs(before[upper][:, ~upper]).max() < 1e-12
    seen = logged.known._logs[0].matrix.toarray()
    noise = np.diag([0.1**2, 0.2**2])
    assert after == pytest.approx(
        np.linalg.inv(np.linalg.inv(before) + seen.T @ np.linalg.solve(noise, seen)), abs=1e-5
    )
    levels = logged.penalty.levels()
    assert np.linalg.eigvalsh(after - levels.T @ levels).min() > -1e-8
    assert np.sum((levels @ seen.T) ** 2, axis=0) == pytest.approx(np.diag(seen @ after @ seen.T))
    draws = logged.penalty.draws([(each,) for each in range(400)])
    assert np.std(draws @ seen.T, axis=0) == pytest.approx([0.1, 0.2], rel=0.15)


@pytest.mark.parametrize(
    ("keys", "log", "message"),
    [
        ({"ground.water.level": 0}, "", "give the bed as ground.topography"),
        ({"ground.water.level": -1, "ground.surface": -3}, "", "hangs in the air"),
        ({"ground.water.level": -9, "ground.surface": 0}, "", "is below all ground"),
        ({"ground.water.resistivity": 5}, "", "needs ground.water.level"),
        ({"ground.interfaces.a.height": 1.5}, "", "ground.interfaces.a does not pass through the ground"),
        ({"ground.interfaces.a": {"height": -1, "depth": 1}}, "", "ground.interfaces.a: give one of"),
        ({"ground.interfaces.a.points": [[1, -1], [1, -2]]}, "", "two heights at one place"),
        ({"ground.regions.a.outline": [[1, 2], [3, 4]]}, "", "ground.regions.a holds nothing"),
        ({"ground.regions.a.outline": [[1, -2], [3, -2]]}, "", "encloses nothing"),
        ({"ground.regions.a": {"top": {"height": 9}, "resistivity": 5}}, "", "nothing to fit"),
        ({"ground.interfaces.a.depth": 1, "prior.kind": "tv"}, "", 'need prior.kind = "matern"'),
        ({}, "depth,gamma\n1,2", "needs the columns depth or z, and resistivity"),
        ({}, "depth,rho\n-1,20", "row 2: that is above the ground"),
        ({}, "depth,rho\n1,0", "must be positive"),
        ({}, "depth,rho,error\n1,20,5", "an error is relative"),
        ({}, "depth,rho\n1,-999.25", "no value near the electrodes"),
        ({}, "depth,rho\n100,20", "no value near the electrodes"),
    ],
)
def test_mistakes(tmp_path, exact, keys, log, message):
    electrodes, quadrupoles = exact.line(5)
    (tmp_path / "log.csv").write_text(log + "\n")
    keys = keys | ({"ground.logs.B": {"file": str(tmp_path / "log.csv"), "at": 2}} if log else {})
    with pytest.raises(InputError, match=message):
        case = case_of(
            tmp_path, exact, electrodes, quadrupoles, np.ones(len(quadrupoles)), keys | {"mesh.fineness": 0.3}
        )
        _ = problem_of(case).penalty


def test_a_map_s_coordinates_are_projected_on_the_profile(tmp_path, exact):
    line, quadrupoles = exact.line(8)
    electrodes = [512_000, 5_600_000, 300] + line[:, :1] * [0.6, 0.8, 0]
    ends = electrodes[[0, -1]] - [[0, 0, 1], [0, 0, 3]] + [0.8, -0.6, 0]
    keys = {"ground.interfaces.rock.points": ends.tolist()}
    case = case_of(tmp_path, exact, electrodes, quadrupoles, np.ones(len(quadrupoles)), keys)
    layout = Site.make_plan(case, None).layout
    places = layout.points[[0, 0, -1, -1]] - np.outer([0.9, 1.1, 2.9, 3.1], [0, 1])
    assert Zones(case, layout).of(places).tolist() == [1, 0, 1, 0]


def test_a_file_s_water_serves_unless_the_case_has_its_own(exact):
    electrodes = exact.line(8)[0] - [0, 0, 2]

    def water(filed, **keys):
        return find_layout(electrodes, np.ones(8, bool), None, np.zeros((0, 3)), Ground(water=keys), 0, filed).water

    assert water(StatedWater(0, 30)) == (0, 30) and water(StatedWater(0, 30), resistivity=20) == (0, 20)
    assert water(StatedWater(0, 30), level=1) == (1, None) and water(StatedWater(-5, 30)) is None


@long
def test_a_bed_in_3d_is_resumed_on_two_ranks(shell, exact):
    electrodes, quadrupoles = exact.grid()
    values = noisy(exact.on_a_bed(electrodes, quadrupoles, 20, 100, 0.8))
    (shell.folder / "log.csv").write_text("depth,rho\n0.5,100\n1.5,100\n")
    keys = QUIET | {
        "ground.water.level": 0.8,
        "data.paths": str(shell.folder / "in"),
        "ground.logs.B.file": str(shell.folder / "log.csv"),
        "ground.logs.B.at": [3, 0.5],
        "mesh.fineness": 0.6,
    }
    exact.write(shell.folder / "in/0.dat", electrodes, quadrupoles, values)
    run_case(load_case("resistivity", keys), shell.folder / "out")
    exact.write(shell.folder / "in/1.dat", electrodes, quadrupoles, values)
    shell.dirgnm("run", "resistivity", "--out", "out", "--resume", keys=keys, ranks=2)
    results = dirgnm.open(shell.folder / "out")
    assert holds(results.quantities["water_resistivity"], 20, 0.1) and holds(limits(results.at(2, 0.5, -0.5)), 100, 0.2)
    assert results.at(3, 0.5, 0.1).value.values == pytest.approx(
        [results.quantities["water_resistivity"]["value"]] * 2, rel=0.02
    )


@long
def test_a_reading_that_is_nearly_an_outlier_does_not_keep_the_steps_going(tmp_path, exact):
    electrodes, quadrupoles = exact.line(12)
    values = noisy(exact.on_a_bed(electrodes, quadrupoles, 20, 100, 4), seed=1)
    case = case_of(tmp_path, exact, electrodes, quadrupoles, values, {"ground.water.level": 4})
    summary = run_case(case, tmp_path / "o")
    assert summary["stop_reason"] == "converged" and holds(summary["quantities"]["water_resistivity"], 20, 0.03)


def test_water_that_the_surveys_cannot_see_is_warned_of(tmp_path, exact):
    electrodes, quadrupoles = exact.line(6)
    values = noisy(exact.on_a_bed(electrodes, quadrupoles, 500, 50, 0.3))
    keys = {"ground.water.level": 0.3, "mesh.fineness": 0.5}
    summary = run_case(case_of(tmp_path, exact, electrodes, quadrupoles, values, keys), tmp_path / "o")
    assert "cannot tell the water from its bed" in summary["warnings"][0]


@long
def test_the_mesh_is_fine_at_buried_electrodes_in_3d_unless_it_is_an_earlier_release_s(tmp_path, exact):
    electrodes = np.array([(x, y, -30.0 - k) for x, y in ((0, 0), (3, 0), (0, 3)) for k in range(5)])
    quadrupoles = np.vstack([exact.line(5)[1] + first for first in (0, 5, 10)])
    errors, values = {}, exact.readings(electrodes, quadrupoles)
    for change in ("learnt", "separate"):
        site = problem_of(case_of(tmp_path, exact, electrodes, quadrupoles, values, {"ground.change": change}))
        errors[change] = np.abs(100 * site.model.pairs @ site.assembled.uniform_responses() / values - 1).max()
    assert errors["learnt"] < 0.01 < errors["separate"]


def test_a_single_borehole_through_a_contact(tmp_path, exact):
    depths, quadrupoles = 30 + np.arange(12) / 4, exact.line(12)[1]
    values = noisy(across_a_contact(depths[:, None], quadrupoles, 0, 31.4) / (4 * np.pi))
    run_case(case_of(tmp_path, exact, np.outer(depths, [0, 0, -1]), quadrupoles, values, {}), tmp_path / "out")
    results = dirgnm.open(tmp_path / "out")
    assert holds(limits(results.borehole.at(30.7)), 100, 0.1) and holds(limits(results.borehole.at(32.1)), 20, 0.1)
    (axes,) = results.plot().axes
    assert (axes.get_ylabel(), axes.get_ylim()) == ("depth (m)", pytest.approx((33, 29.75)))
