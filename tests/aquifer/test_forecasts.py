import csv
import json
import sys
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.special import exp1

import dirgnm
from dirgnm.aquifer.drawdowns import Drawdowns
from dirgnm.aquifer.fitted import FittedAquifer, Kind
from dirgnm.aquifer.scenario import Scenario
from dirgnm.cli.main import cli

T, S = 2e-3, 1e-3
DAY, RIVER, LOSS = 86400.0, -60.0, 0.5  # the river's y; A's loss in the test
PLAN = "well,x,y,rate (l/s),start (d),end (d)\nA,0,0,-3,0,20\nNew,90,30,-2,5,\n"
TIMES = [DAY, 6 * DAY, 19 * DAY, 21 * DAY]
POINTS = {"A": (0.0, 0.0), "D": (30.0, -20.0), "Farm": (150.0, 200.0)}


def beside_the_river(place, well, time, changes):
    """Theis's drawdown with an image well."""
    found = 0
    for sign, source in ((1, well), (-1, (well[0], 2 * RIVER - well[1]))):
        squares = np.maximum((place[0] - source[0]) ** 2 + (place[1] - source[1]) ** 2, 0.01)
        for start, rise in changes:
            if time > start:
                found += sign * rise * exp1(squares * S / (4 * T * (time - start))) / (4 * np.pi * T)
    return found


def planned(place, time):
    first = beside_the_river(place, (0, 0), time, [(0, 0.003), (20 * DAY, -0.003)])
    return first + beside_the_river(place, (90, 30), time, [(5 * DAY, 0.002)])


@pytest.fixture(scope="module")
def site(shared_field):
    """A run beside a river, whose blank rows ask for the plan too."""
    field, random = shared_field, np.random.default_rng(0)
    wells = field.WELLS | POINTS
    field.write("sensors.file", "name,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in wells.items()))
    title, *rates = PLAN.splitlines()
    field.write("model.wells", f"test,{title}\ntrial,A,0,0,-2,0,\n" + "".join(f"plan,{row}\n" for row in rates))
    rows = [
        f"trial,{name},{time},{beside_the_river(place, (0, 0), time, [(0, 0.002)]) + LOSS * (name == 'A') + noise}\n"
        for name, place in field.WELLS.items()
        for time, noise in zip(np.geomspace(200, 4e4, 20), random.normal(0, 0.001, 20), strict=True)
    ]
    rows += [f"plan,{name},{time},\n" for name in POINTS for time in TIMES]
    field.write("data.paths", "test,sensor,time,drawdown\n" + "".join(rows))
    river = [{"line": [[0, RIVER], [1, RIVER]], "value": 0}]
    keys = {"output.uncertainty": True, "mesh.fineness": 0.7, "aquifer.storativity": "number"}
    field.run(keys | {"model.boundary": river})
    (field.folder / "plan.csv").write_text(PLAN)
    return field


def forecast(site, times=TIMES, **options):
    return dirgnm.open(site.folder / "out").forecast(site.folder / "plan.csv", times, **options)


def test_a_forecast_meets_the_exact_drawdowns_and_the_blank_rows(site):
    found = forecast(site, at=["A", "d", POINTS["Farm"], (0, 2000)])
    assert "45 times as far in time" in found.warnings and "'(0, 2000)'. There it is taken" in found.warnings
    assert "'D'" not in found.warnings
    found = found.isel(point=slice(3))
    exact = np.array([[planned(place, time) for place in POINTS.values()] for time in TIMES])
    exact[:3, 0] += 1.5 * LOSS
    assert list(found.point) == ["A", "D", "(150, 200)"]
    assert found.value.values == pytest.approx(exact, rel=0.02, abs=1e-3)
    assert np.all((found.low < exact) & (exact < found.high) & (found.low >= 0))
    predicted, *limits = (site.fit(name)[-12:].reshape(3, 4).T for name in ("predicted", "low", "high"))
    assert found.value.values == pytest.approx(predicted, rel=1e-3, abs=1e-4)
    usual = np.median(site.fit("sigma")[:-12])  # a blank row has the error of a new reading besides
    assert np.array([found.low, found.high]) == pytest.approx(np.array(limits), rel=0.01, abs=1.96 * usual)
    assert found.low[0, 0] > 0.85 * exact[0, 0]  # the well's loss and the ground around it are known together
    assert dirgnm.open(site.folder / "out").quantities["well_loss"]["value"] == pytest.approx(LOSS, rel=0.05)


def test_a_well_on_the_bank_far_from_the_tests_gets_a_finer_mesh(site):
    (site.folder / "bank.csv").write_text("x,y,rate\n2000,-40,-0.01\n")
    points = [(2000, -40), (2010, -40), (2000, 10), (2030, -58)]
    times = [np.timedelta64(10**11, "ns"), timedelta(days=1)]
    found = dirgnm.open(site.folder / "out").forecast(site.folder / "bank.csv", times, at=[*points, (2000, 0, 5)])
    exact = [beside_the_river(point, points[0], DAY, [(0, 0.01)]) for point in points]
    assert list(found.time) == [100, DAY] and found.value.values[1, :4] == pytest.approx(exact, rel=0.02)
    assert "Depths were not used" in found.warnings
    assert "The loss in '(2000, -40)' was not logged" in found.warnings


def test_a_rival_with_a_barrier_levels_off_beside_the_river(site):
    """Its barrier lies at x = 100, so three image wells give the exact drawdown."""
    fitted = FittedAquifer.of(dirgnm.open(site.folder / "out").source.details)
    rival = Kind("bounded", {**fitted.kinds[0].values, "barrier_distance": 100}, np.zeros((0, 0)))
    (site.folder / "one.csv").write_text("well,rate\nA,-0.003\n")
    scenario = Scenario.read(replace(fitted, kinds=[fitted.kinds[0], rival]), site.folder / "one.csv", "30d,30y")
    drawdowns = Drawdowns(*scenario.with_points((0, 40), None))
    exact = [sum(beside_the_river((0, 40), (x, 0), t, [(0, 0.003)]) for x in (0, 200)) for t in scenario.times]
    assert drawdowns.of(drawdowns.kinds[1][0])[:, 0] == pytest.approx(exact, rel=0.02)


def test_the_command_writes_a_map_that_ends_at_the_river(site):
    folder, names = site.folder, ["map.nc", "map.csv", "map.png"]
    options = ["--wells", folder / "plan.csv", "--times", "19d", "--over", "x=-100:300,y=-100:200", "--unit", "ft"]
    arguments = ["forecast", folder / "out", *options, *(each for name in names for each in ("--to", folder / name))]
    assert CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
    with xr.open_dataset(folder / "map.nc", engine="h5netcdf", decode_timedelta=False) as found:
        drawdown, (x, y) = found.drawdown.values[0], np.meshgrid(found.x, found.y)
        assert (found.drawdown.units, found.verdict, list(found.wells_x)) == ("ft", "trusted", [0, 90])
    assert np.array_equal(np.isnan(drawdown), y < RIVER)
    assert 0.3048 * drawdown[y > RIVER] == pytest.approx(planned((x, y), 19 * DAY)[y > RIVER], rel=0.02, abs=2e-3)
    with (folder / "map.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["value"]) for row in rows] == pytest.approx(drawdown[y > RIVER], rel=1e-6)
    assert (rows[0]["time (d)"], rows[0]["warnings"][:10]) == ("19.0", "A forecast")
    assert (folder / "map.png").stat().st_size


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": (0, -70)}, r"\(0, -70\) lies outside the aquifer"),
        ({"at": "Elm"}, "there is no well 'Elm'"),
        ({"at": "A", "over": {"x": (0, 1)}}, "either points"),
        ({"at": [(1, "a")]}, "give a point as"),
        ({"at": 5}, "give a point as"),
        ({"times": "365"}, "is no time such as"),
        ({"times": None}, "is no time such as"),
        ({"times": "1h:1y"}, "at most 12 times"),
        ({"unit": "psi"}, "unit 'psi' is unknown"),
        ({"to": "map.vtu"}, "must end in"),
    ],
)
def test_a_wrong_request_is_refused(site, options, cause):
    with pytest.raises(dirgnm.InputError, match=cause):
        forecast(site, **options)


@pytest.mark.parametrize(("folder", "cause"), [("logs", "release before 0.3.0"), ("surveys", "run of pumping tests")])
def test_a_run_that_holds_no_aquifer_is_refused(folder, cause):
    with pytest.raises(dirgnm.InputError, match=cause):
        dirgnm.open(Path(__file__).parents[1] / "stored" / "v2" / folder).forecast("plan.csv", "1d")


SCRIPT = """
import json, sys
import numpy as np
import dirgnm

inversion = dirgnm.Inversion("pumping-tests", json.loads(sys.argv[1]))
inversion.assimilate(next(inversion.read_frames()))
inversion.finish()
found = inversion.results().forecast(sys.argv[2], [3000, 2e4], at=["A", "B", "D"])
value, low, high = (found[name].values.T.ravel() for name in ("value", "low", "high"))
blank = np.array(inversion.predictions())[:, np.isnan(inversion.problem.binned.frame)]
assert np.allclose(value, -blank[0], rtol=2e-3), (value, blank)
assert np.all((low < value) & (value < high) & (high < 1.25 * value)), (low, high)
assert np.ptp(inversion.comm.allgather(high), axis=0).max() < 1e-9
"""


@pytest.mark.long
def test_every_rank_forecasts_from_uneven_ground_in_memory(field, shell):
    """Each well's log is of another T, and pumping is positive in the tables."""
    field.write("model.wells", "test,well,rate\ntrial,A,0.002\nplan,A,0.0015\n")
    rows = [
        f"trial,{well},{time},{factor * field.theis('A', well, time, [(0, 0.002)])}\n"
        for well, factor in zip("ABCD", (1.5, 1.3, 0.8, 1), strict=True)
        for time in np.geomspace(100, 2e4, 12)
    ]
    rows += [f"plan,{well},{time},\n" for well in "ABD" for time in (3000, 2e4)]
    field.write("data.paths", "test,sensor,time,drawdown\n" + "".join(rows))
    (field.folder / "plan.csv").write_text("well,rate\nA,0.0015\n")
    keys = field.keys | {"mesh.fineness": 0.6}
    shell.run(sys.executable, "-c", SCRIPT, json.dumps(keys), field.folder / "plan.csv", ranks=2)
