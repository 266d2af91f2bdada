import base64
import json
import re

import numpy as np
import pytest

import dirgnm
from dirgnm.aquifer.derivatives import derivatives
from dirgnm.aquifer.timeline import Pump
from dirgnm.report.run_page import run_page
from dirgnm.results.comparisons import misfits_of


def test_the_page_opens_on_the_aquifer_and_names_a_spike_by_its_well(field):
    random, times = np.random.default_rng(0), np.geomspace(30, 5000, 60).round(1)
    logs = {well: np.array([field.theis("A", well, time, [(0, 0.002)]) for time in times]) for well in "BCD"}
    read = {well: exact + random.normal(0, 0.001, len(times)) for well, exact in logs.items()}
    read["C"][40] += 0.2
    field.write("model.wells", "name,rate\nA,-0.002\n")
    rows = (f"{well},{time},{value}\n" for well in read for time, value in zip(times, read[well], strict=True))
    field.write("data.paths", "sensor,time,drawdown\n" + "".join(rows))
    field.run({"output.uncertainty": True, "output.transmissivity_unit": "ft2/d"})

    results = dirgnm.open(field.folder / "out")
    bad = results.bad_readings
    assert list(bad.name) == [f",C,{times[40]:g}"] and bad.predicted[0] == pytest.approx(logs["C"][40], rel=0.1)
    assert misfits_of(results.source)["C"][:2] == pytest.approx([60, 0.2 / 60**0.5], rel=0.1)
    assert (results.markers["sensors"].names, results.markers["wells"].names) == (list("ABCD"), ["A"])
    page = run_page(results, results.status, "")
    answers = re.findall(r"<dt>(.*)</dt><dd><b>(\S+) ?(.*)</b>95 %", page[: page.index('id="film"')])
    assert [(title, unit) for title, _, unit in answers] == [("transmissivity T", "ft²/d"), ("storativity S", "")]
    assert [float(value.replace(",", "")) for _, value, _ in answers] == pytest.approx(
        [field.T * 930_000, field.S], rel=0.1
    )
    assert "<h2>Confined aquifer</h2>" in page
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    shown = np.exp(np.frombuffer(base64.b64decode(data["films"][0]["frames"][0]["values"]), "<f4"))
    assert (data["films"][0]["unit"], np.median(shown)) == ("ft²/d", pytest.approx(field.T * 930_000, rel=0.1))
    log_log, semilog = data["charts"]["wells"][:2]
    assert (log_log["title"], log_log["y"]["log"], semilog["y"]["log"]) == ("B, log-log", True, False)
    misfit = np.sqrt(np.mean((field.fit("observed") - field.fit("predicted"))[:60] ** 2)) / 0.3048
    assert log_log["x"]["label"] == "time (min)" and log_log["caption"].startswith(f"Misfit: {misfit:.2g} ft, or")
    for derivative in log_log["series"][2:]:  # measured and fitted
        assert 0.3048 * derivative["y"][-1] == pytest.approx(0.002 / (4 * np.pi * field.T), rel=0.05)


def test_radial_flow_has_one_derivative_at_every_rate_and_in_recovery(field):
    starts, changes = np.array([0, 1e4, 3e4]), [(0, 0.001), (1e4, 0.002), (3e4, -0.003)]
    times = np.sort((starts[:, None] + np.geomspace(10, 1e4, 50)).ravel())
    drawdowns = np.array([[field.theis("A", "A", time, changes) for time in times]])
    stages, _, slopes = derivatives(times, drawdowns, [Pump(0, starts, np.array([0.001, 0.003, 0]))]).T
    assert set(stages) == {1, 2, 3} and slopes == pytest.approx(0.003 / (4 * np.pi * field.T), rel=0.01)
