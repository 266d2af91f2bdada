"""Penalties and parametrisations of several unknowns, each with its own."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from dirgnm.adjoint.unknowns import Unknowns, is_scalar
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import bounding_box, node_coordinates
from dirgnm.numerics.parallel import total
from dirgnm.priors.parametrisation import Parametrisation
from dirgnm.priors.penalty import GaussianPrior, Penalty, WeightedSum, require_positive
from dirgnm.stateful import State, Stateful, under, within
from dirgnm.steps import Progress, Step


class Normal(GaussianPrior):
    """The prior of a scalar: ‖x‖² = (x / std)².

    Args:
        std: how far it may lie from its start, as a standard deviation. By default it comes from the data.
    """

    def __init__(self, std: float | None = None) -> None:
        require_positive(std=std)
        self._std, self.stated, self.own_scale = std or 1.0, std is not None, std is None

    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """std² z for each row z."""
        return self._std**2 * duals

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """One normal number, which rank 0 holds."""
        return self._std * np.random.default_rng(seed).standard_normal(1)[: self.size]

    def variance(self) -> np.ndarray:
        """std², which rank 0 holds."""
        return np.full(1, self._std**2)[: self.size]

    def levels(self) -> np.ndarray:
        """One row, since all of C stands for a scalar."""
        return np.sqrt(self.variance())[None]


class _Joint(Stateful):
    def __init__(self, parts: Sequence[Any], unknowns: Unknowns) -> None:
        self._parts, self._slices = parts, unknowns.slices

    def _each(self) -> Iterator[tuple[Any, slice]]:
        return zip(self._parts, self._slices, strict=True)

    def state(self) -> dict[str, Any]:
        states = (under(str(k), part.state()) for k, part in enumerate(self._parts))
        return {name: value for state in states for name, value in state.items()}

    def restore(self, state: State) -> None:
        for k, part in enumerate(self._parts):
            part.restore(within(str(k), state))


class _Block(Penalty):
    """One unknown's penalty, with C = 0 for all the others."""

    def __init__(self, part: Penalty, own: slice) -> None:
        self._part, self._own = part, own

    def covariance(self, duals: np.ndarray) -> np.ndarray:
        fields = np.zeros(duals.shape)
        fields[:, self._own] = self._part.covariance(np.ascontiguousarray(duals[:, self._own]))
        return fields


class _JointPenalty(_Joint, WeightedSum):
    def __init__(self, parts: Sequence[Penalty], unknowns: Unknowns) -> None:
        super().__init__(parts, unknowns)
        self.terms, self.own_scale = [_Block(*each) for each in self._each()], any(part.own_scale for part in parts)
        self.weights, self.evidence = np.ones(len(parts)), np.full(len(parts), np.inf)
        self.least_weights = np.array([isinstance(part, GaussianPrior) and part.stated for part in parts], dtype=float)

    def _by_value(self, numbers: np.ndarray) -> np.ndarray:
        """From a number for each unknown, one for each of this rank's values."""
        return np.repeat(numbers, [own.stop - own.start for own in self._slices])

    def covariance(self, duals: np.ndarray) -> np.ndarray:
        fields = np.hstack([part.covariance(np.ascontiguousarray(duals[:, own])) for part, own in self._each()])
        fields *= self._by_value(self.weights)
        return fields

    def reweight(self, deviation: np.ndarray, dual: np.ndarray) -> np.ndarray:
        weights = self._by_value(self.weights)
        return np.hstack([part.reweight(deviation[own], (weights * dual)[own]) for part, own in self._each()]) / weights

    def carried(self, weights: np.ndarray, deviation: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return deviation, dual * self._by_value(self.weights / weights)

    @property
    def quadratic(self) -> bool:
        return all(part.quadratic for part in self._parts)

    def state(self) -> dict[str, Any]:
        return super().state() | ({"weights": self.weights, "evidence": self.evidence} if self.own_scale else {})

    def restore(self, state: State) -> None:
        super().restore(state)
        self.weights = state.get("weights", np.ones(len(self.terms)))
        self.evidence = state.get("evidence", np.full(len(self.terms), np.inf))


class _JointPrior(_JointPenalty, GaussianPrior):
    def __init__(self, parts: Sequence[GaussianPrior], unknowns: Unknowns) -> None:
        super().__init__(parts, unknowns)
        self.stated = all(part.stated for part in parts)

    @property
    def shortfall(self) -> np.ndarray | float:
        return self._by_value(np.maximum(1 / self.weights, 1)) if any(self.weights < 1) else 1.0

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        return self.draws([seed])[0]

    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        fields = [part.draws([(*seed, k + 1) for seed in seeds]) for k, part in enumerate(self._parts)]
        return np.hstack(fields) * self._by_value(np.sqrt(self.weights))

    def levels(self) -> np.ndarray:
        blocks = [(part.levels(), own.stop - own.start) for part, own in self._each()]
        levels = scipy.linalg.block_diag(*(rows.reshape(len(rows), size) for rows, size in blocks))
        return levels * self._by_value(np.sqrt(self.weights))

    def variance(self) -> np.ndarray | None:
        variances = [part.variance() for part in self._parts]
        return None if any(each is None for each in variances) else np.hstack(variances) * self._by_value(self.weights)


class _JointParametrisation(_Joint, Parametrisation):
    def __init__(self, parts: Sequence[Parametrisation], unknowns: Unknowns) -> None:
        super().__init__(parts, unknowns)
        self.sharp = any(part.sharp for part in parts)

    def field(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        return np.hstack([part.field(start[own], deviation[own]) for part, own in self._each()])

    def slope(self, start: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        return np.hstack([part.slope(start[own], deviation[own]) for part, own in self._each()])

    def advance(self, progress: Progress) -> bool:
        jumped = [part.advance(progress) for part in self._parts]  # all must advance
        return any(jumped)

    @property
    def settled(self) -> bool:
        return all(part.settled for part in self._parts)

    def change(self, step: Step) -> float:
        return min(part.change(step) for part in self._parts)


def joint_penalty(given: Penalty | Sequence[Penalty], unknowns: Unknowns) -> Penalty:
    """One penalty for all unknowns from one for each. It is a `GaussianPrior` if they all are."""
    parts = _one_each(given, Penalty, unknowns)
    for number, (part, space, own) in enumerate(zip(parts, unknowns.spaces, unknowns.slices, strict=True), start=1):
        if isinstance(part, Normal):
            part.size = int(is_scalar(space) and unknowns.comm.rank == 0)
        if total(unknowns.comm, part.size not in (None, own.stop - own.start)) or _differ(part.space, space):
            raise InputError(
                f"penalty {number}, a {type(part).__name__}, is not made for the space of unknown {number}: "
                "make it on that Function's own function_space(), and so on the same mesh"
            )
    gaussian = all(isinstance(part, GaussianPrior) for part in parts)
    return parts[0] if len(parts) == 1 else (_JointPrior if gaussian else _JointPenalty)(parts, unknowns)


def _differ(made_for: Any, space: Any) -> bool:
    """Whether two spaces of one size have other elements or nodes. A copy of a mesh, numbered alike, will do."""
    if made_for is None or made_for == space:
        return False
    if is_scalar(made_for) or is_scalar(space) or made_for.block_size != space.block_size:
        return is_scalar(made_for) != is_scalar(space) or made_for.block_size != space.block_size
    theirs, ours = (node_coordinates(each, inwards=each.finat_element.is_dg()) for each in (made_for, space))
    reach = 1e-9 * np.ptp(bounding_box(space.mesh()))
    return bool(total(space.comm, theirs.shape != ours.shape or not np.allclose(theirs, ours, 0, reach)))


def joint_parametrisation(given: Any, unknowns: Unknowns) -> Parametrisation:
    """One parametrisation for all unknowns from one for each. None stands for u = u_0 + x."""
    if given is None:
        given = [None] * len(unknowns.slices)
    listed = given if isinstance(given, Sequence) else [given]
    parts = _one_each([part or Parametrisation() for part in listed], Parametrisation, unknowns)
    return parts[0] if len(parts) == 1 else _JointParametrisation(parts, unknowns)


def _one_each(given: Any, kind: type, unknowns: Unknowns) -> list[Any]:
    parts = list(given) if isinstance(given, Sequence) else [given]
    if len(parts) != len(unknowns.slices) or not all(isinstance(part, kind) for part in parts):
        raise InputError(f"give one dirgnm.{kind.__name__} for each of the {len(unknowns.slices)} unknowns, in order")
    return parts
