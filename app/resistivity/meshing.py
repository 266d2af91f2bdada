"""The mesh of a site."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.errors import InputError
from dirgnm.forward_models.cutting import refined_at
from dirgnm.forward_models.domain import Domain, distribute
from dirgnm.forward_models.ground_mesh import FAR, Grading, ground_mesh, ring_mesh
from dirgnm.forward_models.mesh_files import read_mesh
from dirgnm.forward_models.parted import with_zones
from dirgnm.forward_models.terrain import Terrain
from dirgnm.forward_models.triangulation import Triangulation
from dirgnm.numerics.neighbours import search_tree
from dirgnm.numerics.parallel import on_root
from dirgnm.problem.geometry import build_domain
from dirgnm.resistivity.layout import SurveyLayout
from dirgnm.resistivity.logs import BoreholeLogs, read_logs
from dirgnm.resistivity.zones import Zones

LONGEST_EDGE = 1.5  # at an electrode, in the sizes of its cells
OVERLAP = 1e-5  # of two zones, in spacings
ROWS = (0.6, 1.2, 1.85, 2.6, 3.6)  # under a profile, in the cells' size there: a thin crust needs thin cells


def ground_domain(case: Case, layout: SurveyLayout, zones: Zones, comm: Any, refinement: float) -> Domain:
    """Return the case's mesh file, or else a mesh that is graded towards the electrodes; cut along the `zones`."""
    if case.mesh.file and (not zones or refinement > 1):
        return build_domain(case, comm, refinement)
    if case.mesh.file and case.mesh.fineness > 1:
        raise InputError("mesh.fineness cannot refine a mesh.file that water, interfaces or regions cut")
    made: list[Any] = [None, None]

    def triangulate() -> None:
        whole = read_mesh(Path(case.mesh.file)) if case.mesh.file else _graded(case, layout, zones, refinement)
        made[:] = zones.cut(whole) if zones else (whole, None)

    on_root(comm, triangulate)
    domain = distribute(made[0], comm)
    return with_zones(domain, made[0], made[1], OVERLAP * float(np.median(layout.spacings))) if zones else domain


def far_tags(case: Case, layout: SurveyLayout, domain: Domain, quadrupoles: np.ndarray) -> tuple[int, ...]:
    """Return the parts of the boundary beyond which the ground goes on."""
    far = tuple(domain.tag(label, "ground.far") for label in case.ground.far)
    far = far if case.mesh.file or not layout.terrain else (FAR,)
    if not far and not quadrupoles.all():
        raise InputError("an electrode at infinity needs ground that goes on: name that boundary in ground.far")
    return far


def _graded(case: Case, layout: SurveyLayout, zones: Zones, refinement: float) -> Triangulation:
    size, growth = np.array(_cells_for(layout)) / (refinement * case.mesh.fineness)
    as_released = case.ground.change == "separate"  # as for earlier releases' checkpoints, which need their own mesh
    rows = () if as_released else ROWS
    grading, buried = Grading(layout.points, size * layout.spacings, growth, rows), layout.depths > 0
    if not layout.terrain:
        return ring_mesh(grading)
    if case.ground.logs:
        grading = _with_logs(grading, read_logs(case.ground.logs, layout, zones), layout.terrain)
    buried = np.pad(buried, (0, len(grading.points) - len(buried)), constant_values=True)
    mesh, inside = ground_mesh(grading, buried, layout.terrain, layout.size), np.flatnonzero(layout.depths)
    if layout.kind != "volume" or not len(inside) or (as_released and not zones):
        return mesh
    # Gmsh leaves edges of up to seven times the size at a vertex inside a volume. The readings' correction for uniform
    # ground undoes that, but not where the ground changes near the electrode.
    return refined_at(mesh, layout.points[inside], LONGEST_EDGE * grading.sizes[inside])


def _with_logs(grading: Grading, logs: BoreholeLogs, terrain: Terrain) -> Grading:
    """Each stretch gets a vertex, unless it would crowd another or the surface."""
    points, sizes = grading.points, grading.sizes
    for place, size in zip(logs.places, np.minimum(logs.lengths, grading.at(logs.places)), strict=True):
        if min(search_tree(points).query(place)[0], terrain(place[None, :-1])[0] - place[-1]) > size / 2:
            points, sizes = np.vstack([points, place]), np.r_[sizes, size]
    return replace(grading, points=points, sizes=sizes)


def _cells_for(layout: SurveyLayout) -> tuple[float, float]:
    """The size of cells at an electrode, in spacings, and their growth with the distance."""
    if layout.kind == "volume":  # as fine as the number of electrodes allows
        return float(np.clip(0.048 * len(layout.points) ** (1 / 3), 0.15, 0.35)), 0.4
    # Between boreholes, no cell that counts is far from an electrode.
    return (0.2, 0.6) if np.mean(layout.buried) > 0.5 else (0.25, 0.3)
