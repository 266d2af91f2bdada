"""The responses between a campaign's wells on one mesh: its own, with the cones that it misses."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.near_field import NearField
from dirgnm.forward_models.pumping import Pumping, Transfer
from dirgnm.forward_models.uniform_aquifer import UniformAquifer


class WellResponses:
    """Tells a `model` what to read. Its operators must be refreshed after each change. `method` is the solver's."""

    def __init__(self, model: Pumping, method: str) -> None:
        self.model, self._near_field = model, NearField(model.space, method)

    def read_bins(self, binned: Binned, aquifer: UniformAquifer) -> None:
        """Make a frame the bins, for fields that vary about `aquifer`."""
        transfer = None if aquifer.is_theis else Transfer.to(aquifer, binned.shifts, binned.ends)
        shifts, values = transfer.shifts if transfer else binned.shifts, aquifer.values
        near = self._near_fields(binned, shifts * values["storativity"] / values["transmissivity"])
        self.model.set_readings(shifts, binned.ends, binned.per_channel, near, transfer)

    def read_responses(self, binned: Binned, decays: np.ndarray) -> None:
        """Make a frame the flat responses `[k², pair]`, where T and S are 1."""
        near = self._near_fields(binned, decays)
        self.model.set_readings(decays, binned.ends, sparse.eye_array(near.size, format="csr"), near)

    def _near_fields(self, binned: Binned, decays: np.ndarray) -> np.ndarray:
        """Place the wells, and return what the mesh misses of their responses, as `[k², pair]`."""
        model, ends, site = self.model, binned.ends, binned.campaign.site
        if not np.array_equal(model.points, site.points):
            model.place(site.points)
        pumped, which = np.unique(ends[:, 0], return_inverse=True)
        given = site.points[pumped], site.radii[pumped], model.sources.matrix[pumped].toarray()
        return np.array(
            [self._near_field.missed(*given, site.points, model.sources, each)[which, ends[:, 1]] for each in decays]
        )


def sample_of(whole: Pumping, rivers: Any, binned: Binned, aquifer: UniformAquifer) -> Pumping:
    """Return a model like `whole`, with one pumped well and one other, that the tape differentiates in a moment."""
    (pumped, read), shifts = binned.ends[0], binned.shifts[[0, len(binned.shifts) // 2]]
    transfer = None if aquifer.is_theis else Transfer.to(aquifer, shifts[1:], np.array([[pumped] * 2, [pumped, read]]))
    ends = np.array([[0, 0], [0, 1]] if transfer else [[0, 1]])
    shifts = transfer.shifts if transfer else shifts
    sample = Pumping(whole.setting, whole.points[[pumped, read]], rivers)
    readings, near = sparse.csr_array([[1.0, 2], [0, 1]]), np.full((len(shifts), len(ends)), 0.1)
    sample.set_readings(shifts, ends, readings, near, transfer)
    return sample
