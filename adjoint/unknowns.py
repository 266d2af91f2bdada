"""The fields and scalars that are sought, as one vector: this rank's own values of each in turn."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import node_coordinates, scalar_space
from dirgnm.forward_models.periodic import seam_of, wrapped
from dirgnm.numerics.dofs import own_values, set_values
from dirgnm.numerics.garbage import ensure_clean_exit
from dirgnm.numerics.parallel import bounds, total

FIELD_FAMILIES = ("Lagrange", "Q", "Discontinuous Lagrange", "DQ", "TensorProductElement")


class Component(NamedTuple):
    """One component of a vector or a tensor, or all of an unknown that has only one."""

    unknown: int
    label: str  # such as "x" or "xy"; empty if it is the only one
    space: Any  # of scalars
    own: slice  # where its values lie among this rank's


class Unknowns:
    """The layout of the unknowns in a vector, and their first values u_0.

    `start` is a Function, or a list of them. A scalar is a Function of the space "R", and is rank 0's.
    The components of a vector or a tensor follow each other at each node.
    """

    def __init__(self, start: Any) -> None:
        self._listed = isinstance(start, Sequence)
        given = list(start) if self._listed else [start]
        if not given or not all(isinstance(each, fd.Function) for each in given):
            raise InputError(
                'start must be a Function, or a list of them: give a number as Function(FunctionSpace(mesh, "R", 0))'
            )
        self.spaces, self.names = [each.function_space() for each in given], [each.name() for each in given]
        for space in self.spaces:
            _check_element(space)
        self.comm = self.spaces[0].comm
        ensure_clean_exit(self.comm)
        self.start, self.slices = np.concatenate([own_values(each) for each in given]), slices_of(given)
        if total(self.comm, not np.isfinite(self.start).all()):
            raise InputError("start has values that are not finite")
        self.count = int(total(self.comm, len(self.start)))
        # Taken now, since a calibration may move the mesh.
        self._seams = [seam_of(space.mesh()) for space in self.spaces]
        self.places = self.wrapped(np.concatenate([_places(space, index) for index, space in enumerate(self.spaces)]))
        self.components = [
            Component(index, label, scalar_space(space), slice(own.start + k, own.stop, space.block_size))
            for index, (space, own) in enumerate(zip(self.spaces, self.slices, strict=True))
            for k, label in enumerate(_labels(space))
        ]

    def wrapped(self, places: np.ndarray) -> np.ndarray:
        """Rows like those of `places`, with each node on a periodic mesh's seam at the first of its two places."""
        places = places.copy()
        for index, seam in enumerate(self._seams):
            if seam[1].any():
                own = places[:, 3] // 1 == index, slice(seam.shape[1])
                places[own] = wrapped(places[own], seam)
        return places

    def functions(self, values: np.ndarray, suffix: str = "") -> list[Any]:
        """A new Function for each unknown, from a vector. `suffix` is added to their names."""
        made = [fd.Function(space, name=name + suffix) for space, name in zip(self.spaces, self.names, strict=True)]
        return self.assign(made, values)

    def assign(self, functions: list[Any], values: np.ndarray) -> list[Any]:
        """Write a vector into one Function for each unknown, and return them."""
        return [set_values(function, values[own]) for function, own in zip(functions, self.slices, strict=True)]

    def like_start(self, values: np.ndarray, suffix: str = "") -> Any:
        """A vector as a new Function, or as a list of them if `start` was one."""
        functions = self.functions(values, suffix)
        return functions if self._listed else functions[0]

    def squares(self, values: np.ndarray) -> np.ndarray:
        """The sum of squares of each unknown's values."""
        return total(self.comm, [values[own] @ values[own] for own in self.slices])

    def extremes(self, *vectors: np.ndarray) -> np.ndarray:
        """The largest magnitudes over all ranks, as `[vector, unknown]`."""
        found = np.array([[np.abs(values[part]).max(initial=0) for part in self.slices] for values in vectors], float)
        self.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
        return found

    def smooth_direction(self, seed: int) -> np.ndarray:
        """A smooth random direction for tests: of each unknown's size, or 1 where that is 0; alike on any ranks."""
        random, values = np.random.default_rng(seed), np.empty(len(self.start))
        sizes = np.sqrt(self.squares(self.start) / self.squares(np.ones(len(values))))
        for index, _, _, own in self.components:
            places = self.places[own, :3]
            low, high = bounds(self.comm, places)
            phases = (places - low) / (np.max(high - low) or 1) @ random.uniform(1, 4, 3) + random.uniform(0.5, 2.5)
            values[own] = (sizes[index] or 1.0) * np.sin(phases)
        return values


def slices_of(functions: Sequence[Any]) -> list[slice]:
    """Where each function's own values lie in a vector that holds them all in turn."""
    return [slice(*ends) for ends in pairwise(accumulate((len(own_values(each)) for each in functions), initial=0))]


def is_scalar(space: Any) -> bool:
    """Whether `space` holds one number for the whole mesh: Firedrake's space "R"."""
    return space.ufl_element().family() == "Real"


def _check_element(space: Any) -> None:
    family = space.ufl_element().family()
    if len(space) > 1 or (is_scalar(space) and space.value_shape):
        raise InputError("start must list the parts of a mixed Function, and several numbers, one by one")
    if family not in (*FIELD_FAMILIES, "Real") or (space.value_shape and not space.ufl_element().num_sub_elements):
        raise InputError(f'an unknown field needs "CG" or "DG" elements, not {family}')


def _labels(space: Any) -> list[str]:
    """Of the components that are stored, which of a symmetric tensor are those on and above the diagonal."""
    shape, mirrored = space.value_shape, space.ufl_element().symmetry() if space.value_shape else ()
    indices = [index for index in np.ndindex(shape) if index not in mirrored]
    if set(shape) <= {space.mesh().geometric_dimension}:
        return ["".join("xyz"[axis] for axis in index) for index in indices]
    return ["_".join(map(str, index)) for index in indices]


def _places(space: Any, index: int) -> np.ndarray:
    """A row (x, y, z, index) for each own value, by which any partition can find it again.

    The index of component k of n has k / n added.
    """
    if is_scalar(space):
        return np.tile([0.0, 0.0, 0.0, index], (int(space.comm.rank == 0), 1))
    nodes, count = node_coordinates(space, inwards=space.finat_element.is_dg()), space.block_size
    indices = np.tile(index + np.arange(count) / count, len(nodes))
    return np.column_stack([np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1]))).repeat(count, axis=0), indices])
