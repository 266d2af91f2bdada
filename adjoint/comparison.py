"""Hold a back end against plain runs of the user's own function.

States are compared by sketches, a few random sums of each, so that a long run's need not be kept.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.adjoint.recording import plain_states
from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.errors import NumericalError
from dirgnm.forward_models.model import Model
from dirgnm.numerics.dofs import own_values
from dirgnm.numerics.garbage import note_garbage
from dirgnm.numerics.parallel import total

SAME_STATE = 1e-5  # relative; a model's own iterative solver may leave a hundredth of this
SAME_SLOPE = 2e-3  # of a difference of frames, beyond what their curvature explains
SAME_PRODUCT = 1e-3  # in the adjoint identity, where an iterative solver of the user's may serve both sides
SUMS = 6  # in a sketch; they give a norm to within a factor of two


class PlainRun(NamedTuple):
    """This rank's values of u, with the model's frame for them and a sketch of each state."""

    u: np.ndarray
    frame: np.ndarray
    sketches: np.ndarray

    @classmethod
    def of(cls, model: Model, u: np.ndarray, states: list[Any]) -> "PlainRun":
        """That in which the model has given these Functions."""
        comm = states[0].function_space().comm
        return cls(u, model.frame_of(states), total(comm, [_sketch(own_values(each), comm) for each in states]))

    def has_states(self, sketches: np.ndarray, tolerance: float = SAME_STATE) -> bool:
        """Whether other states are this run's, each to a relative `tolerance`."""
        if sketches.shape != self.sketches.shape:
            return False
        differences, sizes = (np.linalg.norm(each, axis=1) for each in (sketches - self.sketches, self.sketches))
        return bool(np.all(differences <= tolerance * np.maximum(sizes, 1e-8 * sizes.max())))


class Agreement(NamedTuple):
    """What a back end has in common with plain runs."""

    at_first: bool  # the states of the first run
    everywhere: bool  # those of all
    derivatives: bool


def plain_run(model: Model, unknowns: Unknowns, u: np.ndarray) -> PlainRun:
    """Call the user's function, with no tape."""
    states = plain_states(model, unknowns.functions(u))
    run, size = PlainRun.of(model, u, states), sum(each.function_space().dim() for each in states)
    del states
    note_garbage(unknowns.comm, size)
    return run


def runs_near(model: Model, unknowns: Unknowns, first: PlainRun, share: float) -> list[PlainRun]:
    """`first`, and then a run for each unknown in turn, which rises by up to that `share` of its size.

    It rises so that a positive coefficient stays so, and by less if the model's solver fails.
    """
    runs, direction = [first], share * np.abs(unknowns.smooth_direction(0))
    for own in unknowns.slices:
        for length in (1, 1e-3, 1e-6):
            u = runs[-1].u.copy()
            u[own] += length * direction[own]
            try:
                runs.append(plain_run(model, unknowns, u))
                break
            except NumericalError:
                if length == 1e-6:
                    raise
    return runs


def reproduces(backend: ModelOperator, run: PlainRun) -> tuple[np.ndarray, bool]:
    """Evaluate the back end at the run's u. Returns its frame, and whether its states are the run's."""
    sketches = np.zeros((backend.state_count, SUMS))

    def note(index: int, state: np.ndarray) -> None:
        sketches[index] = _sketch(state, backend.comm)

    frame = backend.evaluate(run.u, note)
    return frame, run.has_states(total(backend.comm, sketches))


def agreement(backend: ModelOperator, runs: list[PlainRun]) -> Agreement:
    """Test F, the tangent and the adjoint. The difference of two frames lies between the tangents at its ends."""
    steps, same, slopes, norm = np.diff([run.u for run in runs], axis=0), [], [], np.linalg.norm
    for run in runs:
        same.append(reproduces(backend, run)[1])
        slopes.append(backend.tangent(steps))
    weights = np.random.default_rng(0).standard_normal(len(runs[0].frame))
    products = total(backend.comm, steps @ backend.adjoint(weights[None])[0])
    sound = True
    for index, product in enumerate(products):
        difference, noise = runs[index + 1].frame - runs[index].frame, SAME_STATE * norm(runs[index].frame)
        before, after, last = slopes[index][index], slopes[index + 1][index], slopes[-1][index]
        allowed = 0.6 * norm(after - before) + SAME_SLOPE * norm(difference) + noise
        sound &= bool(norm(difference - (before + after) / 2) <= allowed)
        sound &= bool(abs(last @ weights - product) <= SAME_PRODUCT * (norm(last) + noise))
    return Agreement(same[0], all(same), sound)


def _sketch(state: np.ndarray, comm: Any) -> np.ndarray:
    return _weights(len(state), comm.rank) @ state


@lru_cache(maxsize=4)
def _weights(size: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(-127, 128, (SUMS, size), dtype=np.int8)
