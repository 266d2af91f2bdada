"""A case's truth: the frames that it gives, and the error of an estimate. No inversion ever sees it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import firedrake as fd
import numpy as np

from dirgnm.adjoint.backends import operator_of, run_plainly
from dirgnm.adjoint.operator import Operator
from dirgnm.case.expression import Expression
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.forward_models.observation import Observation, locate
from dirgnm.numerics.algebra import SparseMatrix
from dirgnm.numerics.dofs import set_values
from dirgnm.numerics.parallel import total
from dirgnm.problem import formulas
from dirgnm.problem.problem import NOISE_STREAM, TRUTH_STREAM, Problem


class Truth:
    """The true field of a simulation, and the frames that it gives.

    If its formula has the frame number n, `values`, `clean_frame` and `sigma` belong to the frame last turned to.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._given = problem, problem.case.truth
        if not self._given.known:
            raise InputError("the case has no truth to simulate: set truth.expression, or give frames with --data")
        self.moves = "n" in Expression(self._given.expression or "0", "xyzn").variables
        self._transfer: Observation | None = None
        self._number, self._last_solved = 1, (np.zeros(0), np.zeros(0))
        mass = fd.TrialFunction(problem.space) * fd.TestFunction(problem.space) * fd.dx
        self._mass = SparseMatrix(fd.assemble(mass, mat_type="aij").petscmat)
        low, high = problem.window
        self._shown = (
            1 if low is problem.bounds[0] else np.all((low <= problem.nodes) & (problem.nodes <= high), axis=1)
        )
        _ = self.values  # a wrong formula shows at once

    def turn_to(self, number: int) -> None:
        """Make frame `number` the present one."""
        if self.moves and number != self._number:
            self._number = number
            for cached in ("values", "clean_frame", "sigma"):
                with suppress(AttributeError):  # not computed yet
                    delattr(self, cached)

    @cached_property
    def values(self) -> np.ndarray:
        """The true field u† at this rank's nodes."""
        if self._given.draw is not None:
            return self._problem.mean + self._problem.draw(TRUTH_STREAM, self._given.draw)
        return self._at(self._problem.nodes)

    def _at(self, nodes: np.ndarray) -> np.ndarray:
        return formulas.at_points(
            str(self._given.expression), nodes, self._problem.comm, "truth.expression", n=self._number
        )

    def error(self, estimate: np.ndarray) -> float:
        """Return ‖u − u†‖ / ‖u†‖ in L², or the plain norm if u† is zero."""
        return self.norm(estimate - self.values) / (self.norm(self.values) or 1)

    def norm(self, values: np.ndarray) -> float:
        """Return a field's L² norm over the region that pictures show."""
        values = self._shown * values
        return float(np.sqrt(total(self._problem.comm, values @ self._mass.times(values[None])[0])))

    @cached_property
    def clean_frame(self) -> np.ndarray:
        """The noise-free frame F(u†), from another mesh than the inversion's, with formulas at quadrature points."""
        problem, case = self._problem, self._problem.case
        if self._given.expression and (own := problem.exact_frame(self._at)) is not None:
            return own
        if self.moves:
            return self._moving_frame()
        domain = problem.build_domain(self._given.refinement)
        if self._given.expression is None:
            drawn = set_values(fd.Function(problem.space), self.values)
            u = fd.Function(fd.FunctionSpace(domain.mesh, problem.space.ufl_element()))
            problem.domain.mesh.tolerance = 0.5  # the finer mesh reaches further into a curved wall
            u.interpolate(drawn)
        else:
            u = formulas.as_ufl(self._given.expression, domain.mesh, "truth.expression")
            u = fd.Constant(u) if isinstance(u, float) else u
        with problem.guarded():
            return run_plainly(problem.build_model(domain), u, case.solver.linear)

    @cached_property
    def _finer(self) -> tuple[Operator, np.ndarray]:
        """A solve for each frame calls for the assembled model, and so for the formula's interpolant."""
        problem = self._problem
        domain = problem.build_domain(self._given.refinement)
        u = fd.Function(fd.FunctionSpace(domain.mesh, problem.space.ufl_element()))
        nodes = node_coordinates(u.function_space())
        start = formulas.at_points(problem.case.prior.mean, nodes, problem.comm, "prior.mean")
        with problem.guarded():
            return operator_of(
                problem.build_model(domain), set_values(u, start), "auto", problem.case.solver.linear
            ), nodes

    def frame_for(self, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the readings of any `field`, a function of points, computed on the data's mesh."""
        if (own := self._problem.exact_frame(field)) is not None:
            return own
        operator, nodes = self._finer
        return operator.evaluate(field(nodes))

    def frame_of(self, values: np.ndarray) -> np.ndarray:
        """Return the readings of a field of the inversion's space, or of one in each row, from the data's mesh."""

        def interpolated(points: np.ndarray) -> np.ndarray:
            comm = self._problem.comm
            # Half a cell, since the finer mesh reaches further into a curved wall.
            self._transfer = self._transfer or locate(self._problem.space, np.vstack(comm.allgather(points)), 0.5)[0]
            first = comm.exscan(len(points)) or 0
            return np.apply_along_axis(self._transfer.of, -1, values)[..., first : first + len(points)]

        return self.frame_for(interpolated)

    def _moving_frame(self) -> np.ndarray:
        operator, nodes = self._finer
        values = self._at(nodes)
        if total(operator.comm, not np.array_equal(values, self._last_solved[0])):
            self._last_solved = values, operator.evaluate(values)
        return self._last_solved[1]

    def frames(self, count: int) -> Iterator[np.ndarray]:
        """Return the first `count` noisy frames. All ranks must call this, whichever of them takes the frames."""
        self.frame(1)
        made = map(self.frame, range(1, count + 1))
        return iter(list(made)) if self.moves and self._problem.comm.size > 1 else made

    def frame(self, number: int) -> np.ndarray:
        """Return frame n = 1, 2, …, which is Y_n = F(u†) + σ ξ_n. The noise depends on the seed and n alone."""
        self.turn_to(number)
        random = np.random.default_rng((NOISE_STREAM, self._problem.case.data.seed, number))
        return self.clean_frame + self.sigma * random.standard_normal(len(self.clean_frame))

    @cached_property
    def sigma(self) -> np.ndarray | float:
        """The standard deviation of the simulated noise, for each reading or for all."""
        return self.sigma_of(self.clean_frame)

    def sigma_of(self, clean_frame: np.ndarray) -> np.ndarray | float:
        """Return `sigma` for any noise-free frame."""
        case, size = self._problem.case, np.abs(clean_frame)
        if self._given.sigma is not None:
            return self._given.sigma
        relative = np.hypot(case.noise.relative * size, case.noise.relative_to_max * size.max())
        if case.data.sigma is None and not relative.any():
            raise InputError("simulated frames need a noise level: set data.sigma, or truth.sigma")
        return np.hypot(case.data.sigma or 0, relative)
