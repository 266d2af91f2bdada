"""A case's truth: the frames that it gives, and the error of an estimate. No inversion ever sees it."""

from functools import cached_property

import firedrake as fd
import numpy as np

from dirgnm.adjoint.algebra import SparseMatrix
from dirgnm.adjoint.backends import run_plainly
from dirgnm.errors import InputError
from dirgnm.forward_models.observation import set_values
from dirgnm.forward_models.parallel import total
from dirgnm.problem import formulas
from dirgnm.problem.problem import NOISE_STREAM, TRUTH_STREAM, Problem


class Truth:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._given = problem, problem.case.truth
        if self._given.draw is not None:
            self.values = problem.mean + problem.draw(TRUTH_STREAM, self._given.draw)
        elif self._given.expression is not None:
            self.values = formulas.at_points(self._given.expression, problem.nodes, problem.comm, "truth.expression")
        else:
            raise InputError("the case has no truth to simulate: set truth.expression, or give frames with --data")
        mass = fd.TrialFunction(problem.space) * fd.TestFunction(problem.space) * fd.dx
        self._mass = SparseMatrix(fd.assemble(mass, mat_type="aij").petscmat)
        self._norm = self._l2(self.values)

    def error(self, estimate: np.ndarray) -> float:
        """‖u − u†‖ / ‖u†‖ in L²; the plain norm if u† is zero."""
        return self._l2(estimate - self.values) / (self._norm or 1)

    def _l2(self, values: np.ndarray) -> float:
        return float(np.sqrt(total(self._problem.comm, values @ self._mass.times(values[None])[0])))

    @cached_property
    def clean_frame(self) -> np.ndarray:
        """F(u†) from another mesh than the inversion's, with a formula taken at quadrature points."""
        problem, case = self._problem, self._problem.case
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

    def frame(self, number: int) -> np.ndarray:
        """Y_n = F(u†) + σ ξ_n for n = 1, 2, …; the noise depends on the seed and n alone."""
        random = np.random.default_rng((NOISE_STREAM, self._problem.case.data.seed, number))
        return self.clean_frame + self.sigma * random.standard_normal(len(self.clean_frame))

    @cached_property
    def sigma(self) -> np.ndarray | float:
        case, size = self._problem.case, np.abs(self.clean_frame)
        if self._given.sigma is not None:
            return self._given.sigma
        relative = np.hypot(case.noise.relative * size, case.noise.relative_to_max * size.max())
        if case.data.sigma is None and not relative.any():
            raise InputError("simulated frames need a noise level: set data.sigma, or truth.sigma")
        return np.hypot(case.data.sigma or 0, relative)
