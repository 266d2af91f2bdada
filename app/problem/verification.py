"""The checks of `dirgnm check`, for any case."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from dirgnm.adjoint import checks
from dirgnm.forward_models.domain import node_volumes
from dirgnm.priors.joint import joint_penalty
from dirgnm.problem.problem import Problem


@dataclass(frozen=True)
class Check:
    """A measured value and the bound that it must keep: an upper one, or with `at_least` a lower one."""

    name: str
    value: float
    bound: float
    at_least: bool = False

    @property
    def passed(self) -> bool:
        """Whether the value keeps its bound."""
        return self.value >= self.bound if self.at_least else self.value <= self.bound

    def __str__(self) -> str:
        wanted = f"{'at least' if self.at_least else 'at most'} {self.bound:g}"
        return f"{'ok  ' if self.passed else 'FAIL'} {self.name}: {self.value:.3g} ({wanted})"


def verify(problem: Problem) -> Iterator[Check]:
    """Yield checks of the derivative and its adjoint near u_0. At u_0 itself, symmetry could hide an error."""
    operator, random = problem.operator, np.random.default_rng(0)
    bump, direction, ripple = map(operator.unknowns.smooth_direction, range(3))
    u, frame = problem.start + 0.1 * bump, random.standard_normal(problem.channels.size)
    yield Check("Taylor rate", checks.taylor_rate(operator, u, direction), 1.9, at_least=True)
    dual, covariance = ripple.copy(), joint_penalty(problem.penalties, operator.unknowns).covariance
    dual[operator.unknowns.slices[0]] *= node_volumes(problem.space)
    data_mass = sparse.eye_array(len(frame)) if problem.data_mass is None else problem.data_mass
    defect = checks.adjoint_defect(operator, covariance, data_mass, dual, frame)
    yield Check("adjoint identity", defect, 1e-8)
    if operator.name == "assembled":
        with problem.sampled() as sample:
            weights = frame[: sample.frame_size]
            difference = checks.disagreement(sample, problem.differentiated("tape"), u, direction, weights)
        yield Check("assembled against tape", difference, 1e-8)
