"""What a study measures of a finished inversion, beyond its error. All of it is collective."""

from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import node_volumes
from dirgnm.forward_models.observation import locate
from dirgnm.forward_models.points import PointModel
from dirgnm.inversion import Inversion
from dirgnm.numerics.dofs import own_values
from dirgnm.numerics.parallel import total
from dirgnm.problem.problem import Problem
from dirgnm.problem.simulation import Truth
from dirgnm.studies.study import Result

# The shares that a 95 % band should hold: of truths like its prior's draws, and of any other.
LEAST, MOST, LEAST_OF_OTHERS = 0.88, 0.99, 0.85
SAME = 0.02  # the share of a level set's least jump within which two values are the same material
STATE_POINTS, MOST_STATES = 4096, 8
IRRATIONAL = np.sqrt([2, 3, 5])  # whose multiples, less their whole parts, fill a cube evenly


def shown_volumes(problem: Problem) -> np.ndarray:
    """Each node's share of the region that pictures show."""
    low, high = problem.window
    return node_volumes(problem.space) * np.all((low <= problem.nodes) & (problem.nodes <= high), axis=1)


def band_and_held(inversion: Inversion, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each node, the width of the field's 95 % band, and whether it holds the `true` value."""
    if (posterior := inversion.posterior()) is None:
        raise InputError("run.intervals needs at least one step")
    _, low, high = (limit[inversion.unknowns.slices[0]] for limit in posterior.band_values())
    materials = inversion.case.prior.materials
    slack = SAME * np.abs(materials).min() if materials else 0
    return high - low, (low - slack <= true) & (true <= high + slack)


def of_the_band(inversion: Inversion, truth: Truth) -> dict[str, float]:
    """The share of the pictured region in which the band holds the truth, and the band's mean width there."""
    volumes, (widths, held) = shown_volumes(inversion.problem), band_and_held(inversion, truth.values)
    whole, covered, width = total(inversion.comm, [volumes.sum(), volumes @ held, volumes @ widths])
    return {"coverage": covered / whole, "band_width": width / whole}


def of_the_data(truth: Truth, frames: int) -> dict[str, float]:
    """The refinement of the data's mesh, and that mesh's error over the noise in the mean."""
    return {"data_refinement": truth.refinement, "data_error": truth.mesh_error_over_noise(frames)}


def pictures(problem: Problem, fields: dict[str, np.ndarray]) -> Result:
    """Each field's `NAME_image` with the axes. A boundary gets its `nodes` and each `NAME_values` there too."""
    found = {f"{name}_image": problem.raster.image(field).astype(np.float32) for name, field in fields.items()}
    if problem.case.prior.boundary:
        own = {"nodes": problem.nodes} | {f"{name}_values": field for name, field in fields.items()}
        found |= {name: np.concatenate(problem.comm.allgather(part)) for name, part in own.items()}
    return found | problem.raster.axes


def states(problem: Problem, truth: Truth) -> Result:
    """The `readings` and the `state` that the truth gives on the inversion's own mesh.

    The state is taken at evenly scattered points that no mesh changes, so a root mean square over them is an L² norm.
    It has a row for each component of a few evenly spaced states, and NaN outside the mesh.
    """
    found: Result = {} if problem.case.sensors.nodes else {"readings": truth.on_mesh(1).clean_frame}
    if isinstance(problem.model, PointModel):  # its states are singular, and of a transformed equation
        return found
    mesh, (low, high) = problem.domain.mesh, problem.window
    with problem.guarded():
        solved: list[Any] = problem.model.states(*(each.coefficient(mesh) for each in (truth, *truth.further)))
    chosen = solved[:: -max(len(solved) // MOST_STATES, 1)]
    space = fd.FunctionSpace(mesh, "DG", chosen[0].ufl_element().embedded_superdegree)
    shares = np.outer(np.arange(1, STATE_POINTS + 1), IRRATIONAL[: len(low)]) % 1
    at_points, inside = locate(space, low + (high - low) * shares, 1e-8)
    parts = [state[index] if index else state for state in chosen for index in np.ndindex(state.ufl_shape)]
    values = at_points.of(np.array([own_values(fd.Function(space).interpolate(part)) for part in parts]))
    return found | {"state": np.where(inside, values, np.nan)}
