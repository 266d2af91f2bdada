"""Changes between surveys, against the exact readings of a crust on a half-space."""

from dataclasses import asdict
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
import scipy.sparse as sparse

import dirgnm
from dirgnm.adjoint.cells import LocalMeans
from dirgnm.core.differences import Differences
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.forward_models.resistivity import Logarithm
from dirgnm.methods.change import ChangeProblem, ChangeSettings
from dirgnm.methods.linear_problem import informed_basis
from dirgnm.results.files import Source
from dirgnm.results.mesh import StoredMesh
from dirgnm.results.quantity import labelled_quantity
from dirgnm.results.results import Results
from dirgnm.results.rows import HeldRows
from dirgnm.run.runner import run_case

KEYS = {"output.report": False}


@pytest.fixture
def write(tmp_path, exact):
    """Surveys with 0.5 % of noise. All share errors of 2 %, and state none."""
    electrodes, quadrupoles = exact.line(12)
    random = np.random.default_rng(0)
    shared = random.normal(1, 0.02, len(quadrupoles))

    def write(number, upper, lower=100, depth=0.5, kept=slice(None), spoilt=()):
        values = exact.readings(electrodes, quadrupoles, upper, lower, depth) * shared
        values *= random.normal(1, 0.005, len(values))
        values[list(spoilt)] *= 1.5
        exact.write(tmp_path / f"in/{number}.dat", electrodes, quadrupoles[kept], values[kept])

    write.quadrupoles = quadrupoles
    return write


def run(folder, out="out", **options):
    run_case(dirgnm.load_case("resistivity", KEYS | {"data.paths": str(folder / "in")}), folder / out, **options)
    return dirgnm.open(folder / out)


def invert(folder, keys=None):
    inversion = dirgnm.Inversion("resistivity", {"data.paths": str(folder / "in"), **(keys or {})})
    for frame in inversion.read_frames():
        inversion.assimilate(frame)
    return inversion


def logarithms(change):
    return [np.log1p(change[name].values / 100) for name in ("value", "low", "high")]


def test_a_crust_changes_nothing_below_it_and_a_resumed_run_shows_the_same(tmp_path, write):
    write(1, 100, spoilt=[5])
    run(tmp_path)
    write(2, 250, spoilt=[20])
    write(3, 400, kept=slice(6, None))
    results, clean = run(tmp_path, resume=True), run(tmp_path, "clean")
    x, z = results.mesh.nodes.T
    under = (x > 0) & (x < 11) & (z > -3)
    for since, size in ((1, np.log(4)), (2, np.log(400 / 250))):
        found = logarithms(results.field(change_from=since, percent=True))
        assert found == pytest.approx(np.array(logarithms(clean.field(change_from=since, percent=True))), abs=1e-3)
        (value, low, high), truth = found, size * (z > -0.5)
        assert np.abs(value[under & (z < -1.2)]).max() < 0.08
        assert value[under & (z > -0.35)].mean() == pytest.approx(size, rel=0.15)
        assert np.mean(((low <= truth) & (truth <= high))[under]) > 0.88
        assert np.median((high - low)[under & (z < -1.5)]) < 0.5  # two surveys' own bands would give over 1
    value, low, high = logarithms(results.over({"x": (2, 9), "y": (-3, -1.5)}, change_from=1, percent=True))
    assert (low[0], high[0]) == (0, 0) and -0.1 < low[-1] < 0 < high[-1] < 0.1
    assert results.trusted


def test_small_changes_take_no_new_jacobian_also_after_a_finished_run_is_restored(tmp_path, write):
    for number, upper in enumerate((100, 104, 108)):
        write(number, upper)
    clean, resumed = (dirgnm.Inversion("resistivity", {"data.paths": str(tmp_path / "in")}) for _ in range(2))
    *earlier, last = clean.read_frames()
    for frame in earlier:
        clean.assimilate(frame)
    before = clean.values
    clean.finish()
    assert np.array_equal(clean.values, before) and clean.stop_reason == "converged"
    clean.save(tmp_path / "state.h5")
    resumed.restore(tmp_path / "state.h5")
    for each in (clean, resumed):
        each.assimilate(last)
        assert len(each.stepper.change.linearised) and not each.stepper.change.linearised.any()
    assert resumed.values == pytest.approx(clean.values, abs=1e-9)
    assert np.median(clean.stepper.change.field[clean.problem.distances < 0.3]) == pytest.approx(-np.log(1.08), rel=0.2)


def test_a_restored_run_takes_up_the_jacobian_and_the_variances_of_a_large_change(tmp_path, write):
    for number, upper in enumerate((100, 250, 260, 268)):
        write(number, upper)
    clean, resumed = (dirgnm.Inversion("resistivity", {"data.paths": str(tmp_path / "in")}) for _ in range(2))
    *earlier, last = clean.read_frames()
    for frame in earlier:
        clean.assimilate(frame)
    change = clean.stepper.change
    assert change.linearised.any() and not np.array_equal(change.linearised, change.heights)
    clean.save(tmp_path / "state.h5")
    resumed.restore(tmp_path / "state.h5")
    for each in (clean, resumed):
        each.assimilate(last)
    assert resumed.values == pytest.approx(clean.values, abs=1e-9)
    assert resumed.stepper.change.variance == pytest.approx(change.variance, rel=1e-6)


def test_errors_that_all_surveys_share_cancel_so_that_a_change_below_them_shows(tmp_path, write):
    for number, resistivity in enumerate((100, 100, 101)):
        write(number, resistivity, resistivity)
    value, low, high = logarithms(invert(tmp_path).results(intervals=False).at(5, -1, change_from=1, percent=True))
    assert value == pytest.approx([0, 0, 0.01], abs=0.003) and low[2] > 0 and low[1] < 0 < high[1]


def test_a_change_counts_in_the_verdict_and_the_labels_and_leaves_an_earlier_posterior_as_it_is(tmp_path, write):
    write(1, 100)
    write(2, 5, 5)
    inversion = dirgnm.Inversion("resistivity", {"data.paths": str(tmp_path / "in"), "prior.variance": 0.25})
    first, second = inversion.read_frames()
    inversion.assimilate(first)
    posterior = inversion.posterior()
    band = np.array(posterior.band_values())
    assert inversion.trusted
    inversion.assimilate(second)
    assert np.array_equal(posterior.band_values(), band)
    assert [check.name for check in inversion.checks() if not check.passed] == ["prior"]  # ln 20 is 6 deviations
    assert np.mean(inversion.labels()[inversion.problem.raster.inside] == 2) > 0.9


@pytest.mark.parametrize("repeats", [2, 10])
def test_a_change_that_has_not_settled_is_not_trusted_though_it_fits(tmp_path, write, repeats):
    for number, upper in enumerate((100, 1000, 100)):
        write(number, upper)
    inversion = invert(tmp_path, {"method.repeats": repeats})
    crust = inversion.problem.distances < 0.3
    is_right = abs(np.log(100) + inversion.values[crust].mean()) < 0.1
    assert inversion.trusted == is_right == (repeats == 10) and inversion.last.misfit < inversion.last.noise
    inversion.finish()
    assert inversion.trusted and np.exp(-inversion.values[crust].mean()) == pytest.approx(100, rel=0.05)
    failed = {check.name: check.frames for check in inversion.checks() if not check.passed}
    assert failed == ({"change": [2]} if repeats == 2 else {})


def test_surveys_without_a_baseline_claim_no_exact_change(tmp_path, write):
    write(1, 100)
    write(2, 100)
    inversion = dirgnm.Inversion("resistivity", {"data.paths": str(tmp_path / "in")})
    for frame in inversion.read_frames():
        inversion.add(frame)
        inversion.finish()
        results = inversion.results()
    _, low, high = logarithms(results.field(change_from=1, percent=True))
    assert np.all(low < 0) and np.all(high > 0)


@pytest.mark.long
@pytest.mark.parametrize("kept", [slice(None), slice(None, None, 2)], ids=["same readings", "half of them new"])
def test_a_later_surveys_band_is_that_of_its_own_modes(tmp_path, write, monkeypatch, kept):
    write(1, 100, kept=kept)
    write(2, 115)
    inversion = invert(tmp_path)
    spread = inversion.laplace().spread
    monkeypatch.setattr("dirgnm.core.estimator.informed_basis", lambda problem, _: informed_basis(problem, None))
    assert np.quantile(spread / inversion.laplace().spread, [0.02, 0.98]) == pytest.approx(1, abs=0.05)


@pytest.mark.long
def test_new_readings_that_see_deeper_revise_the_ground_and_the_band_of_the_change_says_so(tmp_path, write):
    near = np.ptp(write.quadrupoles, axis=1) <= 3
    write(1, 100, 500, 2, kept=near)
    write(2, 100, 500, 2)
    inversion = invert(tmp_path)
    revised = inversion.values
    inversion.finish()
    assert np.array_equal(inversion.values, revised)  # as if more surveys had followed
    results = inversion.results(intervals=False)
    deep = results.at(5.5, -3)["value"].values
    assert deep[1] > 1.3 * deep[0] and deep[1] == pytest.approx(500, rel=0.5)
    _, low, high = logarithms(results.field(change_from=1, percent=True))
    assert np.all((low <= 0) & (high >= 0)) and results.trusted


@pytest.mark.parametrize("element", [("CG", 1), ("DG", 0)])
def test_the_means_that_show_edges_blur_a_jump_where_it_is_at_vertices_and_in_cells(element):
    space = fd.FunctionSpace(fd.UnitSquareMesh(10, 10), *element)
    x = node_coordinates(space)[:, 0] - 0.52
    blurred = LocalMeans(space).of(1.0 * (x > 0)[:, None])[:, 0]
    assert np.array_equal(blurred[np.abs(x) > 0.2], x[np.abs(x) > 0.2] > 0)
    assert np.all(np.abs(blurred[np.abs(x) < 0.05] - 0.5) < 0.45)


@pytest.mark.long
def test_a_fixed_region_stays_fixed_and_a_uniform_one_uniform(tmp_path, write):
    write(1, 100)
    write(2, 200)
    regions = {
        "ground.regions.rock": {"top": {"depth": 2}, "resistivity": 100},
        "ground.regions.soil": {"bottom": {"depth": 0.5}, "uniform": True},
    }
    inversion = invert(tmp_path, regions)
    resistivity, z = np.exp(-inversion.values), inversion.problem.nodes[:, 1]
    assert resistivity[z < -2.1] == pytest.approx(100, rel=1e-9)
    assert np.ptp(resistivity[z > -0.45]) < 1e-6 and resistivity[z > -0.45] == pytest.approx(200, rel=0.05)


@pytest.fixture
def made():
    """A linear problem of shapes that do not overlap, in three parts; its data, and the heights that made them."""
    random, parts, apart = np.random.default_rng(0), np.repeat([0, 1, 2], 100), sparse.eye_array(300)
    responses, heights = random.normal(size=(300, 900)) / 10, np.array([0.1, 0.02, 0])[parts] * random.normal(size=300)
    values = heights @ responses + 0.02 * random.normal(size=900)
    values[7] += 0.5
    shapes = SimpleNamespace(parts=parts, in_view=np.ones(300, bool), overlaps=apart, likeness=apart)
    problem = ChangeProblem(shapes, responses, np.full(900, 0.04**2), np.zeros(900), np.arange(900))
    return problem, values, heights


def test_the_variances_tend_to_those_that_made_the_data_and_the_usual_end_is_nearly_as_good(made, monkeypatch):
    problem, values, heights = made
    fit = problem.fit(values, None, np.ones(900))
    monkeypatch.setattr("dirgnm.methods.change.CHANGE", ChangeSettings(tolerance=0))  # variances settle after heights
    limit = problem.fit(values, None, np.ones(900))
    assert np.linalg.norm(fit.heights - heights) < 1.1 * np.linalg.norm(limit.heights - heights)
    spreads = np.sqrt(limit.prior.reshape(3, -1).mean(axis=1))
    assert spreads == pytest.approx([0.1, 0.02, 0], rel=0.2, abs=0.006)  # a height shows from 0.007
    assert np.sqrt(np.median(fit.variances)) == pytest.approx(0.02, rel=0.1)
    assert np.flatnonzero(fit.inflation > 4).tolist() == [7]


def test_no_change_gives_none_and_does_not_hide_the_next(made):
    problem, _, heights = made
    quiet = problem.fit(np.zeros(900), None, np.ones(900))
    assert not quiet.heights.any() and np.isfinite(problem.errors(quiet)).all()
    found = problem.fit(heights @ problem.responses, quiet.learnt, np.ones(900)).heights
    assert np.linalg.norm(found - heights) < 0.1 * np.linalg.norm(heights)


def test_draws_of_the_heights_errors_are_as_large_as_the_true_ones(made):
    problem, values, heights = made
    fit = problem.fit(values, None, np.ones(900))
    deviations = (fit.heights - heights) / np.sqrt(np.mean(problem.errors(fit) ** 2, axis=0))
    assert np.std(deviations[:200]) == pytest.approx(1, abs=0.2)


def test_a_gain_cancels_in_a_difference_and_so_does_an_offset_where_a_reading_leaves_zero():
    scale, used = Logarithm(np.full(5, 0.01)), np.ones(5, bool)
    then, now = np.array([1, 2, -3, 4, 0.001]), np.array([1.2, 2.1, -3.3, 5, -1])
    first, values = (scale.of(each * [1.03, 0.97, 1.03, 0.97, 1] + [0, 0, 0, 0, 0.01]) for each in (then, now))
    differences = Differences(scale, values, first, first - scale.of(then), used)
    assert differences.residual(scale.of(now)) == pytest.approx(0, abs=0.012)  # as plain logarithms, the last is 0.86
    falls = differences.residual(scale.of(now) - 1e-6) - differences.residual(scale.of(now))
    assert falls / 1e-6 == pytest.approx(differences.slope(scale.of(now)), rel=1e-4)


def test_an_unknown_that_is_called_change_gives_no_band_to_another():
    mesh = StoredMesh(np.array([[0.0], [1.0]]), np.array([[0, 1]]), np.array([[0.0], [1.0]]))
    fields, rows = [], {}
    for name, stored, reach in (("source", "estimate", 1), ("change", "change", 0.001)):
        fields.append(asdict(labelled_quantity(name, "", False)) | {"stored": stored})
        limits = {"low": np.full((2, 2), -reach), "high": np.full((2, 2), reach)}
        rows[stored] = HeldRows(mesh, {"estimate": np.zeros((2, 2)), "frame": np.array([1, 2]), **limits})
    change = Results(Source({"fields": fields}, rows, {})).field(change_from=1)
    assert change["high"].values == pytest.approx(np.sqrt(2))
