"""Gmsh's current model as arrays, and Gmsh files."""

import ctypes
import importlib
import os
import shutil
import signal
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.errors import InputError
from dirgnm.forward_models.triangulation import ONE_KIND, Triangulation

# Gmsh's element types by dimension, each with its number of corners.
CORNERS = {1: {1: 2}, 2: {2: 3, 3: 4}, 3: {4: 4}}
SIGACTION_BYTES = 512  # more than any platform's `struct sigaction`


class NoGmshError(InputError):
    """Gmsh is not installed, or cannot be loaded."""


def import_gmsh() -> Any:
    """The module `gmsh`, or a `NoGmshError` that says why it is missing."""
    try:
        return importlib.import_module("gmsh")
    except ImportError:
        cause = "it is not installed; PyPI has none for Linux on ARM, but conda-forge and Debian do"
    except (OSError, AttributeError) as error:
        cause = f"it cannot be loaded ({error}); it needs libGLU and X11's libraries, which compute nodes often lack"
    raise NoGmshError(f"this mesh has to be made by Gmsh, and {cause}. A box and a mesh.file need no Gmsh.")


@contextmanager
def gmsh_session() -> Iterator[Any]:
    """The module `gmsh`, initialised: silent, without the user's settings, and leaving signal handlers alone."""
    gmsh = import_gmsh()
    with _signals_preserved():
        gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        gmsh.finalize()


@contextmanager
def _signals_preserved() -> Iterator[None]:
    """Keep all signal handlers, also those of C libraries, while Gmsh starts.

    PyPI's Gmsh starts a PETSc of its own, which resets them unless an option forbids it. For builds that do so anyway,
    signals are held back until their handlers are restored. That alone would not do, since MPI's threads take them too.
    """
    sigaction, options = ctypes.CDLL(None).sigaction, os.environ.get("PETSC_OPTIONS")
    actions = {number: ctypes.create_string_buffer(SIGACTION_BYTES) for number in signal.valid_signals()}
    for number, action in actions.items():
        sigaction(number, None, action)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, actions)
    os.environ["PETSC_OPTIONS"] = "-no_signal_handler"
    try:
        yield
    finally:
        del os.environ["PETSC_OPTIONS"]
        if options is not None:
            os.environ["PETSC_OPTIONS"] = options
        for number, action in actions.items():
            sigaction(number, action, None)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def add_points(kernel: Any, places: np.ndarray) -> list[int]:
    """Add points with two or three coordinates to `gmsh.model.geo` or `gmsh.model.occ`, and return their tags."""
    return [kernel.addPoint(*place) for place in np.pad(places, ((0, 0), (0, 3 - places.shape[1]))).tolist()]


def grade_cells(gmsh: Any, entities: str, sizes: Iterable[tuple[list[int], float]], growth: float) -> None:
    """Make cells grow by `growth` times their distance from some "Points" or "Curves", given as (tags, size there)."""
    for option in ("ExtendFromBoundary", "FromPoints"):
        gmsh.option.setNumber(f"Mesh.MeshSize{option}", 0)
    field, parts = gmsh.model.mesh.field, []
    for tags, size in sizes:
        field.setNumbers(distance := field.add("Distance"), f"{entities}List", tags)
        parts.append(field.add("MathEval"))
        field.setString(parts[-1], "F", f"{size:.12f} + {growth:.6f} * F{distance}")
    field.setNumbers(least := field.add("Min"), "FieldsList", parts)
    field.setAsBackgroundMesh(least)


def triangulation(gmsh: Any) -> Triangulation:
    """The current model's cells of highest dimension, and its physical groups of facets."""
    mesh = gmsh.model.mesh
    dimension = 3 if len(mesh.getElementTypes(3)) else 2
    tags, coordinates, _ = mesh.getNodes()
    order = np.argsort(tags)

    def corners(dimension: int, entities: list[int]) -> np.ndarray:
        return np.searchsorted(tags[order], _elements(mesh, dimension, entities))

    groups = [tag for _, tag in gmsh.model.getPhysicalGroups(dimension - 1)]
    facets = {tag: corners(dimension - 1, gmsh.model.getEntitiesForPhysicalGroup(dimension - 1, tag)) for tag in groups}
    names = {name: tag for tag in groups if (name := gmsh.model.getPhysicalName(dimension - 1, tag))}
    made = Triangulation.of(coordinates.reshape(-1, 3)[order], corners(dimension, [-1]), dimension, facets, names)
    marked = [tag for _, tag in gmsh.model.getPhysicalGroups(0)]
    points = {tag: mesh.getNodesForPhysicalGroup(0, tag)[1].reshape(-1, 3) for tag in marked}
    return made.with_points(points, {name: tag for tag in points if (name := gmsh.model.getPhysicalName(0, tag))})


def _elements(mesh: Any, dimension: int, entities: list[int]) -> np.ndarray:
    found = []
    for entity in entities:
        kinds, _, nodes = mesh.getElements(dimension, entity)
        for kind, corners in zip(kinds, nodes, strict=True):
            if kind not in CORNERS[dimension] or len(kinds) > 1:
                raise InputError(ONE_KIND)
            found.append(corners.reshape(-1, CORNERS[dimension][kind]))
    return np.concatenate(found) if found else np.zeros((0, dimension + 1), dtype=int)


def read_gmsh(path: Path) -> Triangulation:
    """Read a mesh file with Gmsh. Curved cells become straight.

    The caller must have checked that `path` starts as a mesh does, since Gmsh runs any other file as a script.
    """
    with tempfile.TemporaryDirectory() as folder, gmsh_session() as gmsh:
        # Alone in a folder, because Gmsh also runs the script NAME.opt that lies beside a file.
        gmsh.merge(shutil.copyfile(path, Path(folder) / "mesh.msh").as_posix())
        if any(kind not in CORNERS[d] for d in (2, 3) for kind in gmsh.model.mesh.getElementTypes(d)):
            gmsh.model.mesh.setOrder(1)
        return triangulation(gmsh)
