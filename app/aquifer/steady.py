"""Steady Darcy flow with wells."""

from functools import cached_property

import numpy as np

from dirgnm.errors import InputError
from dirgnm.forward_models.darcy import Darcy, Wells
from dirgnm.forward_models.domain import Domain
from dirgnm.problem.geometry import read_places
from dirgnm.problem.models import setting_of
from dirgnm.problem.problem import Problem


class Aquifer(Problem):
    def build_model(self, domain: Domain) -> Darcy:
        return Darcy(setting_of(self.case, domain, self.sensors), self.wells)

    def markers(self) -> dict[str, np.ndarray]:
        return super().markers() | ({"wells": np.unique(self.wells.points, axis=0)} if self.wells else {})

    @cached_property
    def wells(self) -> Wells | None:
        """Rows with the same `experiment` act together. Experiments count in the order of first mention."""
        if (file := self.case.model.wells) is None:
            return None
        table = read_places(self.domain, file, "model.wells", ("rate", "experiment"), labels=("experiment",))
        if "rate" not in table.columns:
            raise InputError(f"model.wells: {file.path} needs a column rate")
        labels = [str(label).casefold() for label in table.columns.get("experiment", [""] * len(table.coordinates))]
        members = np.array([[label == experiment for label in labels] for experiment in dict.fromkeys(labels)])
        return Wells(table.coordinates, members * table.columns["rate"])
