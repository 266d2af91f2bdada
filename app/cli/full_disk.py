"""A full disk, or a limit on the size of files, as it shows outside the program's own writing."""

import os
import resource
import tempfile
from pathlib import Path

from dirgnm.data.atomic import writing
from dirgnm.environment import launched_by_mpi

PROBE_BYTES = 2**20  # more than a compiled kernel takes
# What the compiler, and the database in which Firedrake keeps generated code, raise in place of an `OSError`.
CACHE_ERRORS = ("CompilationError", "OperationalError")


def start_mpi_without_files() -> None:
    """Under `ulimit -f`, keep a serial run from starting Open MPI's daemon, which aborts if its files do not fit."""
    if resource.getrlimit(resource.RLIMIT_FSIZE)[0] != resource.RLIM_INFINITY and not launched_by_mpi():
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")


def cause_in_a_cache(error: BaseException) -> OSError | None:
    """Return the failure to write behind a compiler's `error`, if a folder that it needs takes no more data."""
    if type(error).__name__ not in CACHE_ERRORS:
        return cause_in_a_cache(error.__cause__) if error.__cause__ else None
    caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    for folder in map(Path, (os.environ["FIREDRAKE_CACHE_DIR"], caches, tempfile.gettempdir())):
        try:
            if folder.is_dir():
                with writing(folder), tempfile.TemporaryFile(dir=folder) as probe:
                    probe.write(bytes(PROBE_BYTES))
        except OSError as failure:
            return failure
    return None
