"""The prior of a site's log conductivity, with what the case knows of the ground."""

from functools import cached_property
from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain
from dirgnm.forward_models.observation import Observation, at_points
from dirgnm.numerics.parallel import on_root, total
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.priors.zoned import Conditioned, Zoned
from dirgnm.problem import parts
from dirgnm.resistivity.layout import SurveyLayout
from dirgnm.resistivity.logs import read_logs
from dirgnm.resistivity.zones import Zones

LENGTH, FLATNESS = 2, 2  # the length in spacings, and the ratio of the level one to the upright one


def require_usual_prior(case: Case, zones: Zones) -> None:
    """Refuse a prior that would reach across the zones' borders, or that has no variance to weigh a log against."""
    prior = case.prior
    if (zones or case.ground.logs) and (prior.kind != "matern" or prior.materials or (zones and prior.form != "spde")):
        raise InputError(
            'water, interfaces, regions and logs need prior.kind = "matern" and form = "spde", without materials'
        )


class GroundPrior:
    """Makes the penalty and its centre u_0 on the `space` of a `domain`. All ranks must make the same calls.

    Each zone has a level of its own, unless it is fixed, and a Matérn field about that, unless it is uniform.
    The whole is then conditioned on the logs.
    """

    def __init__(self, case: Case, layout: SurveyLayout, zones: Zones, domain: Domain, space: Any) -> None:
        self._case, self._layout, self._zones, self._space, self._comm = case, layout, zones, space, space.comm
        self._of_nodes = domain.zones

    def penalty(self, case: Case, distances: np.ndarray) -> Penalty:
        """Return the case's penalty, whose lengths grow with the nodes' `distances` from the electrodes."""
        layout = self._layout
        length = LENGTH * float(np.median(layout.spacings))
        lengths = [length] * (layout.points.shape[1] - 1) + [length / (FLATNESS if layout.terrain else 1)]
        if self._zones:
            field = parts.penalty(case, self._space, lengths, 1 + distances / length)
            assert isinstance(field, GaussianPrior)
            prior: Any = self.in_zones(field, parts.LEVEL * case.prior.variance**0.5)
        else:
            prior = parts.open_ground(case, self._space, lengths, distances)
        return Conditioned(prior, *self._logs[:2]) if self._case.ground.logs else prior

    def in_zones(self, field: GaussianPrior, spread: float) -> Zoned:
        """Return the prior that has `field` where the ground may vary, and levels with that standard deviation."""
        of_nodes, fixed = self._of_nodes, [zone for zone, each in self._zones.uniform.items() if each.resistivity]
        free = np.setdiff1d(np.concatenate(self._comm.allgather(np.unique(of_nodes))), fixed)
        return Zoned(field, of_nodes >= 0, spread * (of_nodes == free[:, None]), self._comm)

    def centre(self, background: np.ndarray, penalty: Penalty) -> np.ndarray:
        """Return u_0: the `background`, but for the zones that are fixed or uniform, and drawn towards the logs."""
        start = background.copy()
        for zone, region in self._zones.uniform.items():
            level = total(self._comm, self._mean_of(zone) @ background)
            start[self._of_nodes == zone] = -np.log(region.resistivity) if region.resistivity else level
        if isinstance(penalty, Conditioned):
            observation, _, values = self._logs
            start += penalty.kriged(values - observation.of(start))
        return start

    def fitted_regions(self) -> dict[str, np.ndarray]:
        """Return, by name, the weights of this rank's values in each uniform region whose resistivity is fitted."""
        return {each.name: self._mean_of(zone) for zone, each in self._zones.uniform.items() if not each.resistivity}

    def _mean_of(self, zone: int) -> np.ndarray:
        return (self._of_nodes == zone) / total(self._comm, np.sum(self._of_nodes == zone))

    @cached_property
    def _logs(self) -> tuple[Observation, np.ndarray, np.ndarray]:
        """What the logs have measured, its errors and its values."""
        logs = on_root(self._comm, lambda: read_logs(self._case.ground.logs, self._layout, self._zones))
        return at_points(self._space, logs.places, "ground.logs: the stretch"), logs.errors, logs.values
