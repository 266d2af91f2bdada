"""The method "refit": independent fits to perturbed data, which teams of ranks share out."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.errors import InputError
from dirgnm.numerics.parallel import own_channels, together, total
from dirgnm.numerics.routing import Route
from dirgnm.priors.penalty import WeightedSum
from dirgnm.sampling.density import Density
from dirgnm.sampling.perturbed import Refitter
from dirgnm.sampling.sampler import Sampler, SamplingStoppedError
from dirgnm.stateful import AtNodes, ByChannel, State

UNKNOWNS_A_RANK = 100_000  # up to which a rank does better with a whole problem of its own
MOST_UNCONVERGED = 0.1  # the share of the draws
SAME_FRAME = 0.01  # of the noise, by which a team's model may differ from that of all ranks


class Refits(Sampler):
    """A draw's score is the number of its steps, which is infinite if they did not converge.

    Each team has a copy of the estimator, from its `copy_on`. Without one, all ranks share each fit.
    """

    @cached_property
    def _teams(self) -> tuple[int, Refitter, Any, Route | None]:
        """Their number; and this rank's refitter, its team, and the way from all teams' draws to its own values."""
        comm, unknowns, missing = self.comm, self.estimator.unknowns, self.options.count - len(self.frames)
        teams = min(comm.size // (self.options.ranks or -(-unknowns.count // UNKNOWNS_A_RANK)), missing)
        if teams > 1:
            team, target = comm.Split(comm.rank % teams), self.density.target
            with suppress(InputError):  # such as a mesh file that has been moved since
                if copy := self._copy_on(team):
                    with _in_teams(comm, team):
                        prior = copy.gaussian_prior()
                        if isinstance(self.laplace.prior, WeightedSum):  # whose weights are not the estimate's
                            prior = prior.with_weights(self.laplace.prior.weights)
                        refitter = Refitter(Density.of(copy.solver, prior, self.scale, target))
                    return teams, refitter, team, _from_teams(unknowns, copy.unknowns, teams)
        return 1, Refitter(self.density), comm, None

    def _copy_on(self, team: Any) -> Any:
        """A copy with the estimator's state; None unless that of every team has the same model."""
        comm, whole, target = self.comm, self.estimator.unknowns, self.density.target
        with _in_teams(comm, team):
            copy = self.estimator.copy_on(team)
        if total(comm, copy is None or copy.unknowns.count != whole.count):
            return None
        if not (route := Route(comm, whole.places, copy.unknowns.places, copy.unknowns.places[:, 3])).complete:
            return None
        state = _moved(self.estimator.state(), route, comm, team)
        ours = replace(target, values=self.density.linearised(self.density.prior)[1])
        with _in_teams(comm, team):
            copy.take_up(state)
            same = copy.last is not None and copy.frame_size == len(ours.values)
            same = same and ours.misfit(copy.operator.evaluate(copy.values)) < SAME_FRAME * target.noise
        return None if total(comm, not same) else copy

    def advance(self) -> None:
        """Make one draw in each team."""
        (teams, refitter, team, route), comm, done = self._teams, self.comm, len(self.frames)
        with _in_teams(comm, team):
            found = refitter.draw((self.options.seed, done + comm.rank % teams), self.monitor.stopping)
        if total(comm, found is None) or found is None:
            raise SamplingStoppedError
        deviations = (route.carry(found.deviation) if route else found.deviation).reshape(teams, -1)
        frames, steps = zip(*comm.allgather((found.frame, found.steps))[:teams], strict=True)
        self.deviations += list(deviations)
        self.frames += frames
        self.scores += steps
        count, sharing = self.options.count, f", in {teams} teams of ranks" * (teams > 1)
        unconverged = f"{np.isinf(self.scores).sum()} not converged{sharing}"
        self.monitor.show("refits", min(len(self.frames), count), count, unconverged)

    def diagnose(self, deviations: np.ndarray, frames: np.ndarray) -> tuple[dict[str, Any], str | None]:
        """Return the number of fits that did not converge, and a warning if they are many."""
        unconverged = int(np.isinf(self.scores[: len(frames)]).sum())
        doubt = (
            f"{unconverged} of the {len(frames)} refits did not converge, so the intervals may be too wide or "
            "misplaced. The prior may be too wide for the model: check prior.variance, or set posterior.scale."
        )
        return {"unconverged": unconverged}, doubt if unconverged > MOST_UNCONVERGED * len(frames) else None


def _from_teams(whole: Unknowns, copy: Unknowns, teams: int) -> Route:
    """Return the way from the values of each team's `copy` to this rank's of `whole`, for one team after another."""
    held = np.column_stack([copy.places, np.full(len(copy.places), whole.comm.rank % teams)])
    wanted = np.column_stack([np.tile(whole.places, (teams, 1)), np.arange(teams).repeat(len(whole.places))])
    return Route(whole.comm, held, wanted, groups=wanted[:, 3])


@contextmanager
def _in_teams(comm: Any, team: Any) -> Iterator[None]:
    """As `together`, where each `team` works on its own: one with an error waits for the others, however long."""
    with together(comm, np.inf) if team.size < comm.size else nullcontext():
        try:
            with together(team):
                yield
        except Exception as error:
            if team.size < comm.size and hasattr(error, "on_every_rank"):  # that is, of the team
                del error.on_every_rank
            raise


def _moved(state: State, nodes: Route, comm: Any, team: Any) -> dict[str, Any]:
    """Return a state of all ranks as a checkpoint of it would be read by a `team`, which has its values by `nodes`."""
    found = comm.bcast({name: each for name, each in state.items() if not isinstance(each, AtNodes | ByChannel)})
    for name, each in state.items():
        if isinstance(each, AtNodes):
            found[name] = nodes.carry(each.values)
        elif isinstance(each, ByChannel):
            count = int(total(comm, each.values.shape[-1]))
            held, wanted = (np.arange(float(count))[own_channels(count, ranks), None] for ranks in (comm, team))
            found[name] = Route(comm, held, wanted).carry(each.values)
    return found
