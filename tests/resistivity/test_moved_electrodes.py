"""Electrodes that are surveyed anew, over ground that stays as it is."""

import numpy as np
import pytest

import dirgnm
from dirgnm import InputError, load_case
from dirgnm.case.values import TableFile
from dirgnm.resistivity.dated_places import dated_places
from dirgnm.resistivity.network import Network
from dirgnm.resistivity.survey import Survey
from dirgnm.run.runner import run_case

KEYS = {"output.report": False, "noise.relative": 0.01}


def moved(electrodes):
    found = electrodes.copy()
    found[[3, 6], 0] += 0.3, -0.2
    return found


def largest_change(folder, frame=-1):
    image = dirgnm.open(folder).image(frame, change_from=1, percent=True, pixels=4000)
    return np.abs(image.value.values[image.seen.values > 0.5]).max()


def test_a_move_over_two_layers_is_no_change(tmp_path, exact):
    """June's file has the new places. July's has the pegs' and their factors, as an instrument's does."""
    electrodes, quadrupoles = exact.line(10)
    first, values = (exact.readings(places, quadrupoles, 200, 50) for places in (electrodes, moved(electrodes)))
    exact.write(tmp_path / "in/2026-05-01.dat", electrodes, quadrupoles, first)
    exact.write(tmp_path / "in/2026-06-01.dat", moved(electrodes), quadrupoles, values)
    apparent = values / exact.readings(electrodes, quadrupoles, 1)
    exact.write(tmp_path / "in/2026-07-01.dat", electrodes, quadrupoles, apparent, "rhoa")
    (table := tmp_path / "in/moves.csv").write_text("date,electrode,x (cm)\n2026-07-01,4,330\n2026-06-20,7,580\n")
    assert np.abs(values / first).max() > 1.8
    keys = KEYS | {"data.paths": str(tmp_path / "in"), "ground.moves": str(table)}
    summary = run_case(load_case("resistivity", keys), tmp_path / "out")
    fit = dirgnm.open(tmp_path / "out").readings
    assert fit.observed.values == pytest.approx(values) and np.all(np.abs(fit.predicted - values) < fit.sigma)
    assert summary["trusted"] and summary["outliers"] == 0
    assert max(largest_change(tmp_path / "out", frame) for frame in (2, 3)) < 1


def places_on_new_year(folder, exact, text, time=1767225600):
    electrodes, quadrupoles = exact.line(5)
    survey = Survey("s.dat", quadrupoles, *np.ones((2, len(quadrupoles))), electrodes=electrodes, time=time)
    (path := folder / "moves.csv").write_text(text + "\n")
    return dated_places(TableFile(path=str(path)), Network(survey), survey)


def test_a_coordinate_holds_from_its_date_until_another_comes(tmp_path, exact):
    text = "date,electrode,x,z\n2025-12-01,2,1.2,\n2025-11-01,2,1.1,-0.1\n2026-01-02,2,9,9"
    places = places_on_new_year(tmp_path, exact, text)
    assert places[1, ::2].tolist() == [1.2, -0.1] and np.isfinite(places).sum() == 2
    with pytest.raises(InputError, match=r"needs the date of s\.dat"):
        places_on_new_year(tmp_path, exact, text, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,x,z\n2025-12-01,1,0", "needs the columns date, electrode"),
        ("date,electrode,x\n2025-12-01,0,1", "row 2: the electrodes count from 1 to 5"),
        ("date,electrode,z\n2025-12-01,2,92", "row 2: electrode 2 is 92 m from its first place"),
        ("date,electrode,x\n03/04/2025,2,1.1", "A date may be"),
        ("date,electrode,x\n2025-12-01,2,1.1\n,3,2.1", "row 3: expected a date"),
    ],
)
def test_mistakes_in_a_table_of_moves(tmp_path, exact, text, message):
    with pytest.raises(InputError, match=message):
        places_on_new_year(tmp_path, exact, text)


@pytest.mark.long
@pytest.mark.parametrize(("layout", "within"), [("line", 0.035), ("grid", 0.05)])
def test_what_the_reduction_leaves(tmp_path, exact, layout, within):
    electrodes, quadrupoles = getattr(exact, layout)()
    shifted = electrodes.copy()
    shifted[[3, 9], 0] += 0.3, -0.2
    surveys = [exact.readings(places, quadrupoles, 200, 20, 0.7) for places in (electrodes, shifted)]
    for number, places in enumerate((electrodes, shifted)):
        exact.write(tmp_path / f"in/{number}.dat", places, quadrupoles, surveys[number])
    inversion = dirgnm.Inversion("resistivity", {"data.paths": str(tmp_path / "in"), "noise.relative": 0.005})
    frames = inversion.read_frames()
    inversion.assimilate(next(frames))
    inversion.add(next(frames))
    assert surveys[1] - inversion.problem.offsets(surveys[1]) == pytest.approx(surveys[0], rel=within)
    by_factors = surveys[1] * exact.readings(electrodes, quadrupoles) / exact.readings(shifted, quadrupoles)
    assert np.abs(by_factors / surveys[0] - 1).max() > 0.15


@pytest.mark.long
def test_a_cable_that_shifts_on_a_bed_is_followed_and_resumed_on_three_ranks(shell, exact):
    electrodes, quadrupoles = exact.line(10)
    electrodes[:, 2] = -1
    shifted = moved(electrodes)
    shifted[[3, 8], 2] += 0.2, -0.3
    keys, out = KEYS | {"ground.water.level": 0, "data.paths": str(shell.folder / "in")}, shell.folder / "out"

    keys |= {"ground.temperature.mean": 15, "ground.archie.porosity": 0.5, "ground.archie.water_resistivity": 4}

    def write(number, places, filed=None):
        values = exact.readings(places, quadrupoles, 50) * np.random.default_rng(number).normal(
            1, 0.002, len(quadrupoles)
        )
        exact.write(shell.folder / f"in/2026-0{number}-01.dat", places if filed is None else filed, quadrupoles, values)

    write(1, electrodes)
    write(2, shifted)
    run_case(load_case("resistivity", keys), out)
    predicted = dirgnm.open(out).readings.predicted.values
    run_case(load_case("resistivity", keys), out, resume=True)
    assert dirgnm.open(out).readings.predicted.values == pytest.approx(predicted, rel=1e-3)
    write(3, moved(electrodes), electrodes)
    rows = "2026-03-01,4,3.3\n2026-03-01,7,5.8\n2026-04-01,4,3\n2026-04-01,7,6\n"
    (table := shell.folder / "moves.csv").write_text(f"date,electrode,x\n{rows}")
    keys |= {"ground.moves": str(table)}
    write(4, electrodes)
    shell.dirgnm("run", "resistivity", "--out", out, "--resume", "--follow", keys=keys | {"data.idle": 0.5}, ranks=3)
    assert shell.summary("out")["frames"] == 4 and shell.summary("out")["trusted"]
    assert max(largest_change(out, frame) for frame in (2, 3, 4)) < 2
    content = dirgnm.open(out)["water_content"].at(4.5, -1.5).value.values
    assert content == pytest.approx([np.sqrt(4 / (0.8 * 50))] * 4, rel=0.02)
