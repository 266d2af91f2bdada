"""`Shapes`: a prior x = Σ a_j b_j of many overlapping shapes b_j, in parts whose variances are learnt.

Each part's covariance has a low rank and takes no solve, so that dozens can be weighed anew for every frame.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from dirgnm.numerics.neighbours import search_tree
from dirgnm.numerics.parallel import total
from dirgnm.priors.penalty import GaussianPrior

CORE = 0.4  # of its height: where a shape counts as being
PLACES = 2**16  # that a lattice has along an axis
NODES_AT_ONCE, SHAPES_AT_ONCE = 256, 128


class Lattice(NamedTuple):
    """Functions at regular places, as `[node, the few that reach it]`: their `numbers` and their `values` there."""

    numbers: np.ndarray
    values: np.ndarray

    @classmethod
    def single(cls, values: np.ndarray) -> "Lattice":
        """Return one function with these `values`."""
        return cls(np.zeros((len(values), 1), dtype=np.int64), values[:, None])

    @classmethod
    def splines(cls, coordinate: np.ndarray, step: float) -> "Lattice":
        """Return quadratic B-splines of a `coordinate`, one at each multiple of `step`. Their squares add up to 1."""
        scaled = np.clip(coordinate / step, 2 - PLACES / 2, PLACES / 2 - 2)[:, None]
        numbers = np.round(scaled).astype(np.int64) + np.array([-1, 0, 1])
        off = np.abs(scaled - numbers)
        return cls(numbers, np.where(off < 0.5, 0.75 - off**2, (1.5 - off) ** 2 / 2) / 0.74)

    def times(self, other: "Lattice") -> "Lattice":
        """Return the products of its functions with those along a further axis."""
        shape = len(self.numbers), self.numbers.shape[1] * other.numbers.shape[1]
        numbers = self.numbers[:, :, None] * PLACES + other.numbers[:, None, :] + PLACES // 2
        return Lattice(numbers.reshape(shape), (self.values[:, :, None] * other.values[:, None, :]).reshape(shape))


class Family(NamedTuple):
    """Shapes of one size: the products of a lattice for each of the `axes`, as far as they lie at `wanted` nodes.

    Along the first axis they are parted by the octave of their number.
    """

    axes: list[Lattice]
    wanted: np.ndarray

    def within(self, inside: np.ndarray) -> "Family":
        """Return it cut off at the nodes that are not `inside`."""
        first, *others = self.axes
        return Family([Lattice(first.numbers, first.values * inside[:, None]), *others], self.wanted)


class Shapes:
    """The shapes of some `families`, at this rank's `nodes`. Their order is the same on any number of ranks.

    Attributes:
        matrix: `[node, shape]`.
        parts: the number of each shape's part.
        in_view: which shapes lie at nodes that are `viewed`. The others are no part of an estimate, but of its band.
    """

    def __init__(self, families: Iterable[Family], nodes: np.ndarray, viewed: np.ndarray, comm: Any) -> None:
        self._nodes, self._comm, columns, parts, in_view = nodes, comm, [], [], []
        for index, family in enumerate(families):
            numbers, values = reduce(Lattice.times, family.axes)
            lying = [
                np.unique(numbers[(values > CORE) & at[:, None]]) for at in (family.wanted, family.wanted & viewed)
            ]
            kept, shown = (np.unique(np.concatenate(comm.allgather(each))) for each in lying)
            found = np.isin(numbers, kept) & (values > 0)
            places = np.nonzero(found)[0], np.searchsorted(kept, numbers[found])
            columns.append(sparse.csc_array((values[found], places), (len(nodes), len(kept))))
            parts.append(64 * index + np.frexp(np.maximum(kept // PLACES ** (len(family.axes) - 1), 0))[1])
            in_view.append(np.isin(kept, shown))
        self.matrix, self.in_view = sparse.csr_array(sparse.hstack(columns)), np.concatenate(in_view)
        self.parts = np.unique(np.concatenate(parts), return_inverse=True)[1]

    @cached_property
    def _blocks(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Nodes that lie together, the shapes that reach them, and their values: dense products are far faster."""
        count, found = len(self._nodes), []
        for nodes in np.array_split(search_tree(self._nodes).indices, count // NODES_AT_ONCE + 1) if count else []:
            rows = self.matrix[nodes]
            shapes = np.flatnonzero(np.bincount(rows.indices))
            found.append((nodes, shapes, rows[:, shapes].toarray()))
        return found

    @cached_property
    def overlaps(self) -> sparse.csr_array:
        """The sum over all nodes of the product of each two shapes. Collective."""
        count, stripes = len(self.parts), []
        for first in range(0, count, SHAPES_AT_ONCE):  # the rows of the upper triangle
            found = np.zeros((min(SHAPES_AT_ONCE, count - first), count))
            for _, shapes, values in self._blocks:
                start, end = np.searchsorted(shapes, [first, first + SHAPES_AT_ONCE])
                places = (shapes[start:end, None] - first) * count + shapes[start:]
                np.add.at(found.ravel(), places.ravel(), (values[:, start:end].T @ values[:, start:]).ravel())
            stripes.append(sparse.csr_array(np.triu(total(self._comm, found), first)))
        upper = sparse.vstack(stripes, format="csr")
        return sparse.csr_array(upper + sparse.triu(upper, 1).T)

    @cached_property
    def likeness(self) -> sparse.csr_array:
        """The squared cosine between each two shapes. Collective."""
        overlaps, sizes = self.overlaps, self.overlaps.diagonal()
        squares = overlaps.data**2 / sizes[overlaps.indices] / sizes.repeat(np.diff(overlaps.indptr))
        return sparse.csr_array((squares, overlaps.indices, overlaps.indptr), overlaps.shape)

    def responses(self, jacobian: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Return `[shape, channel]` on all ranks, from `[own node, channel]` and du/dx at those nodes."""
        found = np.zeros((len(self.parts), jacobian.shape[1]))
        for nodes, shapes, values in self._blocks:
            found[shapes] += values.T * slope[nodes] @ jacobian[nodes]
        return total(self._comm, found) if self._comm.size > 1 else found

    def fields(self, heights: np.ndarray) -> np.ndarray:
        """Return x at this rank's nodes, for each row of `heights`."""
        found = np.zeros((len(self._nodes), len(heights)))
        for nodes, shapes, values in self._blocks:
            found[nodes] = values @ heights.T[shapes]
        return found.T


class WithShapes(GaussianPrior):
    """A `prior` plus some `shapes`, whose heights are independent and have the standard deviation `spread`."""

    def __init__(self, prior: GaussianPrior, shapes: Shapes, spread: float, comm: Any) -> None:
        self._prior, self._matrix, self._comm = prior, spread * shapes.matrix, comm
        self.size, self.stated, self.space = prior.size, prior.stated, prior.space

    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z."""
        return self._prior.covariance(duals) + total(self._comm, duals @ self._matrix) @ self._matrix.T

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A draw of the prior, plus one of the shapes."""
        return self.draws([seed])[0]

    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        """The `draw` of each seed, as rows."""
        heights = [np.random.default_rng((*seed, 9)).standard_normal(self._matrix.shape[1]) for seed in seeds]
        return self._prior.draws(seeds) + np.array(heights) @ self._matrix.T

    def levels(self) -> np.ndarray:
        """The prior's."""
        return self._prior.levels()
