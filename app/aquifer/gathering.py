"""From the distributed fit of pumping tests to its `FittedAquifer`."""

from dataclasses import asdict
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.equations import fixed_nodes
from dirgnm.aquifer import extent
from dirgnm.aquifer.fitted import LOSSES, FittedAquifer, Kind
from dirgnm.aquifer.wells import usual_radius
from dirgnm.core.whole_mesh import WholeMesh
from dirgnm.forward_models.bisection import too_coarse
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.forward_models.triangulation import Triangulation
from dirgnm.methods.laplace import Laplace
from dirgnm.numerics.parallel import total


class Gatherer:
    """Serves one `PumpingTests`. All is collective, and its results are whole on every rank."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._comm = problem, problem.comm
        self._mesh = mesh = WholeMesh(problem.space, problem.window)
        self._nodes, self._cells = self._comm.bcast(None if self._comm.rank else (mesh.nodes, mesh.cells))
        quadratic, rivers = fd.FunctionSpace(problem.domain.mesh, "CG", 2), extent.rivers(problem.case, problem.domain)
        held = fixed_nodes(quadratic, [fd.DirichletBC(quadratic, 0, rivers)] if rivers else [])
        self._held = np.concatenate(self._comm.allgather(node_coordinates(quadratic)[held]))

    def fitted(self, values: np.ndarray, nuisances: dict[str, Any], laplace: Laplace | None) -> FittedAquifer:
        """Return the aquifer of the estimate `values`, with its fitted `nuisances` and its posterior."""
        problem, binned, case = self._problem, self._problem.binned, self._problem.case
        campaign, taken, rivals = binned.campaign, problem.choice.taken, problem.choice.rivals
        kinds = [Kind(each.kind, dict(each.aquifer.values), each.covariance) for each in rivals]
        directions, weights, reserve = laplace.variance_parts() if laplace else (values[None][:0], np.zeros((3, 0)), 0)
        losing = binned.losing_wells if binned.measured else []
        return FittedAquifer(
            site=campaign.site,
            kinds=[Kind(taken.kind, dict(problem.aquifer.values), taken.covariance), *kinds],
            depths=case.aquifer.depths,
            layering={name: each for name, each in asdict(problem.aquifer.wells).items() if not np.ndim(each)},
            well_radius=usual_radius(case),
            degree=problem.model.setting.degree,
            model_error=case.noise.model_error * problem.choice.excess,
            duration=campaign.duration,
            pumping=problem.pumping_sign,
            edge_is_named=extent.is_given(case) and case.model.boundary is not None,
            losing_wells=losing,
            logged_rates=[binned.largest_rate(well) for well in losing],
            nodes=self._nodes,
            cells=self._cells,
            held=self._held,
            ground=self._at_vertices(values[None])[0] - np.array(problem.uniform)[:, None],
            losses=np.array([np.broadcast_to(nuisances.get(name, 0.0), len(losing)) for name in LOSSES]),
            directions=self._at_vertices(directions).astype(np.float32),
            loss_changes=self._loss_changes(laplace, directions, len(losing)),
            weights=weights,
            reserve=reserve,
        )

    def unresolved(self, wells: np.ndarray) -> np.ndarray:
        """Return which of these places lie nearer to a river or a barrier than the fit's mesh can show."""
        return too_coarse(Triangulation(self._nodes, self._cells, {}, {}), wells).sum(axis=0) > 0

    def _at_vertices(self, rows: np.ndarray) -> np.ndarray:
        """`[row, 2, vertex]`, from rows of this rank's values of ln T and ln S."""
        transmissivity, storativity = (rows[:, own].T for own in self._problem.operator.unknowns.slices)
        if self._problem.case.aquifer.storativity == "number":
            storativity = np.broadcast_to(total(self._comm, storativity.sum(axis=0)), transmissivity.shape)
        return self._comm.bcast(
            np.array([self._mesh.at_nodes(each) for each in (transmissivity, storativity)]).T
        ).swapaxes(1, 2)

    def _loss_changes(self, laplace: Laplace | None, directions: np.ndarray, wells: int) -> np.ndarray:
        """A well's loss makes up for a change of the ground around it, so their sum is known far better than either."""
        found = np.zeros((len(directions), len(LOSSES), wells))
        if laplace and wells:
            target, nuisances = laplace.problem.target, self._problem.binned.nuisances
            changes = target.weighting.apply(laplace.problem.linear.operator.tangent(directions)) / target.variance
            for power, name in enumerate(LOSSES):
                if name in target.errors.shared:
                    rows = target.weighting.apply(target.errors.shared[name])
                    found[:, power] = -changes @ rows.T * nuisances[name].unit
        return found
