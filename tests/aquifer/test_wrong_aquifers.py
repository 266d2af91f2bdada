"""Aquifers that are not the model's, from their transforms by Stehfest's inversion, and from the field."""

from math import factorial

import numpy as np
import pytest
from scipy.special import k0, k1

from dirgnm import Inversion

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


def failures(field, logs):
    random = np.random.default_rng(0)
    rows = [(well, *row) for well, log in logs.items() for row in zip(TIMES, random.normal(log, 0.002), strict=True)]
    field.write("data.paths", "well,time,drawdown\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    field.write("model.wells", f"well,rate,radius\nA,{-RATE},{RADIUS}\n")
    return judged(Inversion(field.case({"mesh.fineness": 0.6})))


@pytest.mark.parametrize(
    ("wells", "aquifer", "check", "cause"),
    [
        ("BD", (2e-3, lambda p: 1e-3 * p), None, None),
        ("BD", (2e-3, lambda p: 1e-3 * p + 1e-7), "aquifer", "cause: leakage"),
        ("BD", (2e-3, lambda p: 1e-3 * p + 0.1 * p / (1 + 2e4 * p)), "aquifer", "cause: delayed yield"),
        ("AD", (2e-5, lambda p: 1e-5 * p, RADIUS), "aquifer", "cause: storage in the pumped well's casing"),
        ("A", (2e-3, lambda p: 1e-3 * p), "storativity", "S and the well loss cannot be told apart"),
    ],
    ids=["confined", "leaky", "delayed", "casing", "single"],
)
def test_the_likely_cause_is_named(field, wells, aquifer, check, cause):
    failed = failures(field, {well: drawdowns(np.hypot(*field.WELLS[well]), *aquifer) for well in wells})
    assert cause in failed[check] if check else not failed


def test_piezometers_at_two_depths_are_named(field):
    field.write("sensors.file", "name,x,y\nA,0,0\nHigh,15,0\nLow,15,0\n")
    logs = {
        name: drawdowns(15, 2e-3, lambda p, lag=lag: 1e-3 * p + 0.1 * p / (1 + lag * p))
        for name, lag in (("High", 1e3), ("Low", 3e4))
    }
    assert failures(field, logs)["depths"].startswith("High and Low are at one place")


@pytest.mark.long
@pytest.mark.parametrize(("name", "cause"), [("oude-korendijk", None), ("gridley", None), ("nevada", "fractured rock")])
def test_classic_tests(outside_data, name, cause):
    failed = judged(Inversion(outside_data(f"textbook/{name}/case.toml")))
    assert cause in failed["aquifer"] if cause else not failed
