"""The entry point: exit statuses, and one message for a failure on any number of ranks."""

import gc
import os
import re
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

import dirgnm.cli.export
import dirgnm.cli.plan
import dirgnm.cli.starting
import dirgnm.cli.study  # noqa: F401  (registers its command)
from dirgnm.cli.commands import cli
from dirgnm.cli.full_disk import cause_in_a_cache, start_mpi_without_files
from dirgnm.environment import WIDER_INDICES, launched_by_mpi
from dirgnm.errors import InputError, NumericalError

BAD_INPUT, NUMERICAL_FAILURE, INTERRUPTED = 2, 1, 130


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    arguments = _with_petsc_flags_as_keys(sys.argv[1:])
    start_mpi_without_files()
    comm = _own_communicator()
    try:
        status = cli.main(arguments, prog_name="dirgnm", standalone_mode=False)
        gc.freeze()  # collecting at exit would take a second, and free nothing that matters
        sys.exit(status)
    except click.exceptions.NoArgsIsHelpError as error:
        status, message = BAD_INPUT, error.format_message()
    except click.ClickException as error:
        status, message = BAD_INPUT, f"error: {error.format_message()} See dirgnm --help."
    except click.Abort:
        status, message = INTERRUPTED, "Interrupted."
    except InputError as error:
        status, message = BAD_INPUT, f"error: {error}"
    except OSError as error:
        status, message = BAD_INPUT, f"error: {error.filename or 'a file cannot be written'}: {error.strerror or error}"
    except MemoryError:
        status, message = BAD_INPUT, "error: out of memory: use fewer cells, more nodes or a lower solver.memory"
    except NumericalError as error:
        status, message = NUMERICAL_FAILURE, f"numerical failure: {error}"
    except Exception as error:
        if full := cause_in_a_cache(error):
            status, message = BAD_INPUT, f"error: {full.filename}: {full.strerror}, so kernels cannot be compiled"
        elif "--with-64-bit-indices" in str(error):  # PETSc's own advice, where a count overflows
            status, message = BAD_INPUT, f"error: the problem is too large for PETSc's 32-bit indices. {WIDER_INDICES}"
        else:
            status, message = NUMERICAL_FAILURE, traceback.format_exc()
    _fail(comm, status, message)


def _with_petsc_flags_as_keys(arguments: Sequence[str]) -> list[str]:
    """`-info`, `-log_view` and `-ksp_rtol 1e-8` are short for `--set petsc.…`."""
    translated: list[str] = []
    remaining = list(arguments)
    while remaining:
        word = remaining.pop(0)
        if re.fullmatch(r"-[a-z]+(_\w+)+|-(info|history|objects|skip|checkstack)", word):
            has_value = remaining and not re.match(r"--|-[a-z]", remaining[0])
            translated += ["--set", f"petsc.{word[1:]}={remaining.pop(0) if has_value else 'true'}"]
        else:
            translated.append(word)
    return translated


def _own_communicator() -> Any:
    """Return a communicator for failures alone, which no other exchange can block. None in a serial run."""
    if not launched_by_mpi():
        return None
    try:
        from mpi4py import MPI
    except ImportError:
        return None
    return MPI.COMM_WORLD.Dup()


def _fail(comm: Any, status: int, message: str) -> None:
    """If all ranks failed, the first speaks. If only some did, the others would wait for ever: end them."""
    together = True
    if comm is not None:
        from dirgnm.numerics.parallel import completes

        together = completes(comm.Ibarrier(), comm.rank)
    if comm is None or comm.rank == 0 or not together:
        with suppress(OSError):
            print(message, file=sys.stderr)
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # a log on a full disk, whose failure at exit would replace the status by 120
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if not together:
        comm.Abort(status)
    if comm is not None:
        # A failure leaves PETSc objects in any state; collecting them at exit could hang.
        from mpi4py import MPI

        comm.Barrier()
        MPI.Finalize()
        os._exit(status)
    sys.exit(status)
