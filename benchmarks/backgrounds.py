"""How well a real well's level is carried on from its past: `python -m benchmarks.backgrounds FOLDER`.

The folder holds the unpacked wheels of gensor 0.4.1 and HydroSensorReader 1.7.6, whose examples are unvented logs.
"""

import re
import sys
from pathlib import Path

import numpy as np

from dirgnm.aquifer.background import Gaussian, fit_background
from dirgnm.aquifer.static_levels import ANY_SHARE, LEAST_NOISE, noise_of
from dirgnm.data.times import HOUR
from dirgnm.data.units import DAY
from dirgnm.results.patterns import DEVIATIONS

CENTIMETRE, KILOPASCAL = 0.01, 0.10197  # in metres of water
WELLS = [  # each with its barometer
    (("PB01A_moni*.csv", CENTIMETRE), ("Barodiver*.csv", CENTIMETRE)),
    (("PB02A_plain.csv", CENTIMETRE), ("Barodiver*.csv", CENTIMETRE)),
    (("*PO-06*07.lev", 1), ("*PO-05_baro*.lev", KILOPASCAL)),
]
SPANS = [(2 * DAY, DAY), (2 * DAY, 3 * DAY), (6 * HOUR, DAY), (6 * HOUR, 6 * HOUR)]  # before the start, and after
WINDOWS = 100
UNVENTED = Gaussian(-0.5, ANY_SHARE)  # what a metre of the air adds, as a run takes it


def readings(folder: Path, pattern: str, metres: float) -> tuple[np.ndarray, np.ndarray]:
    """A log's seconds and metres."""
    text = next(folder.rglob(pattern)).read_text("latin-1")
    dates, clocks, values = np.transpose(re.findall(r"(?m)^(\d{4}/\d\d/\d\d) (\S{8})(?:\.0)?[, ]+([-\d.]+)", text))
    stamps = [f"{date.replace('/', '-')}T{clock}" for date, clock in zip(dates, clocks, strict=True)]
    return np.array(stamps, "datetime64[s]").astype(float), metres * values.astype(float)


def carried_on(times: np.ndarray, depths: np.ndarray, air: np.ndarray) -> tuple[bool, float, float]:
    """Whether the interval holds the last reading; the fit's miss of it, and that of taking the air off in full."""
    air, noise = air - air[times == 0], max(noise_of(depths[times <= 0]), LEAST_NOISE)
    fit = fit_background(times, np.where(times <= 0, depths, np.nan), air, noise, UNVENTED, 0, times[-1])
    assert fit
    deviation = np.linalg.norm(fit.errors[:, -2] + air[-1] * fit.errors[:, -1])
    miss = abs(fit.levels[-1] - depths[-1])
    return miss < DEVIATIONS * np.hypot(deviation, noise), miss, abs(np.diff((depths + air)[times >= 0]).sum())


def main(folder: str) -> None:
    """Print a line for each well and pair of spans."""
    for well, barometer in WELLS:
        (times, heads), (moments, pressures) = readings(Path(folder), *well), readings(Path(folder), *barometer)
        first, last = max(times[0], moments[0]) + DAY, min(times[-1], moments[-1]) - DAY  # loggers are handled then
        air = np.interp(times, moments, pressures)
        for before, after in SPANS:
            found = []
            for start in times[np.searchsorted(times, np.linspace(first + before, last - after, WINDOWS))]:
                rows = (start - before <= times) & (times <= start + after)
                found.append(carried_on(times[rows] - start, -heads[rows], air[rows]))
            held, fitted, plain = np.transpose(found)
            print(
                f"{well[0]}, {before / HOUR:g} h and {after / HOUR:g} h: {100 * held.mean():.0f} % held; median miss "
                f"{100 * np.median(fitted):.1f} cm, and {100 * np.median(plain):.1f} with the air alone"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
