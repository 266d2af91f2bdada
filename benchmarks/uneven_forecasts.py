"""How often forecasts hold on uneven ground: `python -m benchmarks.uneven_forecasts [SEEDS [RESISTANCE]]`.

The truth is by finite volumes and implicit steps, and shares nothing with the model. It is confined, or leaky with
that resistance in seconds. A test of a day is logged in four wells. Then two plans are forecast for 1 and 30 days.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import numpy as np
import scipy.sparse as sparse
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.sparse.linalg import splu

from dirgnm.data.units import DAY
from dirgnm.run.runner import run_case

AXIS = 20 * np.sinh(np.linspace(-1, 1, 101) * np.arcsinh(1500))  # to 30 km, in cells from 3 m
WIDTHS, PUMPED = np.gradient(AXIS), (50, 67)  # the second: the indices of the wells' x, which lie at y = 0
LOGGED = {"B": (15, 5), "C": (-10, 28), "D": (45, -30), "E": (-50, -25)}
POINTS = [*LOGGED.values(), (0, 100), (-300, 50), (600, -800)]
TESTED, PLANNED, WAVES = 0.004, 0.006, 300


def _field(random: np.random.Generator, length: float, variance: float) -> np.ndarray:
    """A sum of random waves, as the cells' means."""
    waves = random.standard_normal((WAVES, 2)) / np.sqrt(random.chisquare(2, (WAVES, 1))) / length * 0.7 * np.sqrt(2)
    squares, found = np.maximum.outer(WIDTHS, WIDTHS) ** 2, np.zeros((len(AXIS),) * 2)
    for a, b in waves:
        found += np.cos(a * AXIS[:, None] + b * AXIS + random.uniform(0, 6.283)) * np.exp(
            -(a * a + b * b) * squares / 24
        )
    return found * np.sqrt(2 * variance / WAVES)


def _drawdowns(transmissivity: np.ndarray, storativity: np.ndarray, leakance: float) -> Callable[..., np.ndarray]:
    """From ln t to `[time, point, pumped well]` at a unit rate, by Alexander's scheme of two stages."""
    count, areas = len(AXIS), np.outer(WIDTHS, WIDTHS).ravel()
    drops, same = sparse.diags([-1.0, 1.0], [0, 1], (count - 1, count)), sparse.eye(count)
    across, along = (
        2 / (1 / each[1:] + 1 / each[:-1]) * WIDTHS / np.diff(AXIS)[:, None]
        for each in (transmissivity, transmissivity.T)
    )
    flow, loads = sparse.diags(leakance * areas), np.zeros((count**2, len(PUMPED)))
    for gradient, conductances in ((sparse.kron(drops, same), across), (sparse.kron(same, drops), along.T)):
        flow = flow + gradient.T @ sparse.diags(conductances.ravel()) @ gradient
    loads[count * np.array(PUMPED) + count // 2, range(len(PUMPED))] = 1
    state, times, found, step, share = 0 * loads, [0.0], [], 0.5, 1 - 0.5**0.5
    while times[-1] < 31 * DAY:
        mass = storativity.ravel() * areas / (share * step)
        solve = splu((sparse.diags(mass) + flow).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
        for _ in range(8):
            stage = solve(mass[:, None] * state + loads)
            state = solve(mass[:, None] * (state + (1 / share - 1) * (stage - state)) + loads)
            times.append(times[-1] + step)
            found.append(RegularGridInterpolator((AXIS, AXIS), state.reshape(count, count, -1))(POINTS))
        step *= 3
    return CubicSpline(np.log(times[1:]), found)


def write_test(folder: Path, seed: int, resistance: float = np.inf) -> tuple[dict[str, str], np.ndarray]:
    """Write one aquifer's tables. Return their keys, and the true `[time, point, plan]` of the forecasts."""
    random, times = np.random.default_rng(seed), np.geomspace(60, DAY, 30)
    transmissivity = 2e-3 * np.exp(_field(random, 30, 0.5) + _field(random, 400, 0.3))
    drawdowns = _drawdowns(transmissivity, 1e-3 * np.exp(_field(random, 60, 0.2)), 1 / resistance)
    logs = random.normal(TESTED * drawdowns(np.log(times))[:, : len(LOGGED), 0], 0.002)
    tables: dict[str, list] = {
        "sensors.file": [("name", "x", "y"), *((name, *place) for name, place in LOGGED.items())],
        "model.wells": [("x", "y", "rate"), (0, 0, -TESTED)],
        "data.paths": [("time", *LOGGED), *np.c_[times, logs]],
    }
    for key, rows in tables.items():
        (folder / f"{key}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return {key: str(folder / f"{key}.csv") for key in tables}, PLANNED * drawdowns(np.log([DAY, 30 * DAY]))


def _forecasts(folder: Path, seed: int, resistance: float) -> np.ndarray:
    """`[3, time, point, plan]`: the value and its limits, over the truth."""
    keys, truth = write_test(folder, seed, resistance)
    summary = run_case(dirgnm.load_case("pumping-tests", keys | {"output.report": False}), folder / "out")
    found = []
    for index in PUMPED:
        (folder / "plan.csv").write_text(f"x,y,rate\n{AXIS[index]},0,{-PLANNED}\n")
        forecast = dirgnm.open(folder / "out").forecast(folder / "plan.csv", "1d,30d", at=POINTS)
        found.append([forecast[name].values for name in ("value", "low", "high")])
    ratios, kinds = np.moveaxis(np.array(found), 0, -1) / truth, summary["calibration"]
    held = np.sum((ratios[1] <= 1) & (ratios[2] >= 1))
    print(f"{seed}: {kinds['kind']} {kinds['other_kinds']}, trusted: {summary['trusted']}, {held} of {truth.size} held")
    return ratios


def main(seeds: int, resistance: float) -> None:
    """Print a line for each aquifer, and their sum."""
    found = []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            found.append(_forecasts(Path(folder), seed, resistance))
    value, low, high = np.swapaxes(found, 0, 1)
    error, below, above = (np.median(each[:, 1, : len(LOGGED)]) for each in (abs(value - 1), low / value, high / value))
    print(
        f"{np.sum((low <= 1) & (high >= 1))} of {value.size} held. At the logged wells after 30 days the median error "
        f"is {error:.0%}, and the interval from {below:.2f} to {above:.2f} times the value."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 14, float(sys.argv[2]) if sys.argv[2:] else np.inf)
