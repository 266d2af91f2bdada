"""Keep a running job's picture and page fresh, without holding up its steps."""

import logging
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

from dirgnm.environment import WITHOUT_MPI
from dirgnm.report.worker import remove_drafts

# With these the child would take itself for a rank of the parent's job.
JOB_VARIABLES = (
    "HYDI_", "HYDRA_", "I_MPI_", "MPICH_", "MPIR_", "MPI_", "OMPI_", "OPAL_", "ORTE_",
    "PMIX_", "PMI_", "PRTE_", "SLURMD_", "SLURM_", "SRUN_",
)  # fmt: skip


def child_environment(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment of the drawing process: one thread, and no trace of the parent's MPI job."""
    kept = {name: value for name, value in environment.items() if not name.startswith(JOB_VARIABLES)}
    return kept | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **WITHOUT_MPI}


class BackgroundReporter:
    """Has one child process redraw a run's folder. The child starts with the first request.

    Nothing that happens to the child stops the run. Use it on one rank only.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._child: subprocess.Popen[bytes] | None = None
        self._closed = False

    @property
    def pid(self) -> int | None:
        """The child's process id, while there is one."""
        return self._child.pid if self._child else None

    def request(self) -> None:
        """Ask for a refresh, and return at once. Requests that wait together are served once."""
        if self._closed:
            return
        try:
            signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc's start undoes Python's own setting
            self._child = self._child or self._start()
            assert self._child.stdin is not None
            with suppress(BlockingIOError):  # a full pipe holds requests enough
                os.write(self._child.stdin.fileno(), b".")
        except OSError as error:
            logging.getLogger(__name__).warning("The report is not refreshed until the run ends: %s", error)
            self.close()

    def close(self) -> None:
        """Stop the child and wait for it, so that it writes nothing afterwards. Open requests are dropped."""
        self._closed = True
        if self._child is None:
            return
        self._child.kill()
        self._child.communicate()
        remove_drafts(self._folder, self._child.pid)
        self._child = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self) -> subprocess.Popen[bytes]:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "dirgnm.report.worker", str(self._folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=child_environment(os.environ),
            process_group=0,  # away from Ctrl-C; in a session of its own, Linux would ignore its low priority
        )
        assert child.stdin is not None
        os.set_blocking(child.stdin.fileno(), False)
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, 19)
            if sys.platform == "linux":
                # A rank is often bound to one core; its launcher has all the cores of the job.
                os.sched_setaffinity(child.pid, os.sched_getaffinity(0) | os.sched_getaffinity(os.getppid()))
        return child
