"""Shared by all tests: small cases, the command line under mpirun, and the outside data."""

import csv
import json
import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import pytest

os.environ.setdefault("PYOP2_CFLAGS", "-O1")  # some 500 kernels take longer to optimise than to run

import dirgnm  # noqa: F401  (sets the thread count before NumPy loads)

ROOT = Path(__file__).parents[1]
STARTUP = ROOT / "tests" / "startup"
# Taken before any test starts MPI, whose variables would make a child think that it is part of this job.
ENVIRONMENT = {
    **os.environ,
    "PYTHONDONTWRITEBYTECODE": "",  # each of some hundred commands would compile the source again
    "PYTHONPATH": str(STARTUP),
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


def pytest_configure(config):
    """A core for each worker. Ranks that share one with another test wait a whole time slice for every message."""
    runpy.run_path(str(STARTUP / "sitecustomize.py"))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would its commands
    worker = getattr(config, "workerinput", None)
    if worker and sys.platform == "linux":
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cores[int(worker["workerid"][2:]) :: worker["workercount"]] or cores)


class Shell:
    """Runs programs as a user would, in a scratch folder and with a time-out."""

    def __init__(self, folder):
        self.folder, self.environment, self.started = folder, dict(ENVIRONMENT), []

    def start(self, *words, ranks=1, **options):
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        process = subprocess.Popen(
            [*launcher, *map(str, words)], cwd=self.folder, env=self.environment, text=True, **pipes
        )
        self.started.append(process)
        return process

    def run(self, *words, status=0, timeout=200, **options):
        process = self.start(*words, **options)
        out, err = process.communicate(timeout=timeout)
        assert process.returncode == status, f"exit status {process.returncode}\n{out}\n{err}"
        return subprocess.CompletedProcess(words, process.returncode, out, err)

    def dirgnm(self, *words, keys=None, **options):
        return self.run("dirgnm", *words, *self.settings(keys), **options)

    @staticmethod
    def settings(keys):
        """`--set` arguments from a dictionary of dotted keys."""
        texts = {key: "none" if value is None else json.dumps(value) for key, value in (keys or {}).items()}
        return [word for key, text in texts.items() for word in ("--set", f"{key}={text}")]

    def summary(self, run):
        return json.loads((self.folder / run / "summary.json").read_text())

    def history(self, run):
        with (self.folder / run / "history.csv").open() as file:
            return list(csv.DictReader(file))


@pytest.fixture(autouse=True, scope="session")
def own_calibrations(tmp_path_factory):
    """Those of earlier runs would spare the tests their fits."""
    os.environ["DIRGNM_CALIBRATIONS"] = ENVIRONMENT["DIRGNM_CALIBRATIONS"] = str(tmp_path_factory.mktemp("kept"))


@pytest.fixture
def shell(tmp_path):
    made = Shell(tmp_path)
    yield made
    for process in made.started:
        if process.poll() is None:
            process.kill()
            process.wait()


@pytest.fixture(scope="session")
def outside_data():
    """Finds a published data set, or skips the test. docs/data-files.md says where to get them."""

    def find(name):
        root = os.environ.get("DIRGNM_DATA")
        if not root or not (Path(root) / name).exists():
            pytest.skip(f"set DIRGNM_DATA to a folder that holds the published data {name}")
        return Path(root) / name

    return find
