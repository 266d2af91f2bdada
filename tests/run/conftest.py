import json
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from dirgnm import load_case, simulate
from dirgnm.run.runner import run_case


class Aquifer:
    """A small case, its frames, and runs of it inside the test's own process."""

    def __init__(self):
        self.keys = {
            "mesh.cells": 14,
            "sensors.grid": 4,
            "prior.mean": 0.2,
            "output.report": False,
            "data.frames": None,
        }
        self.frames = np.array(list(simulate("darcy-smooth", 200, self.keys)))

    def run(self, out, keys=None, **options):
        return run_case(load_case("darcy-smooth", self.keys | (keys or {})), out, **options)

    def lines(self, rows):
        return "".join(",".join(map(repr, frame.tolist())) + "\n" for frame in self.frames[rows])


class Watcher:
    """Waits for a running job to get somewhere."""

    def until(self, condition, job):
        deadline = time.monotonic() + 200
        while not condition():
            assert job.poll() is None, job.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.002)

    def frames(self, folder):
        path = folder / "summary.json"
        return json.loads(path.read_text())["frames"] if path.exists() else 0

    def kill(self, job):
        """The launcher and its ranks."""
        children = [
            int(n) for path in Path(f"/proc/{job.pid}/task").glob("*/children") for n in path.read_text().split()
        ]
        for process in (*children, job.pid):
            os.kill(process, signal.SIGKILL)
        job.communicate()


@pytest.fixture(scope="session")
def aquifer():
    return Aquifer()


@pytest.fixture
def watch():
    return Watcher()
