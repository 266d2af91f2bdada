"""What must be settled before NumPy, MPI and Firedrake are imported."""

import atexit
import gc
import importlib.util
import os
import re
import shutil
import sys
import tempfile
import warnings
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from dirgnm.errors import InputError

OLDEST_FIREDRAKE = (2026, 4)
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
WITHOUT_MPI = {"MPI4PY_RC_INITIALIZE": "0"}  # a parallel h5py would otherwise start it, even on a login node
WIDER_INDICES = "Build with 64-bit ones, by `DIRGNM_INDICES=64 make install`, and run .venv64/bin/dirgnm."


def prepare_environment() -> None:
    """One thread a rank, and caches that can be written, unless the user has chosen otherwise."""
    threads = os.environ.setdefault("OMP_NUM_THREADS", "1")
    if threads == "1":
        os.environ.setdefault("OMP_THREAD_LIMIT", "1")  # CHOLMOD asks for 4 threads whatever the first says
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")  # its threads race, and split a mesh anew in every run
    os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if not is_writable(home):
        home = _private_temporary_folder()
        os.environ["XDG_CACHE_HOME"] = str(home)
        os.environ.setdefault("MPLCONFIGDIR", str(home / "matplotlib"))
    os.environ.setdefault("DIRGNM_CALIBRATIONS", str(home / "dirgnm" / "calibrations"))
    kernels = Path(os.environ.setdefault("FIREDRAKE_CACHE_DIR", str(home / "dirgnm" / "kernels")))
    if index_bits() == 64:  # Firedrake's keys leave the indices out, so a kernel of the other build would be taken
        kernels /= "int64"
    os.environ.setdefault("PYOP2_CACHE_DIR", str(kernels / "pyop2"))  # Firedrake 2026.4 reads only these two
    os.environ.setdefault("FIREDRAKE_TSFC_KERNEL_CACHE_DIR", str(kernels / "tsfc"))
    # Firedrake's code generator meets this with ordinary forms, and then just generates the code again.
    warnings.filterwarnings("ignore", message=".*key collision in cache")


def index_bits() -> int:
    """The width of PETSc's indices, 32 or 64, judged without importing it."""
    with suppress(AttributeError, KeyError, OSError, TypeError, ValueError):  # no PETSc, which is said elsewhere
        bindings = Path(importlib.util.find_spec("petsc4py").origin).parent  # type: ignore[arg-type, union-attr]
        built = dict(re.findall(r"(\w+) *= *(.*)", (bindings / "lib" / "petsc.cfg").read_text()))
        arches, chosen = built["PETSC_ARCH"].split(":"), os.environ.get("PETSC_ARCH", "")
        header = Path(built["PETSC_DIR"], chosen if chosen in arches else arches[0], "include", "petscconf.h")
        return 64 if "PETSC_USE_64BIT_INDICES" in header.read_text() else 32
    return 32


def is_writable(folder: Path) -> bool:
    """Whether `folder` can be written to, or made."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.access(place, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _private_temporary_folder() -> Path:
    """Compiled code is loaded from it, so it must be this user's alone."""
    folder = Path(tempfile.gettempdir()) / f"dirgnm-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.is_symlink() or folder.stat().st_uid != os.getuid():
        return Path(tempfile.mkdtemp(prefix="dirgnm-cache-"))
    return folder


def launched_by_mpi() -> bool:
    """Whether `mpirun` or `srun` started this process, judged without starting MPI."""
    return any(name in os.environ for name in RANK_VARIABLES)


def is_first_rank() -> bool:
    """Whether this process is the job's rank 0, or alone, judged without starting MPI."""
    return all(os.environ.get(name, "0") == "0" for name in RANK_VARIABLES)


def share_of_the_ranks() -> float:
    """The least share of the job's ranks that this machine has, judged without starting MPI; 0 if nothing tells."""
    for whole, here in (("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"), ("PMI_SIZE", "MPI_LOCALNRANKS")):
        if here in os.environ and whole in os.environ:
            return int(os.environ[here]) / int(os.environ[whole])
    listed = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))  # as in 32(x3),16
    counts = [int(count) for count, nodes in listed for _ in range(int(nodes or 1))]
    return min(counts, default=0) / max(sum(counts), 1) if launched_by_mpi() else 1


def memory_of_the_job(root: Path = Path("/")) -> tuple[float, str]:
    """The bytes that the job may hold on this machine, and what sets that limit."""
    limits = [(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this machine")]
    with suppress(OSError):
        for controllers, group in re.findall(r"\d+:(memory|):/(.*)", (root / "proc/self/cgroup").read_text()):
            for folder in (Path(group), *Path(group).parents):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                with suppress(OSError, ValueError):  # "max" is no limit
                    limits.append(
                        (int((root / "sys/fs/cgroup" / controllers / folder / name).read_text()), "its cgroup")
                    )
    with suppress(ValueError):
        given = {
            name: int(os.environ.get(f"SLURM_{name}", 0)) for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
        }
        # A job that was submitted from within another has that one's variable too.
        if megabytes := max(given["MEM_PER_NODE"], given["MEM_PER_CPU"] * given["CPUS_ON_NODE"]):
            limits.append((megabytes * 2**20, "its SLURM allocation"))
    return min(limits)


def require_firedrake() -> None:
    """Raise an `InputError` unless a recent enough Firedrake is installed. It is not imported."""
    if "firedrake" not in sys.modules and importlib.util.find_spec("firedrake") is None:
        raise InputError(
            f"Firedrake is not installed for {sys.executable}. Run `make install` in a clone of dirgnm, which "
            "builds it, or follow https://www.firedrakeproject.org/install.html and install dirgnm there."
        )
    with suppress(PackageNotFoundError):
        found = version("firedrake")
        if tuple(map(int, re.findall(r"\d+", found)[:2])) < OLDEST_FIREDRAKE:
            year, month = OLDEST_FIREDRAKE
            raise InputError(
                f"dirgnm needs Firedrake {year}.{month} or later, and {sys.executable} has {found}. "
                "Upgrade it, or run `make install` in a clone of dirgnm, which builds one."
            )


def require_real_numbers() -> None:
    """Import Firedrake, and raise an `InputError` if it is built for complex numbers."""
    if importlib.import_module("firedrake.utils").complex_mode:
        raise InputError(
            "this Firedrake is built on a complex PETSc, and dirgnm needs a real one. Load a real build, or run "
            "`make install` in a clone of dirgnm, which makes one."
        )


def import_for_a_command() -> None:
    """Import Firedrake and the inversion in half the usual time. It changes the whole process, so not for the API."""
    require_firedrake()
    gc.disable()  # it would walk the growing heap again and again
    sys.modules["firedrake.pyplot"] = None  # type: ignore[assignment]  # optional there, and it loads Matplotlib
    alone = {} if launched_by_mpi() else _for_a_lone_rank()
    os.environ.update(alone)
    try:
        importlib.import_module("dirgnm.inversion")
    finally:
        del sys.modules["firedrake.pyplot"]
        for name in alone:
            del os.environ[name]
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()
    require_real_numbers()


def _for_a_lone_rank() -> dict[str, str]:
    """Settings that spare Open MPI its daemon and its search for a network, which take 0.4 s. The user's own stay."""
    try:  # without the daemon, runs would share a folder, and one that ends would remove it
        folder = tempfile.mkdtemp(prefix="dirgnm-mpi-")
    except OSError:
        return {}
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    wanted = {"ess_singleton_isolated": "1", "orte_tmpdir_base": folder, "pml": "ob1"}
    return {name: value for key, value in wanted.items() if (name := f"OMPI_MCA_{key}") not in os.environ}
