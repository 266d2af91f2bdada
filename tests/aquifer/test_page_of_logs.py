import re

import numpy as np
import pytest

import dirgnm
from dirgnm.report.run_page import run_page
from dirgnm.results.comparisons import misfits_of


def test_the_page_opens_on_t_and_s_and_names_a_spike_by_its_well(field):
    random, times = np.random.default_rng(0), np.geomspace(30, 5000, 60).round(1)
    logs = {well: np.array([field.theis("A", well, time, [(0, 0.002)]) for time in times]) for well in "BCD"}
    read = {well: exact + random.normal(0, 0.001, len(times)) for well, exact in logs.items()}
    read["C"][40] += 0.2
    field.write("model.wells", "name,rate\nA,-0.002\n")
    rows = (f"{well},{time},{value}\n" for well in read for time, value in zip(times, read[well], strict=True))
    field.write("data.paths", "sensor,time,drawdown\n" + "".join(rows))
    field.run({"output.uncertainty": True})

    results = dirgnm.open(field.folder / "out")
    bad = results.bad_readings
    assert list(bad.name) == [f",C,{times[40]:g}"] and bad.predicted[0] == pytest.approx(logs["C"][40], rel=0.1)
    assert misfits_of(results.source)["C"][:2] == pytest.approx([60, 0.2 / 60**0.5], rel=0.1)
    assert (results.markers["sensors"].names, results.markers["wells"].names) == (list("ABCD"), ["A"])
    page = run_page(results, results.status, "")
    answers = re.findall(r"<dt>(.*)</dt><dd><b>(\S+) ?(.*)</b>95 %", page[: page.index('id="film"')])
    assert [(title, unit) for title, _, unit in answers] == [("transmissivity T", "m²/s"), ("storativity S", "")]
    assert [float(value) for _, value, _ in answers] == pytest.approx([field.T, field.S], rel=0.1)
