"""The fields and scalars that are sought, as one vector: this rank's own values of each in turn."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.numerics.dofs import own_values, set_values
from dirgnm.numerics.garbage import ensure_clean_exit
from dirgnm.numerics.parallel import bounds, total

FIELD_FAMILIES = ("Lagrange", "Q", "Discontinuous Lagrange", "DQ", "TensorProductElement")


class Unknowns:
    """The layout of the unknowns in a vector, and their first values u_0.

    `start` is a Function, or a list of them. A scalar is a Function of the space "R", and is rank 0's.
    """

    def __init__(self, start: Any) -> None:
        self._listed = isinstance(start, Sequence)
        given = list(start) if self._listed else [start]
        if not given or not all(isinstance(each, fd.Function) and each.ufl_shape == () for each in given):
            raise InputError(
                "start must be a scalar-valued Function, or a list of them: give a vector's components one by one, "
                'and a number as Function(FunctionSpace(mesh, "R", 0))'
            )
        self.spaces, self.names = [each.function_space() for each in given], [each.name() for each in given]
        self.comm = self.spaces[0].comm
        ensure_clean_exit(self.comm)
        self.start, self.slices = np.concatenate([own_values(each) for each in given]), slices_of(given)
        if total(self.comm, not np.isfinite(self.start).all()):
            raise InputError("start has values that are not finite")
        self.count = int(total(self.comm, len(self.start)))
        # Taken now, since a calibration may move the mesh.
        self.places = np.concatenate([_places(space, index) for index, space in enumerate(self.spaces)])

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
        own = [[np.abs(values[part]).max(initial=0) for part in self.slices] for values in vectors]
        return np.max(self.comm.allgather(own), axis=0)

    def smooth_direction(self, seed: int) -> np.ndarray:
        """A smooth random direction for tests: of each unknown's size, or 1 where that is 0; alike on any ranks."""
        random, values = np.random.default_rng(seed), np.empty(len(self.start))
        sizes = np.sqrt(self.squares(self.start) / self.squares(np.ones(len(values))))
        for own, size in zip(self.slices, sizes, strict=True):
            places = self.places[own, :3]
            low, high = bounds(self.comm, places)
            phases = (places - low) / (np.max(high - low) or 1) @ random.uniform(1, 4, 3) + random.uniform(0.5, 2.5)
            values[own] = (size or 1.0) * np.sin(phases)
        return values


def slices_of(functions: Sequence[Any]) -> list[slice]:
    """Where each function's own values lie in a vector that holds them all in turn."""
    return [slice(*ends) for ends in pairwise(accumulate((len(own_values(each)) for each in functions), initial=0))]


def is_scalar(space: Any) -> bool:
    """Whether `space` holds one number for the whole mesh: Firedrake's space "R"."""
    return space.ufl_element().family() == "Real"


def _places(space: Any, index: int) -> np.ndarray:
    """A row (x, y, z, index) for each own value, by which any partition can find it again."""
    if is_scalar(space):
        return np.tile([0.0, 0.0, 0.0, index], (int(space.comm.rank == 0), 1))
    if space.ufl_element().family() not in FIELD_FAMILIES:
        raise InputError(f'an unknown field needs "CG" or "DG" elements, not {space.ufl_element().family()}')
    nodes = node_coordinates(space, inwards=space.finat_element.is_dg())
    return np.column_stack([nodes, np.zeros((len(nodes), 3 - nodes.shape[1])), np.full(len(nodes), index)])
