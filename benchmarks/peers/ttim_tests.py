"""TTim's calibration of one classic pumping test, given its folder. Runs in the peers' environment.

TTim is told the kind of aquifer, and starts within a factor of three of the published values.
"""

import csv
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import ttim

DAYS = {"s": 1 / 86400, "min": 1 / 1440, "d": 1}
MOENCH = {"z": [0, -0.01, -0.5, -1.5, -3, -5, -7, -8, -10], "Saq": [0.1, *[1e-5] * 7], "phreatictop": True}
# The model, the well, each log's layer, the pumped aquifer's thickness, and the layers and the start of each parameter.
TESTS: dict[str, tuple[Any, ...]] = {
    "oude-korendijk": ({"z": [0, -7]}, {}, {}, 7, [("kaq", 0, 30), ("Saq", 0, 1e-5)]),
    "gridley": ({"z": [0, -5.5]}, {}, {"PW": None}, 5.5, [("kaq", 0, 10), ("Saq", 0, 1e-5)]),
    "dalem": (
        {"z": [0, -8, -45], "c": [500], "topboundary": "semi"},
        {},
        {},
        37,
        [("kaq", 0, 20), ("Saq", 0, 1e-4), ("c", 0, 500)],
    ),
    "moench": (
        MOENCH,
        {"rc": 0.1, "layers": [5, 6, 7]},
        {"PS1": 2, "PS2": 2, "PD1": 6, "PD2": 6},
        10,
        [("kaq", [*range(8)], 5), ("Saq", 0, 0.1), ("Saq", [*range(1, 8)], 1e-5), ("kzoverkh", [*range(8)], 1)],
    ),
    "nevada": (
        {"z": [0, -400, -401, -801], "kaq": [1e-3, 1], "c": [10]},  # the matrix, above the fractures
        {"rc": 0.11, "layers": 1},
        {"OW": 1},
        400,
        [("kaq", 1, 2), ("Saq", 0, 1e-4), ("Saq", 1, 1e-6), ("c", 1, 10)],
    ),
    "schroth": (
        {"z": [-46, -49, -52, -55], "kaq": [10, 1], "c": [100]},
        {"rc": 0.05, "layers": 1},
        {"OW": 1},
        3,
        [("kaq", 1, 1), ("Saq", 1, 1e-5), ("kaq", 0, 10), ("Saq", 0, 1e-4), ("c", 1, 100)],
    ),
}


def table(path: Path) -> list[list[str]]:
    return list(csv.reader(path.read_text().splitlines()))


folder = Path(sys.argv[1])
aquifer, construction, layers, thickness, parameters = TESTS[folder.name]
titles, *rows = table(folder / "drawdown.csv")
names, times, drawdowns = np.transpose(rows)
days, heads = times.astype(float) * DAYS[titles[1].split("(")[1][:-1]], -drawdowns.astype(float)
rate, radius = map(float, table(folder / "wells.csv")[1][2:4])

started = time.process_time()
model = (ttim.Model3D if aquifer is MOENCH else ttim.ModelMaq)(**aquifer, tmin=days.min(), tmax=days.max())
well = ttim.Well(model, rw=radius, tsandQ=[(0, -rate)], **construction)
model.solve(silent=True)
calibration = ttim.Calibrate(model)
for name, own, start in parameters:
    calibration.set_parameter(name=name, layers=own, initial=start, pmin=0)
for name, x, y in table(folder / "sensors.csv")[1:]:
    log = days[names == name], heads[names == name]
    if layers.get(name, 0) is None:  # as in the published fit
        continue
    if float(x):
        calibration.series(name, float(x), float(y), layers.get(name, 0), *log)
    else:
        calibration.seriesinwell(name, well, *log)
calibration.fit(printdot=False)
found = thickness * float(calibration.parameters["optimal"].iloc[0])
print(json.dumps({"transmissivity": found, "seconds": time.process_time() - started}))
