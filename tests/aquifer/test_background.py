"""The air's pressure and trends from before the test, against a known truth."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from dirgnm import InputError
from dirgnm.aquifer.background import Gaussian, fit_background
from dirgnm.aquifer.pumping_tests import PumpingTests
from dirgnm.aquifer.reader import CampaignReader
from dirgnm.inbox.inbox import Inbox

START, HOUR, DAY = datetime(2025, 3, 14, 10), 3600, 86_400
RATE, EFFICIENCY, TREND = 3e-4, 0.35, 0.03 / DAY
TIMES = np.r_[np.arange(-2 * DAY, 1, 1800), np.geomspace(60, 1500, 12).round(), np.arange(1800, 2 * DAY + 1, 1800)]
DIVER = "Data file for DataLogger.\n  Location ={}\nDate/time,Pressure[cmH2O]\n"


def air(times):
    """In metres of water: a front that passes during the test, and the daily tide."""
    return (
        10.2 - 0.1 * np.tanh(times / DAY - 1) + 0.04 * np.sin(times / 17_000) + 0.008 * np.sin(4 * np.pi * times / DAY)
    )


def write(path, heading, times, *columns):
    rows = zip(times, *columns, strict=True)
    lines = (f"{START + timedelta(seconds=float(t))}," + ",".join(f"{v:.4f}" for v in row) + "\n" for t, *row in rows)
    path.write_text(heading + "".join(lines))


@pytest.fixture
def site(field):
    """Has `heads` of the water above each sensor, and `plan` to read the folder `logs`."""
    field.write("model.wells", f"well,rate,start\nA,{-RATE},{START}\n")
    field.logs, rng = field.folder / "logs", np.random.default_rng(3)
    field.logs.mkdir()
    field.keys["data.paths"] = str(field.logs)
    field.true = {well: np.array([field.theis("A", well, t, [(0, RATE)]) for t in TIMES]) for well in "BCD"}
    background = TREND * TIMES + EFFICIENCY * air(TIMES)
    field.heads = {well: 9 - own - background + rng.normal(0, 1e-3, len(TIMES)) for well, own in field.true.items()}
    field.plan = lambda keys=None: PumpingTests.make_plan(field.case(keys), None)
    return field


def barometer(site, name="baro.csv", times=TIMES, offset=0):
    write(site.logs / name, "time,pressure (hPa)\n", times, 98.0665 * air(times) + offset)


@pytest.mark.parametrize(
    ("heading", "per_metre", "vented"),
    [
        (DIVER.format("B"), 100, False),
        ("time,head (m)\n", 1, True),
        ("time,level (m)\n", 1, False),
        ("time,level (m)\n", 1, True),
        ("time,depth to water (m)\n", -1, True),
    ],
)
def test_the_air_and_the_trend_are_taken_off(site, heading, per_metre, vented):
    write(site.logs / "B.csv", heading, TIMES, per_metre * (site.heads["B"] + (not vented) * air(TIMES)))
    barometer(site)
    campaign = site.plan()
    assert np.abs(campaign.drawdowns - site.true["B"]).max() < 0.005 and not campaign.doubts
    source, trend, response = campaign.remarks
    assert "baro.csv" in source and "fell by 3.0" in trend
    assert f"{'a vented' if vented else 'an unvented'} logger with a barometric efficiency of 0.35" in response


@pytest.mark.parametrize("layout", ["column", "place", "two files", "long", "minutes"])
def test_a_barometer_is_found_wherever_it_is(site, layout):
    heads = site.heads["B"]
    write(site.logs / "B.csv", "time,head\n", TIMES, heads)
    if layout == "column":
        (site.logs / "B.csv").unlink()
        write(site.logs / "B_and_baro.csv", "time,head,Barometric Pressure (kPa)\n", TIMES, heads, 9.80665 * air(TIMES))
    elif layout == "place":
        write(site.logs / "0001.csv", DIVER.format("Barodiver"), TIMES, 100 * air(TIMES))
    elif layout == "two files":
        barometer(site, "baro_1.csv", TIMES[:130])
        barometer(site, "baro_2.csv", TIMES[120:], offset=7)
    elif layout == "long":
        rows = [
            f"{n},{t},{v}\n" for n, vs in (("B", heads), ("Baro", air(TIMES))) for t, v in zip(TIMES, vs, strict=True)
        ]
        (site.logs / "B.csv").write_text("well,time,head (m)\n" + "".join(rows))
    else:
        np.savetxt(site.logs / "B.csv", np.c_[TIMES / 60, heads], header="time (min), head")
        barometer(site)
    assert np.abs(site.plan().drawdowns - site.true["B"]).max() < 0.005


def test_stated_keys_correct_a_log_that_begins_with_the_test(site):
    during = TIMES >= 0
    levels = site.heads["B"] + TREND * TIMES + air(TIMES)
    write(site.logs / "B.csv", "time,level\n", TIMES[during], levels[during])
    barometer(site)
    assert "Set aquifer.vented" in site.plan().remarks[1]
    campaign = site.plan({"aquifer.vented": False, "aquifer.barometric_efficiency": EFFICIENCY})
    assert np.abs(campaign.drawdowns - site.true["B"][during]).max() < 0.005 and campaign.background is None


def test_a_logger_that_was_started_in_the_air_is_read_from_when_it_hung_still(site):
    levels = site.heads["B"] * (np.arange(len(TIMES)) >= 20) + air(TIMES)
    levels[50] += 0.4  # a spike
    write(site.logs / "B.csv", DIVER.format("B"), TIMES, 100 * levels)
    barometer(site)
    campaign = site.plan()
    assert np.flatnonzero(np.isnan(campaign.values)).tolist() == [*range(20), 50]
    assert np.nanmax(np.abs(campaign.drawdowns - site.true["B"])) < 0.006


def test_what_a_logger_read_after_it_was_pulled_out_is_left_out_but_a_pumps_own_leap_is_not(site):
    out = np.isin(np.arange(len(TIMES)), [150, 151, *range(190, len(TIMES))])  # for a download, and at the end
    write(site.logs / "B.csv", DIVER.format("B"), TIMES, 100 * (site.heads["B"] * ~out + air(TIMES)))
    write(site.logs / "A.csv", "time,head\n", TIMES, site.heads["C"] - 0.1 * (TIMES > 0) - 2 * (TIMES > DAY))
    site.write("model.wells", f"well,rate,start\nA,{-RATE},{START}\nA,{-9 * RATE},{START + timedelta(days=1)}\n")
    barometer(site)
    campaign = site.plan()
    assert np.array_equal(np.isnan(campaign.values), np.r_[np.zeros(len(out)), out])
    assert [doubt[:28] for doubt in campaign.doubts] == ["The level in B falls at once"]


@pytest.mark.parametrize(
    ("times", "doubt"),
    [(None, "seems to be unvented"), (TIMES[:150], "no readings near"), (TIMES + 30 * DAY, "No barometer's log spans")],
)
def test_air_that_could_not_be_taken_off_is_named(site, times, doubt):
    write(site.logs / "B.csv", DIVER.format("B"), TIMES, 100 * (site.heads["B"] + air(TIMES)))
    if times is not None:
        barometer(site, times=times)
    assert doubt in site.plan().doubts[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [("time,pressure\n0,1013\n", "needs a unit"), ("time,pressure (hPa)\n0,1013\n", "cannot be put on the clock")],
)
def test_a_barometer_that_would_mislead_is_refused(site, content, cause):
    write(site.logs / "B.csv", "time,head\n", TIMES, site.heads["B"])
    (site.logs / "baro.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        site.plan()


def test_a_level_at_rest_gets_no_background_and_a_brief_drift_is_not_carried_on():
    times, rng = np.r_[np.arange(-600.0, 1, 10), 3 * DAY], np.random.default_rng(0)

    def fit(slope):
        values = np.where(times <= 0, slope * times + rng.normal(0, 1e-3, len(times)), np.nan)
        return fit_background(times, values, np.zeros(len(times)), 1e-3, Gaussian(0, 0), 0, times[-1])

    assert sum(fit(0) is not None for _ in range(20)) <= 1
    settling = fit(0.005 / 600)  # a sensor that takes the water's temperature: 2 m in three days
    assert settling.slope and abs(settling.levels[-1]) < 0.01
    curved = np.where(times <= 0, 0.005 * np.exp(-times / 300 - 2), np.nan)
    assert abs(fit_background(times, curved, 0 * times, 1e-4, Gaussian(0, 0), 0, times[-1]).drift.mean) < 0.01


def test_a_pump_that_began_before_its_stated_start_is_named(site):
    times = np.r_[np.arange(-3600, 600, 10), np.arange(600, DAY, 600)]
    heads = [9 - site.theis("A", "B", time, [(-300, RATE)]) for time in times]
    write(site.logs / "B.csv", "time,head\n", times, heads)
    assert "Check the pump's start" in site.plan().doubts[0]
    assert site.plan({"aquifer.trend": False}).static_levels == pytest.approx(9)


def test_the_errors_hold_a_background_that_is_no_line_and_no_random_walk():
    rng, times, scores = np.random.default_rng(1), np.arange(-2 * DAY, 2 * DAY + 1, HOUR), []
    for _ in range(20):
        recession = rng.normal(0, 0.3) * np.exp(-times / (20 * DAY))
        tide = 0.003 * np.sin(2 * np.pi * times / (12.42 * HOUR) + rng.uniform(0, 7))
        values = np.where(times <= 0, recession + tide + rng.normal(0, 1e-3, len(times)), np.nan)
        fit = fit_background(times, values, np.zeros(len(times)), 1e-3, Gaussian(0, 0), 0, times[-1])
        scores.append([fit.levels[-1] - (recession + tide)[-1], 1.96 * np.linalg.norm(fit.errors[:, -2])])
    misses, reaches = np.abs(scores).T
    assert np.sum(misses > reaches) <= 2 and np.median(reaches) < 0.05


def test_doubts_about_the_logs_are_among_the_warnings_of_a_run_that_goes_on(site):
    write(site.logs / "B.csv", DIVER.format("B"), TIMES, 100 * (site.heads["B"] + air(TIMES)))
    problem = PumpingTests(site.case())
    problem.settle()
    assert "seems to be unvented" in problem.calibrate(problem.binned.frame).mended[0]


def test_a_followed_barometer_corrects_the_readings_that_came_before_it(site):
    write(site.logs / "B.csv", DIVER.format("B"), TIMES, 100 * (site.heads["B"] + air(TIMES)))
    barometer(site, times=TIMES[:150])
    case = site.case()
    inbox = Inbox(case.data.paths, case.data, CampaignReader(case), follow=True)
    early = inbox.take().design
    barometer(site)
    inbox.drain()
    late = inbox.take().design
    assert early.doubts and not late.doubts and not late.equals(early)
    assert np.abs(late.drawdowns - site.true["B"]).max() < 0.005


@pytest.mark.long
def test_unvented_logs_in_a_storm_give_the_true_aquifer(site):
    for well, heads in site.heads.items():
        write(site.logs / f"{well}.csv", DIVER.format(well), TIMES, 100 * (heads + air(TIMES)))
    barometer(site)
    summary = site.run({"output.uncertainty": True})
    for name, true in (("transmissivity", site.T), ("storativity", site.S)):
        found = summary["quantities"][name]
        assert found["low"] < true < found["high"] and found["value"] == pytest.approx(true, rel=0.1)
    assert summary["trusted"] and "background" not in str([summary["quantities"], summary["calibration"]])
    assert np.sqrt(np.mean((site.fit("observed") - site.fit("predicted")) ** 2)) < 0.15  # cm, for noise of 0.1
