"""Where a case's unknown lives: in the mesh, on a part of its boundary, or nowhere, as a number."""

from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.case.inference import Prior
from dirgnm.errors import InputError
from dirgnm.forward_models.boundary import boundary_mesh, is_on_boundary
from dirgnm.forward_models.domain import Domain, node_coordinates
from dirgnm.numerics.dofs import own_size
from dirgnm.numerics.parallel import largest, total

ELEMENTS = {"nodes": ("CG", 1), "cells": ("DG", 0), "number": ("R", 0)}
NO_EFFECT = 1e-12  # of a value on the data, against the largest


def space_of(prior: Prior, domain: Domain, table: str = "prior") -> Any:
    """Return the unknown's function space on `domain`. Errors name the `table` that has its keys."""
    mesh = domain.mesh if domain.parted is None else domain.parted
    if prior.boundary and domain.dimension == 1:
        raise InputError(f'{table}.boundary: in 1D, that is an unknown of space = "number" in [unknowns]')
    if prior.boundary == ("on_boundary",):
        mesh = boundary_mesh(mesh)
    elif prior.boundary:
        mesh = boundary_mesh(mesh, [domain.tag(label, f"{table}.boundary") for label in prior.boundary])
    return fd.FunctionSpace(mesh, *ELEMENTS[prior.space])


def nodes_of(space: Any) -> np.ndarray:
    """Return the coordinates of this rank's nodes, one a row. A number has one, with no coordinates, on rank 0."""
    return np.zeros((int(space.comm.rank == 0), 0)) if is_scalar(space) else node_coordinates(space)


def about_unstated_boundaries(operator: Operator, domain: Domain, tables: list[str]) -> list[str]:
    """Return a warning for each field of the whole mesh on which the data depend only at tagged boundaries."""
    unknowns, comm, found = operator.unknowns, operator.comm, []
    effects = np.abs(operator.adjoint(np.random.default_rng(0).standard_normal((1, operator.frame_size)))[0])
    for table, space, own in zip(tables, unknowns.spaces, unknowns.slices, strict=True):
        if is_scalar(space) or is_on_boundary(space) or space.finat_element.is_dg() or domain.dimension == 1:
            continue
        acts = effects[own] > NO_EFFECT * largest(comm, effects[own])
        left, tags = acts.copy(), list[int]()
        for tag in sorted(domain.tags - domain.inner) if total(comm, np.sum(~acts)) else ():
            nodes = fd.DirichletBC(space, 0, tag).nodes
            if total(comm, np.sum(2 * acts[nodes := nodes[nodes < own_size(space)]] - 1)) > 0:  # most of them
                left[nodes], tags = False, [*tags, tag]
        if tags and not total(comm, left.sum()):
            found.append(
                "The data depend on the unknown only at the boundary, so the rest of its picture and of its error "
                f"comes from the prior alone. Set {table}.boundary = {tags} to get its curve and its error there."
            )
    return found
