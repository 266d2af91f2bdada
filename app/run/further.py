"""The series of a case's further unknowns, each in a folder of its own."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.data.series_file import Row
from dirgnm.forward_models.boundary import is_on_boundary
from dirgnm.inversion import Inversion
from dirgnm.methods.posterior import Interval
from dirgnm.results.files import CHANGE, FURTHER
from dirgnm.results.quantity import Quantity, companions_of
from dirgnm.run.series_mesh import SeriesMesh, mesh_to_write


class FurtherField(NamedTuple):
    """A field beside the first. `own` says which of this rank's values of the unknowns are its, if any."""

    quantity: Quantity
    mesh: SeriesMesh
    own: slice | None

    @property
    def folder(self) -> Path:
        """That of its series, within the run's."""
        return Path(FURTHER, self.quantity.stored)

    def row(self, like: Row, values: Interval) -> Row:
        """Return the row of the same frame as `like`, from this rank's `values`. Collective."""
        estimate, low, high = map(self.mesh.at_nodes, values)
        return like._replace(estimate=estimate, low=low, high=high, predicted=np.zeros(0))


def further_fields(inversion: Inversion, first: SeriesMesh) -> list[FurtherField]:
    """Return the case's `unknowns` after the `first`, a learnt change of that, and a truth that no picture holds."""
    problem, (quantity, *others) = inversion.problem, inversion.fields()
    found = [
        FurtherField(field, mesh_to_write(each.space, problem.window), own)
        for each, field, own in zip(problem.further, others, inversion.unknowns.slices[1:], strict=False)
        if not is_scalar(each.space)
    ]
    if inversion.measurement.shapes:
        ratio = replace(quantity, name=f"{quantity.name}_ratio", unit="", stored=CHANGE)
        found.append(FurtherField(ratio, first, None))
    if is_on_boundary(problem.space) and problem.case.truth.known:
        found.append(FurtherField(companions_of(quantity)[-1], first, None))
    return found
