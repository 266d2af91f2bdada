"""A simulated tank like the challenge's, with faults of the sizes that its reference frame shows."""

from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.case.load import load_case
from dirgnm.eit.fitting import driven_rows
from dirgnm.eit.instrument import Instrument
from dirgnm.eit.tomograph import Tomograph
from dirgnm.numerics.parallel import on_root
from dirgnm.studies import ktc_rules
from dirgnm.studies.phantoms import Phantom

WATER = 0.75e-3  # S
FINE = {"mesh.cells": 90, "mesh.grading": 3, "prior.space": "cells", "calibration.electrodes": True}


class SimulatedTank:
    """A simulation of the challenge's tank. It writes its frame of water alone to `reference`.

    Beside the faults that a calibration fits, it has some that no model here has: fixed offsets, voltmeters
    that are not linear, driven electrodes that read at random, and water that is not quite uniform.
    """

    def __init__(self, seed: int, reference: Path, comm: Any, keys: dict[str, Any] | None = None) -> None:
        self._seed, random = seed, np.random.default_rng((seed, 0))
        patterns, count = ktc_rules.currents().shape
        on_root(comm, lambda: ktc_rules.write_reference(reference, np.ones(patterns * (count - 1))))
        case = load_case("ktc2023", {**FINE, **(keys or {}), "data.reference": str(reference)})
        problem = Tomograph(case, comm)
        self._points = problem.nodes @ np.array([1, 1j]) / case.mesh.radius
        self._instrument = Instrument(problem.operator, case, problem.layout, np.log(WATER))
        self._instrument.values = self._instrument.values | {
            "contact": 0.025 * random.lognormal(0, 0.7, count),
            "gain": random.normal(1, 0.009, count),
            "current": np.take(random.normal(1, 0.025, count), ktc_rules.currents().argmax(axis=1)),
            "leakage": random.uniform(5e-4, 1e-3, 1),
            "shift": random.normal(0, 0.02, count),
            "widening": random.uniform(0, 0.35, 1),
        }
        self._offsets = (random.normal(0, 5e-3, count - 1) + random.normal(0, 7e-4, (patterns, count - 1))).ravel()
        self._bends = np.tile(random.normal(0, 3e-3, count - 1), patterns)
        self._driven = driven_rows(self._instrument.model.electrodes)
        water = self._read(self._instrument.frame(), random)
        on_root(comm, lambda: ktc_rules.write_reference(reference, water))

    def frame(self, phantom: Phantom, number: int) -> np.ndarray:
        """Measure a phantom, later than the reference: the water and the contacts have drifted."""
        random, values = np.random.default_rng((self._seed, 1, number)), self._instrument.values
        waves = random.normal(0, 2, 6) + 1j * random.normal(0, 2, 6)
        ripple = 2e-3 * np.cos((self._points[:, None] * waves).real + random.uniform(0, 7, 6)).sum(axis=1)
        frame = self._instrument.frame(
            phantom.deviation(self._points) + ripple,
            background=values["background"] + random.normal(0, 0.04),
            contact=values["contact"] * random.lognormal(0, 0.15, len(values["contact"])),
        )
        return self._read(frame, random)

    def _read(self, frame: np.ndarray, random: np.random.Generator) -> np.ndarray:
        noise = np.hypot(5e-4 * frame, 1e-4 * np.abs(frame).max()) * random.standard_normal(len(frame))
        driven = random.normal(0, 2e-3, len(self._driven)) @ self._driven
        return frame + self._bends * frame**2 + self._offsets + driven + noise
