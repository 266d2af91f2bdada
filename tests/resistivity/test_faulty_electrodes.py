"""Surveys of two layers, from the method of images, in which electrodes fail."""

import numpy as np
import pytest

import dirgnm
from dirgnm import load_case
from dirgnm.results.readings import last_deviations
from dirgnm.run.runner import run_case

QUIET = {"output.report": False, "output.uncertainty": False}
FAULTS = {
    "noise": lambda values, random: values * random.normal(0, 1, len(values)),
    "zero": lambda values, _: 0,
}


@pytest.fixture
def survey(exact, tmp_path):
    electrodes, quadrupoles = exact.line()
    clean, random = exact.readings(electrodes, quadrupoles, 200, 50), np.random.default_rng(0)

    def write(number, faulty=(), fault="noise", tripled=()):
        values, spoilt = clean * random.normal(1, 0.01, len(clean)), np.isin(quadrupoles, faulty).any(axis=1)
        values[spoilt] = FAULTS[fault](values[spoilt], random)
        values[list(tripled)] *= 3
        exact.write(tmp_path / "surveys" / f"day{number}.dat", electrodes, quadrupoles, values)
        return spoilt

    write.clean, write.quadrupoles = clean, quadrupoles
    return write


def run(folder, keys=None, **options):
    keys = {"data.paths": str(folder / "surveys"), **QUIET, "noise.relative": 0.01, **(keys or {})}
    summary = run_case(load_case("resistivity", keys), folder / "out", **options)
    return summary, {check["name"]: check for check in summary["checks"] if not check["passed"]}


def fit_of(folder):
    return np.genfromtxt(folder / "out" / "fit.csv", delimiter=",", names=True)


@pytest.mark.parametrize(("faulty", "fault"), [([7], "noise"), ([3, 12], "noise"), ([9], "zero")])
def test_those_of_a_lone_survey_are_dropped_and_named(survey, tmp_path, faulty, fault):
    spoilt = survey(1, faulty, fault)
    summary, failed = run(tmp_path)
    assert not summary["trusted"] and list(failed) == ["electrodes"]
    assert [each for each in range(1, 17) if f"Electrode {each} " in failed["electrodes"]["message"]] == faulty
    fit = fit_of(tmp_path)
    assert np.array_equal(fit["used"] == 0, spoilt)
    assert np.median(np.abs(fit["predicted"] / survey.clean - 1)[spoilt]) < 0.05


@pytest.mark.long
def test_the_warning_stays_through_a_restart_on_two_ranks(survey, shell):
    survey(1), survey(2, [7])
    summary, _ = run(shell.folder)
    assert not summary["trusted"]
    assert fit_of(shell.folder)["predicted"] == pytest.approx(survey.clean, rel=0.05)

    survey(3)
    words = ("run", "resistivity", "--data", shell.folder / "surveys", "--out", "out", "--resume")
    said = shell.dirgnm(*words, keys=QUIET | {"noise.relative": 0.01, "output.report": True}, ranks=2).stdout
    summary = shell.summary("out")
    (check,) = [check for check in summary["checks"] if not check["passed"]]
    assert summary["trusted"] and (check["name"], check["frames"]) == ("electrodes", [2])
    assert "day2.dat" in check["message"] and "Electrode 7 " in check["message"]
    assert check["message"] in summary["warnings"]
    assert "\nTrusted: " in said and f"  electrodes: {check['message']}" in said
    page = (shell.folder / "out" / "report.html").read_text()
    assert page.index("Trusted: ") < page.index("Electrode 7 ") < page.index('id="film"')
    bad = dirgnm.open(shell.folder / "out").bad_readings
    assert set(bad.file.values) == {"day2.dat"} and all("7" in name.split(",") for name in bad.name.values)


def test_bad_readings_are_listed_as_they_are_and_stay_through_later_and_late_surveys(survey, tmp_path):
    def listed():
        bad = dirgnm.open(tmp_path / "out").bad_readings
        assert list(bad.name) == [",".join(map(str, each)) for each in survey.quadrupoles[tripled]]
        assert bad.measured.values == pytest.approx(3 * survey.clean[tripled], rel=0.04)
        assert bad.predicted.values == pytest.approx(survey.clean[tripled], rel=0.04)
        assert np.all(np.abs(np.abs(bad.deviation) - 55) < 10)  # two thirds of the reading, over errors of 1.2 %
        return set(zip(bad.frame.values, bad.file.values, strict=True))

    tripled = [5, 30, 70]
    survey(1), survey(3, tripled=tripled)
    run(tmp_path)
    results = dirgnm.open(tmp_path / "out")
    numbers, deviations, far = last_deviations(results.source)
    assert listed() == {(2, "day3.dat")} and list(numbers[far > 0] - 1) == tripled
    fit = fit_of(tmp_path)[tripled]
    assert deviations[far > 0] == pytest.approx((fit["observed"] - fit["predicted"]) / fit["sigma"])
    assert deviations[far > 0] == pytest.approx(results.bad_readings.deviation.values)
    assert list(results.readings.name[tripled].values) == list(results.bad_readings.name.values)
    survey(4)
    run(tmp_path, resume=True)
    assert listed() == {(2, "day3.dat")}
    survey(2)
    run(tmp_path, resume=True)
    assert listed() == {(3, "day3.dat")}


def test_readings_of_the_opposite_sign_are_predicted_with_that_sign(exact, tmp_path):
    electrodes, quadrupoles = exact.line()
    values = -exact.readings(electrodes, quadrupoles)
    exact.write(tmp_path / "surveys" / "day1.dat", electrodes, quadrupoles, values)
    run(tmp_path, {"output.uncertainty": True})
    fit = fit_of(tmp_path)
    assert fit["observed"] == pytest.approx(values) and fit["predicted"] == pytest.approx(values, rel=0.02)
    assert np.all((fit["low"] < values) & (values < fit["high"]))
    assert not len(dirgnm.open(tmp_path / "out").bad_readings.name)


def test_a_few_outliers_at_one_electrode_do_not_drop_it(survey, tmp_path):
    survey(1, tripled=np.flatnonzero((survey.quadrupoles == 7).any(axis=1))[::9])
    summary, failed = run(tmp_path)
    assert "electrodes" not in failed and summary["outliers"] == 4


@pytest.mark.parametrize(("relative", "source"), [(0.01, "stated"), (0, "default"), (0.0005, "raised")])
def test_only_errors_that_were_given_and_hold_are_called_stated(survey, tmp_path, relative, source):
    survey(1)
    summary, failed = run(tmp_path, {"noise.relative": relative, "noise.model_error": 0})
    assert summary["noise_source"] == source
    assert any("state" in remark for remark in summary["remarks"]) == (source == "stated")
    assert ("misfit" in failed) == (source == "raised")
