"""Readings that are left out, and how well they are predicted: `python -m benchmarks.field NAME JSON_ARGUMENTS`."""

import csv
import json
import resource
import sys
import time
from pathlib import Path
from typing import Any

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import numpy as np
from firedrake.petsc import PETSc

from dirgnm.data.options import ReadOptions
from dirgnm.numerics.dofs import own_cell_count
from dirgnm.numerics.parallel import on_root
from dirgnm.resistivity.files import read_surveys
from dirgnm.resistivity.unified import unified_text
from dirgnm.run import outputs
from dirgnm.run.uncertainty import Uncertainty
from dirgnm.sampling.sampler import Monitor


def surveys(files: list[str], scratch: str, keys: dict[str, Any], every: int = 1) -> dict[str, Any]:
    """Every tenth reading is blank. `every` thins the readings out.

    A survey's `seconds` hold its steps, the band of its change, and its own `intervals` of all else that a run gives.
    """
    measured = [read_surveys(Path(file), ReadOptions(), None)[0] for file in files]
    paths = [Path(scratch) / f"{number:03}.dat" for number in range(len(files))]

    def blank() -> None:
        Path(scratch).mkdir(exist_ok=True)
        for path, survey in zip(paths, measured, strict=True):
            assert survey.electrodes is not None
            values = np.where(np.arange(len(survey.values)) % 10 == 3, np.nan, survey.values)
            readings = (each[::every] for each in (survey.quadrupoles, values, survey.errors))
            path.write_text(unified_text(survey.electrodes, *readings))

    on_root(PETSc.COMM_WORLD.tompi4py(), blank)
    inversion = dirgnm.Inversion(
        "resistivity", {"data.paths": list(map(str, paths)), "output.uncertainty_share": 1, **keys}
    )
    source, uncertainty = inversion.read_frames(), Uncertainty(inversion, Monitor())
    seconds, intervals, predicted = [], [], []
    while (started := time.perf_counter()) and (frame := next(source, None)) is not None:
        inversion.receive(frame)
        inversion.dynamic_step()
        stepped = time.perf_counter()
        uncertainty.renew_if_due()
        intervals.append(time.perf_counter() - stepped)
        seconds.append(time.perf_counter() - started)
        predicted.append(outputs.predicted(inversion).tolist())
    comm = inversion.comm
    return {
        "seconds": seconds,
        "intervals": intervals,
        "predicted": predicted,
        "measured": [np.where(survey.errors >= 1, np.nan, survey.values).tolist() for survey in measured],
        "cells": int(comm.allreduce(own_cell_count(inversion.problem.domain.mesh))),
        "gigabytes": comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9),
    }


def pumping(folder: str, scratch: str, keys: dict[str, Any]) -> dict[str, Any]:
    """For each test that is left out: the relative L² error in all other wells, and in those that were never pumped."""
    with (Path(folder) / "drawdown.csv").open() as file:
        header, *rows = csv.reader(file)
    tests, wells, _, texts = map(np.array, zip(*rows, strict=True))
    measured, errors = texts.astype(float), {}
    keys |= {"data.paths": scratch, "sensors.file": f"{folder}/sensors.csv", "model.wells": f"{folder}/wells.csv"}
    for test in dict.fromkeys(tests.tolist()):
        with Path(scratch).open("w", newline="") as file:
            csv.writer(file).writerows([header, *([*row[:3], row[3] * (row[0] != test)] for row in rows)])
        inversion = dirgnm.Inversion("pumping-tests", keys)
        inversion.assimilate(inversion.problem.binned.frame)
        inversion.finish()
        missed, chosen = outputs.predicted(inversion) - measured, (wells != test, ~np.isin(wells, tests))
        own = [(tests == test) & each for each in chosen]
        errors[test] = [float(np.linalg.norm(missed[each]) / np.linalg.norm(measured[each])) for each in own]
    return {"errors": errors}


if __name__ == "__main__":
    result = {"surveys": surveys, "pumping": pumping}[sys.argv[1]](**json.loads(sys.argv[2]))  # type: ignore[operator]
    PETSc.Sys.Print(json.dumps(result))
