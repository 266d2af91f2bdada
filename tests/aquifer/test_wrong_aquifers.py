"""Aquifers of each kind, from their transforms by Stehfest's inversion, and from the field."""

import runpy
from dataclasses import replace
from math import factorial
from pathlib import Path

import numpy as np
import pytest
from scipy.special import k0, k1

from dirgnm import InputError, Inversion
from dirgnm.aquifer import checks, choice
from dirgnm.data.frame import Frame
from dirgnm.inversion import problem_of

TIMES, RATE, RADIUS = np.geomspace(10, 1e5, 20), 0.004, 0.1


def stehfest(transform, time, half=6):
    def weight(i):
        return (-1) ** (i + half) * sum(
            k**half * factorial(2 * k) / np.prod([factorial(n) for n in (half - k, k, k - 1, i - k, 2 * k - i)])
            for k in range((i + 1) // 2, min(i, half) + 1)
        )

    return np.log(2) / time * sum(weight(i) * transform(i * np.log(2) / time) for i in range(1, 2 * half + 1))


def drawdowns(distance, transmissivity, storage, casing=0.0):
    def transform(p):
        decay = np.sqrt(storage(p) / transmissivity)
        face = 2 * np.pi * transmissivity * decay * RADIUS * k1(decay * RADIUS)
        return RATE / p * k0(decay * max(distance, RADIUS)) / (face + np.pi * casing**2 * p * k0(decay * RADIUS))

    return stehfest(transform, TIMES)


def judged(inversion):
    inversion.assimilate(inversion.problem.binned.frame)
    inversion.finish()
    failed = {check.name: check.message for check in inversion.checks() if not check.passed}
    assert inversion.trusted == (not failed) and inversion.noise_source == "frames"
    return failed


def inverted(field, logs, keys=None, wells=f"well,rate,radius\nA,{-RATE},{RADIUS}\n", blanks=""):
    random = np.random.default_rng(0)
    rows = [(well, *row) for well, log in logs.items() for row in zip(TIMES, random.normal(log, 0.002), strict=True)]
    field.write("data.paths", "well,time,drawdown\n" + "".join(",".join(map(str, row)) + "\n" for row in rows) + blanks)
    field.write("model.wells", wells)
    return Inversion(field.case({"mesh.fineness": 0.6} | (keys or {})))


def logs_of(field, wells, *aquifer):
    return {well: drawdowns(np.hypot(*field.WELLS[well]), *aquifer) for well in wells}


def storing(p):
    """Hantush's aquitard, with c = 2e6 s and a storativity of 0.02."""
    return 1e-3 * p + np.sqrt(0.02 * p / 2e6) / np.tanh(np.sqrt(0.02 * 2e6 * p))


LEAKY, long = (2e-3, lambda p: 1e-3 * p + 1e-7), pytest.mark.long


@pytest.mark.parametrize(
    ("wells", "aquifer", "kind", "values"),
    [
        ("BD", (2e-3, lambda p: 1e-3 * p), "confined", {"storativity": 1e-3}),
        ("BD", LEAKY, "leaky", {"resistance": 1e7}),
        ("BD", (2e-3, lambda p: 1e-3 * p + 0.1 * p / (1 + 2e4 * p)), "double-porosity", {"matrix_resistance": 2e5}),
        pytest.param("BD", (2e-3, storing), "leaky", {"aquitard_storativity": 0.02}, marks=long),
        ("AD", (2e-5, lambda p: 1e-5 * p, RADIUS), "confined", {"casing_radius": RADIUS}),
    ],
    ids=["confined", "leaky", "delayed", "aquitard", "casing"],
)
def test_the_logs_choose_the_kind_and_leave_the_map_flat(field, wells, aquifer, kind, values):
    inversion = inverted(field, logs_of(field, wells, *aquifer))
    assert not judged(inversion) and f"{kind} aquifer" in inversion.remarks()[0]
    assert np.ptp(inversion.field) < 0.01
    found = inversion.quantities()
    for name, true in (values | {"transmissivity": aquifer[0]}).items():
        value, low, high = found[name][0]
        assert low < true < high and value == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(
    ("wells", "keys", "check", "cause"),
    [
        ("A", {}, "storativity", "S and the well loss cannot be told apart"),
        pytest.param("BD", {"aquifer.kind": "confined"}, "aquifer", "another kind of aquifer: leaky", marks=long),
    ],
)
def test_the_likely_cause_is_named(field, wells, keys, check, cause):
    aquifer = LEAKY if keys else (2e-3, lambda p: 1e-3 * p)
    inversion = inverted(field, logs_of(field, wells, *aquifer), keys)
    assert cause in judged(inversion)[check] and inversion.quantities()["storativity"][0].high <= 1


def failed_by_the_choice(inversion):
    """The checks of pumping tests need no step."""
    inversion.problem.settle()
    return {each.name: " ".join(found.values()) for each in checks.CRITERIA if (found := each.failures(inversion))}


def test_a_barrier_that_the_case_lacks_is_named(field):
    confined, logs = (2e-3, lambda p: 1e-3 * p), {}
    for well in "BD":
        x, y = field.WELLS[well]
        logs[well] = drawdowns(np.hypot(x, y), *confined) + drawdowns(np.hypot(x + 300, y), *confined)
    inversion = inverted(field, logs)
    assert "barrier" in failed_by_the_choice(inversion)["aquifer"]
    assert inversion.problem.aquifer.values["barrier_distance"] == pytest.approx(150, rel=0.15)


@long
def test_uneven_ground_is_not_taken_for_leakage(field):
    """Among uniform aquifers a leaky one fits these logs best, and would halve the drawdown after a month."""
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "uneven_forecasts.py"))
    problem = problem_of(field.case(benchmark["write_test"](field.folder, 0)[0] | {"mesh.fineness": 0.6}))
    problem.settle()
    assert (problem.choice.taken.kind, problem.choice.taken.is_uneven) == ("confined", True)


def test_a_transmissivity_that_rests_on_a_skin_is_not_trusted(outside_data):
    """Schroth's test without its layers."""
    assert list(failed_by_the_choice(Inversion(outside_data("textbook/schroth/case.toml")))) == ["skin"]


def test_growing_logs_are_searched_again_only_if_they_fit_worse(field, monkeypatch):
    searches, search = [], choice.uniform_candidates
    monkeypatch.setattr(choice, "uniform_candidates", lambda *given: searches.append(1) or search(*given))
    field.write("sensors.file", "name,x,y,depth\nA,0,0,\nB,12,3,4\nD,30,-20,\n")
    problem = inverted(field, logs_of(field, "BD", *LEAKY)).problem
    assert problem.calibrate(problem.binned.frame).mended[0].startswith("The depths of 'B' were not used")
    before, confined = problem.campaign, np.concatenate([*logs_of(field, "BD", 2e-3, lambda p: 1e-3 * p).values()])
    for values, kind, count, true in ((1.01 * before.values, "leaky", 1, 2e-3 / 1.01), (confined, "confined", 2, 2e-3)):
        problem.align(Frame(values, design=replace(before, values=values)))
        assert (problem.choice.taken.kind, len(searches)) == (kind, count)
        assert problem.aquifer.values["transmissivity"] == pytest.approx(true, rel=0.02)


@long
def test_a_forecast_far_away_leaves_the_fit_alone(field):
    logs = logs_of(field, "BD", *LEAKY)
    plain = inverted(field, logs).problem
    field.write("sensors.file", "name,x,y\nA,0,0\nB,12,3\nC,-4,15\nD,30,-20\nFarm,300,0\n")
    assert inverted(field, logs, blanks="Farm,3e7,\n").problem.nodes.shape == plain.nodes.shape
    summary = field.run({"mesh.fineness": 0.6, "output.uncertainty": True})
    assert summary["quantities"]["resistance"]["value"] == pytest.approx(plain.aquifer.values["resistance"], rel=1e-3)
    assert [warning[:28] for warning in summary["warnings"]] == ["A forecast reaches 300 times"]
    steady = RATE * k0(300 / np.sqrt(2e-3 * 1e7)) / (2 * np.pi * 2e-3)
    assert field.fit("low")[-1] < steady < field.fit("high")[-1]
    assert field.fit("predicted")[-1] == pytest.approx(steady, rel=0.05)


def test_a_slug_test(field):
    """Cooper, Bredehoeft and Papadopulos: the water is raised by 0.5 m."""

    def transform(p):
        decay = RADIUS * np.sqrt(1e-4 * p / 2e-6)
        return -0.5 / (p + 2 * 2e-6 * decay * k1(decay) / (0.05**2 * k0(decay)))

    wells = f"well,slug,radius,casing radius\nA,0.5,{RADIUS},0.05\n"
    problem = inverted(field, {"A": stehfest(transform, TIMES)}, wells=wells, blanks="A,0,-0.5\n").problem
    assert np.isnan(problem.campaign.values[-1])  # at the slug's very moment
    assert problem.aquifer.values["transmissivity"] == pytest.approx(2e-6, rel=0.15)
    true = problem.aquifer.changed({"transmissivity": 2e-6, "storativity": 1e-4, "casing_radius:0": 0.05})
    exact = problem.binned.drawdowns_of(problem.uniform_model.responses(true))[:-1]
    assert exact == pytest.approx(stehfest(transform, TIMES), rel=0.01, abs=1e-5)


@long
def test_piezometers_at_two_depths_are_named(field):
    field.write("sensors.file", "name,x,y\nA,0,0\nHigh,15,0\nLow,15,0\n")
    logs = {
        name: drawdowns(15, 2e-3, lambda p, lag=lag: 1e-3 * p + 0.1 * p / (1 + lag * p))
        for name, lag in (("High", 1e3), ("Low", 3e4))
    }
    assert failed_by_the_choice(inverted(field, logs))["depths"].startswith("High and Low are at one place")


@pytest.mark.parametrize(
    ("sensors", "keys", "error"),
    [
        ("name,x,y,depth\nA,0,0,\nB,12,3,30\n", {"aquifer.thickness": 10}, "B is screened from 30 to 30 m"),
        ("name,x,y\nA,0,0\nB,12,3\n", {"aquifer.layers": [[0, 5], [8, 9]]}, "A has no depth"),
        ("name,x,y,screen top\nA,0,0,\nB,12,3,4\n", {}, "a screen needs the depths"),
    ],
)
def test_screens_that_cannot_be_placed_are_refused(field, sensors, keys, error):
    field.write("sensors.file", sensors)
    with pytest.raises(InputError, match=error):
        inverted(field, logs_of(field, "B", *LEAKY), keys)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "kind", "published", "widest"),
    [
        ("oude-korendijk", "confined", 463, 2),
        ("gridley", "confined", 123, 1.5),
        ("dalem", "leaky", 1677, 1.5),
        ("nevada", "double-porosity", 346, 2),
        ("schroth", "leaky", 5.8, 1.5),
    ],
)
def test_classic_tests(field, outside_data, name, kind, published, widest):
    field.write("sensors.file", "name,x,y,depth\nPW,0,0,53\nOW,46,0,53\n")
    geometry = {"sensors.file": field.keys["sensors.file"], "aquifer.layers": [[46, 49], [52, 55]]}
    inversion = Inversion(outside_data(f"textbook/{name}/case.toml"), geometry if name == "schroth" else {})
    assert not judged(inversion) and inversion.problem.choice.taken.kind == kind
    _, low, high = inversion.quantities()["transmissivity"][0]
    assert low < published / 86400 < high < widest * low


@pytest.mark.long
def test_moenchs_aquifer_on_two_ranks(shell, field, outside_data):
    sensors = "PW,0,0,\nPS1,3.16,0,1\nPD1,3.16,0,7.5\nPS2,31.6,0,1\nPD2,31.6,0,7.5\n"
    field.write("sensors.file", "name,x,y,depth\n" + sensors)
    field.write("model.wells", "well,rate (m3/d),screen top,screen bottom\nPW,-172.8,5,10\n")
    keys = field.keys | {"aquifer.thickness": 10, "output.uncertainty": True}
    log = outside_data("textbook/moench/drawdown.csv")
    shell.dirgnm("run", "pumping-tests", "--data", log, "--out", "out", *shell.settings(keys), ranks=2)
    summary = shell.summary("out")
    found = [summary["quantities"][name]["value"] for name in ("transmissivity", "specific_yield", "anisotropy")]
    assert summary["trusted"] and found == pytest.approx([1e-3, 0.2, 0.5], rel=0.05)
