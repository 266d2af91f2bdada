import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import exp1


def test_one_observation_well_gives_the_intervals_of_least_squares_and_a_forecast(field):
    times, later = np.geomspace(30, 3e4, 40), 3e5
    drawdowns = np.array([field.theis("A", "D", time, [(0, 0.002)]) for time in times])
    drawdowns += np.random.default_rng(0).normal(0, 0.004, len(times))
    field.write("model.wells", "well,rate,start\nA,-0.002,0\n")
    rows = [*(f"D,{time},{value}\n" for time, value in zip(times, drawdowns, strict=True)), f"D,{later},\n"]
    field.write("data.paths", "sensor,time,drawdown\n" + "".join(rows))
    summary = field.run({"output.uncertainty": True, "data.sigma": 0.004, "noise.model_error": 0})

    def theis(time, log_t, log_s):
        return 0.002 * exp1(1300 * np.exp(log_s - log_t) / (4 * time)) / (4 * np.pi * np.exp(log_t))

    _, covariance = curve_fit(theis, times, drawdowns, np.log([field.T, field.S]), [0.004] * 40, absolute_sigma=True)
    for name, true, variance in zip(
        ("transmissivity", "storativity"), (field.T, field.S), np.diag(covariance), strict=True
    ):
        found = summary["quantities"][name]
        assert found["low"] < true < found["high"]
        assert np.log(found["high"] / found["low"]) / 3.92 == pytest.approx(np.sqrt(variance), rel=0.3)
    low, high = field.fit("low"), field.fit("high")
    assert np.mean((low[:-1] < drawdowns) & (drawdowns < high[:-1])) >= 0.9
    assert low[-1] < field.theis("A", "D", later, [(0, 0.002)]) < high[-1]
    assert high[-1] - low[-1] > 2 * np.median(high - low)


def test_the_forecast_in_a_pumped_well_without_a_log_allows_for_its_loss(field):
    field.write("model.wells", "well,rate,start\nA,-0.002,0\n")
    rows = [f"D,{time},{field.theis('A', 'D', time, [(0, 0.002)])}\n" for time in np.geomspace(30, 3e4, 20)]
    field.write("data.paths", "sensor,time,drawdown\n" + "".join(rows) + "A,3e4,\n")
    field.run({"output.uncertainty": True, "data.sigma": 0.004})
    assert field.fit("high")[-1] > 2.5 * field.fit("predicted")[-1] > 0
