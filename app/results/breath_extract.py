"""`Extract`: the little of a long series that its breaths are found from."""

from typing import TYPE_CHECKING

import numpy as np

from dirgnm.results.chest import HALVES, Chest
from dirgnm.results.limits import SeriesSampler, in_blocks

if TYPE_CHECKING:
    from dirgnm.results.results import Results


def is_placed(results: "Results") -> bool:
    """Return whether the case says that the body is a chest, or places its belt."""
    return bool(results.orientation) or "belt" in results.source.details


class Extract:
    """What has been read of a series: each frame's `Chest.curves`, and the images between some pairs of frames.

    A `Source` keeps it, so that a growing series is read only once.
    """

    def __init__(self, results: "Results") -> None:
        self.mesh, self.chest = results.mesh, Chest(results.mesh, results.markers, is_placed(results))
        self._details = set(results.source.details)  # a run writes them after its first rows
        self.curves, self._frames, self._witness = np.zeros((0, 1 + len(HALVES))), np.zeros(0), np.zeros(0)
        self._images: dict[tuple[int, int], np.ndarray] = {}

    @classmethod
    def of(cls, results: "Results", sampler: SeriesSampler) -> "Extract":
        """Return that of the open `sampler`, from the earlier one if the series has only grown since."""
        kept = results.source.kept.get(cls)
        if not (kept and kept._has_the_body_of(results) and kept._begins(sampler)):
            kept = results.source.kept[cls] = cls(results)
        kept._extend(sampler)
        return kept

    def _has_the_body_of(self, results: "Results") -> bool:
        return np.array_equal(self.mesh.nodes, results.mesh.nodes) and self._details == set(results.source.details)

    def _begins(self, sampler: SeriesSampler) -> bool:
        """An estimate depends on all earlier frames, so one row tells whether the run has gone back."""
        count = len(self._frames)
        is_same = count and np.array_equal(sampler.timeline.frames[:count], self._frames)
        return bool(is_same) and np.array_equal(sampler.read("estimate", [count - 1]), self._witness)

    def _extend(self, sampler: SeriesSampler) -> None:
        """The last frame is always read again, since the final estimate takes its place."""
        known, count = len(self._frames), len(sampler.timeline)
        blocks = (sampler.read("estimate", each) for each in in_blocks(np.arange(known, count), len(self.mesh.nodes)))
        self.curves = np.vstack([self.curves[:known], *map(self.chest.curves, blocks)])
        self._images = {pair: each for pair, each in self._images.items() if max(pair) < known}
        self._frames, self._witness = sampler.timeline.frames[:-1], sampler.read("estimate", [max(count - 2, 0)])

    def images(self, sampler: SeriesSampler, troughs: np.ndarray, peaks: np.ndarray) -> list[np.ndarray]:
        """Return the change from each of the places `troughs` to its peak, in half precision."""
        pairs = list(zip(troughs.tolist(), peaks.tolist(), strict=True))
        missing = np.array([pair for pair in pairs if pair not in self._images])
        for block in in_blocks(missing, len(self.mesh.nodes)):
            places = np.unique(block)
            before, after = sampler.read("estimate", places)[np.searchsorted(places, block.T)]
            images = self.chest.images(after - before).astype(np.float16)
            self._images |= zip(map(tuple, block.tolist()), images, strict=True)
        return [self._images[pair] for pair in pairs]
