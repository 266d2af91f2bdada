"""The mesh of a site."""

from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.forward_models.domain import Domain, distribute
from dirgnm.forward_models.ground_mesh import Grading, ground_mesh, ring_mesh
from dirgnm.numerics.parallel import on_root
from dirgnm.problem.geometry import build_domain
from dirgnm.resistivity.layout import SurveyLayout


def ground_domain(case: Case, layout: SurveyLayout, comm: Any, refinement: float) -> Domain:
    """Return the case's mesh file, or else a mesh that is graded towards the electrodes."""
    if case.mesh.file:
        return build_domain(case, comm, refinement)
    size, growth = np.array(_cells_for(layout)) / (refinement * case.mesh.fineness)
    grading, made = Grading(layout.points, size * layout.spacings, growth), []

    def triangulate() -> None:
        terrain = layout.terrain
        made.append(ground_mesh(grading, layout.depths > 0, terrain, layout.size) if terrain else ring_mesh(grading))

    on_root(comm, triangulate)
    return distribute(made[0] if made else None, comm)


def _cells_for(layout: SurveyLayout) -> tuple[float, float]:
    """The size of cells at an electrode, in spacings, and their growth with the distance."""
    if layout.kind == "volume":  # as fine as the number of electrodes allows
        return float(np.clip(0.048 * len(layout.points) ** (1 / 3), 0.15, 0.35)), 0.4
    # Between boreholes, no cell that counts is far from an electrode.
    return (0.2, 0.6) if np.mean(layout.depths > 0) > 0.5 else (0.25, 0.3)
