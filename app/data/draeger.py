"""Dräger PulmoVista .eit recordings, through pyEIT."""

import importlib.util
import io
import runpy
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.goe import adjacent_magnitudes
from dirgnm.data.limits import check_whole
from dirgnm.data.request import IncompleteError, Recorded, Request
from dirgnm.errors import InputError


def _reader(path: Path) -> Any:
    if not (package := importlib.util.find_spec("pyeit")) or not package.origin:
        raise InputError(
            f"{path} is a Dräger recording, which needs pyEIT: run pip install '.[clinical]' in a clone of dirgnm."
        )
    # Its one module, because the package `pyeit.io` imports pkg_resources, which setuptools has dropped.
    return runpy.run_path(str(Path(package.origin).parent / "io" / "daeger_eit.py"))["DAEGER_EIT"]


def read_draeger(path: Path, request: Request, final: bool) -> Recorded:
    """The frames of a Dräger `.eit` file, with their times."""
    reader = _reader(path)
    check_whole(path, 2 * path.stat().st_size)
    with redirect_stdout(io.StringIO()) as said, np.errstate(all="ignore"):  # it prints what it had to guess
        try:
            recording = reader(str(path))
            frames = recording.load() if recording.info["nframe"] > 0 else None
        except Exception as error:
            cause = said.getvalue().strip() or error
            raise InputError(f"pyEIT cannot read the Dräger recording {path}; it knows format 51 ({cause}).") from None
    if frames is None:
        raise IncompleteError(f"{path} is truncated: it ends before its first frame.")
    if "Format" in said.getvalue() or not np.isfinite(frames).all():
        raise InputError(f"{path} is not a Dräger recording of format 51, the one that pyEIT reads.")
    times = None if said.getvalue() else np.arange(len(frames)) / recording.info["framerate"]
    return Recorded(adjacent_magnitudes(), frames, times)
