"""The prior of a site's log conductivity, with what the case knows of the ground."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from dirgnm.case.schema import Case
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain, change_over
from dirgnm.forward_models.observation import Observation, at_points
from dirgnm.numerics.parallel import on_root, total
from dirgnm.priors.penalty import GaussianPrior, Penalty, WithUnknownMean
from dirgnm.priors.shapes import WithShapes
from dirgnm.priors.zoned import Conditioned, Zoned
from dirgnm.problem import parts
from dirgnm.problem.spaces import nodes_of
from dirgnm.resistivity.change_prior import SHAPES, GroundShapes, learns_changes
from dirgnm.resistivity.layout import SurveyLayout
from dirgnm.resistivity.logs import read_logs
from dirgnm.resistivity.zones import WATER, Zones

LENGTH, FLATNESS = 2, 2  # the length in spacings, and the ratio of the level one to the upright one
ROUGHLY, SPREAD = 0.1, 3  # in the fit of uniform zones: the deviations of a reading's logarithm, and of a level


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
        self._of_nodes, self._fitted = domain.zones, dict[Any, np.ndarray]()
        asked = case.calibration.background
        self.fits_background = "mean" not in case.prior.model_fields_set if asked is None else asked

    def penalty(self, case: Case, distances: np.ndarray) -> Penalty:
        """Return the case's penalty, whose lengths grow with the nodes' `distances` from the electrodes."""
        lengths = self._lengths
        if self._zones:
            field = parts.penalty(case, self._space, lengths, 1 + distances / lengths[0])
            assert isinstance(field, GaussianPrior)
            prior: Any = self.in_zones(field, parts.LEVEL * case.prior.variance**0.5)
        else:
            prior = parts.open_ground(case, self._space, lengths, distances)
        if learns_changes(case) and self._layout.kind == "profile" and np.mean(self._layout.depths > 0) <= 0.5:
            spread = SHAPES.topsoil * case.prior.variance**0.5
            prior = WithShapes(prior, self.shapes(distances).of_a_topsoil(), spread, self._comm)
        return Conditioned(prior, *self._logs[:2]) if self._case.ground.logs else prior

    @property
    def _lengths(self) -> list[float]:
        layout = self._layout
        length = LENGTH * float(np.median(layout.spacings))
        return [length] * (layout.points.shape[1] - 1) + [length / (FLATNESS if layout.terrain else 1)]

    def of_phases(self, distances: np.ndarray) -> GaussianPrior:
        """Return a prior of the polarisation with a variance of 1. Water has none, and no other zone's is known."""
        case, lengths = self._case, self._lengths
        case = case.model_copy(update={"prior": case.prior.model_copy(update={"kind": "matern", "variance": 1})})
        field = parts.penalty(case, self._space, lengths, 1 + distances / lengths[0])
        assert isinstance(field, GaussianPrior)
        field.stated = False
        if self._zones:
            levels = parts.LEVEL * self._members([WATER] if self._layout.water else [])
            return Zoned(field, self._of_nodes >= 0, levels, self._comm)
        return WithUnknownMean(field, parts.LEVEL, self._comm)

    def steepness(self, values: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return the change of a field over the usual lengths, in the mean about each of this rank's `values`."""
        return change_over(self._lengths, self._space, values) * (1 + distances / self._lengths[0])

    def in_zones(self, field: GaussianPrior, spread: float) -> Zoned:
        """Return the prior that has `field` where the ground may vary, and levels with that standard deviation."""
        return Zoned(field, self._of_nodes >= 0, spread * self._members(), self._comm)

    def _members(self, fixed: list[int] | None = None) -> np.ndarray:
        """`[zone, value]`: this rank's values in each zone that is not `fixed`, by default in its resistivity."""
        if fixed is None:
            fixed = [zone for zone, each in self._zones.uniform.items() if each.resistivity]
        free = np.setdiff1d(np.concatenate(self._comm.allgather(np.unique(self._of_nodes))), fixed)
        return 1.0 * (self._of_nodes == free[:, None])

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

    def with_levels_fitted(self, start: np.ndarray, penalty: Penalty, operator: Any, frame: np.ndarray) -> np.ndarray:
        """Return `start` with the zones' levels that fit a survey best. The steps then learn the scale of the rest.

        It depends on the `frame` alone, and not on its errors, since a resumed run has only those of a later one.
        """
        if not (self._zones and self.fits_background) or not (used := np.isfinite(frame)).any():
            return start
        key = penalty, frame[used].tobytes()
        if key not in self._fitted:
            levels = SPREAD * self._members()
            if isinstance(penalty, Conditioned):
                levels = levels - penalty.kriged(self._logs[0].of(levels))
            weights = np.eye(len(levels))

            def misfits(sizes: np.ndarray) -> np.ndarray:
                return np.r_[(operator.evaluate(start + sizes @ levels) - frame)[used] / ROUGHLY, sizes]

            def slopes(sizes: np.ndarray) -> np.ndarray:
                operator.evaluate(start + sizes @ levels)
                return np.vstack([operator.tangent(levels).T[used] / ROUGHLY, weights])

            fit = least_squares(misfits, np.zeros(len(levels)), slopes, (-4, 4), loss="soft_l1", ftol=0.01, max_nfev=12)
            self._fitted = {key: start + fit.x @ levels}
        return self._fitted[key]

    def shapes(self, distances: np.ndarray) -> GroundShapes:
        """Return the maker of shapes that leave fixed zones fixed, and uniform ones uniform."""
        zones = np.ones((2, len(distances)), dtype=bool)
        if self._zones:
            zones = np.vstack([self._of_nodes >= 0, self._members() > 0])
        return GroundShapes(self._layout, nodes_of(self._space), distances, zones, self._comm)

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
