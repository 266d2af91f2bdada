"""How often a sound simulated run fails a check: `python -m benchmarks.false_alarms [SEEDS [NAME ...]]`.

Each built-in case and example runs on a small mesh, with data from a finer one. Seed 0 has the case's own truth. Other
seeds give ground and tanks random bodies, and the rest only other noise. A run counts if any of its frames fails.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import numpy as np

from dirgnm.case.schema import Case
from dirgnm.cli.starting import EXAMPLES
from dirgnm.inversion import problem_of
from dirgnm.problem.simulation import Truth
from dirgnm.run.runner import run_case


class Bodies(NamedTuple):
    """Random bumps on a `level`, of about that `size` and `width`, within a box."""

    level: float
    size: float
    width: float
    lower: tuple[float, float]
    upper: tuple[float, float]

    def expression(self, seed: int) -> str:
        """The formula of one such truth."""
        random, terms = np.random.default_rng(seed), [str(self.level)]
        for _ in range(4):
            (x, y), width = random.uniform(self.lower, self.upper), self.width * random.lognormal(0, 0.5)
            terms.append(
                f"({random.normal(0, self.size):.3f})*exp(-((x - ({x:.3f}))^2 + (y - ({y:.3f}))^2)/{width**2:.4f})"
            )
        return " + ".join(terms)


class Row(NamedTuple):
    """A built-in case or an example, with keys that make it small."""

    case: str
    keys: dict[str, Any]
    frames: int = 12
    bodies: Bodies | None = None
    files: tuple[tuple[str, str], ...] = ()  # names and texts, in place of the example's


AQUIFER, TANK = Bodies(-5, 1, 15, (-20, -20), (30, 30)), Bodies(0, 1, 0.25, (-0.7, -0.7), (0.7, 0.7))
RING = {"electrodes.count": 16, "electrodes.measure": "adjacent", "truth.sigma": 2e-4, "truth.refinement": 1.7}
TWO_WELLS = (
    ("scheme.csv", "well,time\n" + "".join(f"{w},{t:.0f}\n" for w in "BC" for t in np.geomspace(10, 3e4, 25))),
    ("sensors.csv", "name,x,y\nB,12,3\nC,-10,25\n"),
    ("wells.csv", "x,y,rate\n0,0,-0.004\n"),
)
ROWS = {
    **{
        f"potential-{kind}": Row(f"potential-{kind}", {"mesh.cells": 24})
        for kind in ("smooth", "discontinuous", "sharp")
    },
    **{f"darcy-{kind}": Row(f"darcy-{kind}", {"mesh.cells": 48}) for kind in ("smooth", "discontinuous", "sharp")},
    **{f"eit-{kind}": Row(f"eit-{kind}", {"mesh.cells": 24}) for kind in ("smooth", "discontinuous", "sharp")},
    "eit-moving": Row("eit-moving", {"mesh.cells": 16}, 40),
    "tomograph": Row("tomograph", RING | {"mesh.cells": 16, "electrodes.use_driven": False}, 12, TANK),
    **{name: Row(name, {}) for name in ("aquifer", "heat", "nonlinear", "tank")},
    "aristoff-bangerth": Row("aristoff-bangerth", {}, 1),
    "resistivity": Row("resistivity", {}, 4, Bodies(-6, 1.2, 1.5, (0, 96), (23, 101))),
    "pumping-tests": Row("pumping-tests", {}, 1, AQUIFER),
    "endless-aquifer": Row("pumping-tests", {"model.boundary": None}, 1, AQUIFER),
    "two-wells": Row("pumping-tests", {"model.boundary": None}, 1, AQUIFER, TWO_WELLS),
}


def case_of(row: Row, seed: int, folder: Path) -> Case:
    """One run's case. An example gets its files in the `folder`."""
    keys = row.keys | {
        "data.seed": seed,
        "data.frames": row.frames,
        "output.report": False,
        "output.uncertainty_share": 0,
    }
    if row.bodies and (seed or row.case == "tomograph"):
        keys["truth.expression"] = row.bodies.expression(seed)
    if is_example := (EXAMPLES / row.case).exists():
        shutil.copytree(EXAMPLES / row.case, folder / "in")
    for name, text in row.files:
        (folder / "in" / name).write_text(text)
    case = dirgnm.load_case(folder / "in" / "case.toml" if is_example else row.case, keys)
    for path in case.data.paths:  # as `dirgnm init` writes them
        problem = problem_of(case)
        problem.write_frames(Path(path), Truth(problem).frames(row.frames), row.frames)
    return case


def main(seeds: str = "5", *names: str) -> None:
    """Print each false alarm, and their count for each row."""
    alarms = []
    for name in names or ROWS:
        for seed in range(int(seeds)):
            with tempfile.TemporaryDirectory() as folder:
                checks = run_case(case_of(ROWS[name], seed, Path(folder)), Path(folder, "out"))["checks"]
            failed = [check for check in checks if not check["passed"]]
            alarms.append(bool(failed))
            for check in failed:
                print(f"  seed {seed}, {check['name']}: {check['message']}")
        print(f"{name}: {sum(alarms[-int(seeds) :])} of {seeds}", flush=True)
    print(f"all: {sum(alarms)} of {len(alarms)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
