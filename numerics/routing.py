"""`Route`: brings values to the ranks that have their places, though no rank knows all places."""

from typing import Any

import numpy as np

from dirgnm.numerics.neighbours import search_tree
from dirgnm.numerics.parallel import largest, total


class Route:
    """From the places for which each rank has values, `held`, to the nearest for which it `wanted` some.

    Places are rows: up to three coordinates, and then any labels. They match within `tolerance` of the largest
    coordinate. A rank is offered those in a box about its wanted ones, or about each of their `groups`.

    Attributes:
        complete: whether every rank has found all its places.
    """

    def __init__(
        self, comm: Any, held: np.ndarray, wanted: np.ndarray, groups: Any = 0, tolerance: float = 1e-9
    ) -> None:
        reach = tolerance * (largest(comm, np.abs(wanted[:, :3])) or 1)
        labels = np.broadcast_to(groups, len(wanted))
        parts = (wanted[labels == each] for each in np.unique(labels))
        boxes = [(part.min(axis=0) - reach, part.max(axis=0) + reach) for part in parts]
        self._comm, self._sent = comm, [_within(held, theirs) for theirs in comm.allgather(boxes)]
        offered = np.concatenate(comm.alltoall([held[rows] for rows in self._sent]))
        distances, self._taken = search_tree(offered).query(wanted, distance_upper_bound=reach)
        self.complete = not total(comm, np.isinf(distances).sum())

    def carry(self, values: np.ndarray) -> np.ndarray:
        """Return the values at the wanted places, from those at the held ones, along the last axis. Collective."""
        offered = self._comm.alltoall([values[..., rows] for rows in self._sent])
        return np.concatenate(offered, axis=-1)[..., self._taken]


def _within(places: np.ndarray, boxes: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    inside = np.zeros(len(places), dtype=bool)
    for lower, upper in boxes:
        inside |= np.all((lower <= places) & (places <= upper), axis=1)
    return np.flatnonzero(inside)
