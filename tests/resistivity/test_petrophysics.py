"""Temperatures and Archie's law."""

import numpy as np
import pytest

import dirgnm
from dirgnm import InputError, load_case
from dirgnm.case.known_ground import Temperature
from dirgnm.case.values import TableFile
from dirgnm.resistivity.temperatures import read_temperatures
from dirgnm.results.temperature import Temperatures
from dirgnm.run.runner import run_case

DAY, JANUARY = 86400, 1767225600  # 2026-01-01
ARCHIE = {"porosity": 0.4, "water_resistivity": 10, "m": 1.5, "n": 2}
ERRORS = {"porosity_error": 0.03, "water_resistivity_error": 1, "m_error": 0.1, "n_error": 0.15}


def temperatures(folder, text, **keys):
    (path := folder / "log.csv").write_text(text + "\n")
    log = read_temperatures(TableFile(path=str(path)))[0]
    return Temperatures.of(Temperature(file=str(path), **keys).model_dump(), log)


def test_a_warm_and_then_a_wet_ground(tmp_path, exact):
    """Each survey's ground is uniform. A kelvin adds 2 % of the conductivity at 25 °C, and θ goes as its root."""
    electrodes, quadrupoles = exact.line(10)
    for month, resistivity in ((1, 160 / 0.6), (4, 160 / 0.9), (7, 160 / 0.9 / 1.44), (10, 100)):
        values = exact.readings(electrodes, quadrupoles, resistivity)
        exact.write(tmp_path / f"in/2026-{month:02}-01.dat", electrodes, quadrupoles, values)
    (tmp_path / "in/t.csv").write_text(
        "date,0.1 m,50 m\n2026-01-01,5,5\n2026-03-31,20,20\n2026-05-15,20,20\n2026-07-02,20,20\n"
    )
    keys = {
        "data.paths": str(tmp_path / "in"),
        "noise.relative": 0.005,
        "output.report": False,
        "mesh.fineness": 0.6,
        "output.uncertainty_share": 1,
    }
    keys |= {"ground.temperature.file": str(tmp_path / "in/t.csv"), "ground.archie": ARCHIE}
    summary = run_case(load_case("resistivity", keys), out := tmp_path / "out")
    assert "The temperature is not known for 1 of the surveys" in summary["warnings"][-1]
    results, top = dirgnm.open(out), {"x": (2, 7), "y": (-1, 0)}
    assert results.over(top).value.values == pytest.approx([160 / 0.6, 160 / 0.9, 160 / 0.9 / 1.44, 100], rel=0.02)
    assert results["corrected_resistivity"].over(top).value.values == pytest.approx([160, 160, 160 / 1.44], rel=0.02)
    content, certain = 0.4 * np.sqrt(10 / 0.4**1.5 / 160), results["water_content"].over(top)
    assert certain.value.values == pytest.approx([content, content, 1.2 * content], rel=0.01)

    resumed = run_case(load_case("resistivity", keys | {"ground.archie": ARCHIE | ERRORS}), out, resume=True)
    assert resumed["warnings"] == summary["warnings"]
    random = np.random.default_rng(0)
    porosity, water, m, n = (random.normal(ARCHIE[key], ERRORS[f"{key}_error"], 100_000) for key in ARCHIE)
    drawn = porosity * (water / porosity**m / 160) ** (1 / n)
    found = dirgnm.open(out)["water_content"]
    mean, change = found.over(top).isel(frame=0), found.over(top, change_from=2, percent=True).isel(frame=-1)
    assert [mean.low.item(), mean.high.item()] == pytest.approx(np.quantile(drawn, [0.025, 0.975]), rel=0.04)
    assert [change.low.item(), change.high.item()] == pytest.approx(
        np.quantile(100 * (1.44 ** (1 / n) - 1), [0.025, 0.975]), abs=1.5
    )
    assert "m3 m-3,water content" in found.export(tmp_path / "content.csv", at=(4, -0.5)).read_text()


def test_the_seasonal_curve_solves_the_heat_equation():
    known = Temperatures.of(Temperature(mean=10, amplitude=8, warmest=200, damping_depth=2.5).model_dump(), None)
    assert known.at(JANUARY + 199.5 * DAY, np.array([0, 40])) == pytest.approx([18, 10], abs=0.01)
    before, now, after = (known.at(JANUARY + day * DAY, np.array([0.99, 1, 1.01])) for day in (99, 100, 101))
    diffusivity = np.pi / 365.2425 * 2.5**2
    assert (after - before)[1] / 2 == pytest.approx(diffusivity * np.diff(now, 2)[0] / 0.01**2, rel=1e-3)
    assert not known.covers(np.nan)


@pytest.mark.parametrize(
    "text",
    [
        "time,depth (cm),temperature (°C)\n2026-01-01,50,2\n2026-01-01,100,6\n2026-01-03,50,4\n2026-01-03,100,8",
        "Date;Time;T 50 cm (°C);T_1m;U\n01.01.2026;00:00;2,0;6;12\n02.01.2026;00:00;;7;12\n03.01.2026;00:00;4;8;12",
        "date,0.5,1\n2026-01-01,2,6\n2026-01-03,4,8",
        "date,soil temp 50cm,air 2 m,moisture 10 cm,T1m\n2026-01-02,3,-20,31,7",
        "date,0.5,1\n2026-01-01,2,6\n2026-01-02,-9999,7\n2026-01-03,4,8",
        "depth,temperature\n1,7\n0.5,3",
    ],
)
def test_logs_of_temperatures(tmp_path, text):
    found = temperatures(tmp_path, text, mean=9).at(JANUARY + DAY, np.array([0, 0.75, 3]))
    assert found == pytest.approx([3, 5, 9 - 2 / np.e])


def test_a_rare_log_does_not_hold_for_a_season_beyond_its_end(tmp_path):
    known = temperatures(tmp_path, "date,1 m\n2025-07-01,18\n2026-01-01,4")
    assert known.covers(JANUARY + 6 * DAY) and not known.covers(JANUARY + 8 * DAY)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,T1,T2\n2026-01-01,2,6", "one for each depth"),
        ("depth,temperature\n1,283", "row 2: a temperature must lie between"),
        ("depth,temperature (°F)\n1,50", "must be in °C"),
        ("depth,temperature\n-1,5", "counts down"),
        ("date,depth,temperature\n46036,1,5", "expected a date"),
    ],
)
def test_mistakes_in_them(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        temperatures(tmp_path, text)
