"""A mesh in PETSc's own HDF5 format, of which each rank reads a part."""

from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from firedrake.petsc import PETSc

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain
from dirgnm.forward_models.triangulation import ONE_KIND
from dirgnm.numerics.numbering import quick_numbering
from dirgnm.numerics.parallel import on_root, total
from dirgnm.numerics.plex import labelled

SUFFIX = ".h5"
_TYPES = PETSc.DM.PolytopeType
CELL_TYPES = {2: (_TYPES.TRIANGLE, _TYPES.QUADRILATERAL), 3: (_TYPES.TETRAHEDRON,)}  # by dimension


def load_plex(path: Path, comm: Any) -> Domain:
    """Return the mesh in the file, with the label "Face Sets" as its tags. Any fault of the file is an `InputError`."""
    plex = PETSc.DMPlex().create(comm)
    plex.setName(on_root(comm, lambda: _name_of_mesh(path)))
    viewer = PETSc.Viewer().createHDF5(str(path), "r", comm=comm)
    try:
        viewer.pushFormat(PETSc.Viewer.Format.HDF5_PETSC)
        plex.load(viewer)
    except PETSc.Error:
        raise InputError(f"mesh.file: cannot use {path}: it is damaged") from None
    finally:
        viewer.destroy()
    if plex.getCoordinateDim() != plex.getDimension():
        raise InputError(f"mesh.file: {path} has {plex.getDimension()}D cells in {plex.getCoordinateDim()}D space")
    counts = total(comm, [plex.getStratumSize("celltype", kind) for kind in CELL_TYPES.get(plex.getDimension(), ())])
    if not 0 < total(comm, np.ptp(plex.getHeightStratum(0))) == counts.max(initial=0):
        raise InputError(f"mesh.file: cannot use {path}: {ONE_KIND}")
    with quick_numbering(plex):
        mesh = fd.Mesh(plex, comm=comm)
    inner, outer = (_tags_on(mesh.topology_dm, kind, comm) for kind in ("interior_facets", "exterior_facets"))
    return Domain(mesh, inner | outer, {}, inner, inner - outer)


def _name_of_mesh(path: Path) -> str:
    try:
        with h5py.File(path, "r", locking=False) as file:
            meshes = file.get("topologies", {})
            names = [name for name in meshes if "dms" in meshes[name] and "firedrake_meshes" not in meshes[name]]
    except (OSError, KeyError) as error:
        raise InputError(f"mesh.file: cannot read {path}: {error}") from None
    if len(names) != 1:  # a checkpoint of Firedrake's holds Python's text, which its reader would run
        raise InputError(f"mesh.file: {path} must hold one mesh, as PETSc's DMView writes it in storage version 3")
    return names[0]


def _tags_on(plex: Any, kind: str, comm: Any) -> frozenset[int]:
    facets = np.intersect1d(labelled(plex, kind), np.arange(*plex.getHeightStratum(1)))  # labels hold their corners too
    tags = plex.getLabelIdIS("Face Sets").indices if plex.hasLabel("Face Sets") else ()
    return frozenset(
        comm.allreduce([int(tag) for tag in tags if np.isin(labelled(plex, "Face Sets", tag), facets).any()])
    )
