"""PETSc matrices and solvers that act on NumPy rows: each row is this rank's part of one field."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from pyadjoint import no_annotations

from dirgnm.errors import InputError, NumericalError
from dirgnm.numerics.parallel import total
from dirgnm.numerics.substructures import substructures_of

# Unknowns up to which a factorisation keeps up with multigrid, by dimension: on a few ranks, and on more.
DIRECT_LIMIT, DIRECT_LIMIT_ON_MANY, FEW_RANKS = {2: 3_000_000, 3: 100_000}, {2: 800_000, 3: 100_000}, 8
MANY_SOURCES = 10  # which share one factorisation, so that it pays for so many times the unknowns
# Each observed value is a solve for every spectrum. So few do not pay for larger factors than these in 3D.
FEW_OBSERVED, DIRECT_LIMIT_FOR_FEW = 64, {3: 45_000}
FEW_AT_ONCE, FEW_UNKNOWNS = 32, 30_000  # more loads or unknowns are worth a solver of their own, on one rank too
# Operations for each entry of a factor, below which supernodes slow the solves by more than they save.
WORTH_SUPERNODES = 150
SUPERNODES_IN_3D = {"mat_cholmod_supernodal_switch": 40}  # CHOLMOD's default, since there they pay from the start
NOT_FACTORED = (76, 81)  # PETSc's error codes where KLU or CHOLMOD fails
FAILED = PETSc.PC.FailedReason
MOST_FOR_KLU = 3000  # unknowns up to which MUMPS's overhead outweighs its speed
# Per cent over its estimate, as in Firedrake. With its own 20, it can run out on several ranks without any pivoting.
MUMPS_WORK_SPACE = {"mat_mumps_icntl_14": 200}
ITERATIVE_RTOL = 1e-9
GAMG = {"ksp_max_it": 500, "pc_gamg_reuse_interpolation": True}
REFINED, MOST_REFINEMENTS = 1e-8, 6  # the relative error that CG with old factors must reach, and by when


@dataclass
class StandIn:
    """The run that a coarse pilot stands in for, and whose choice between factors and multigrid it must make."""

    larger: float = 1  # its unknowns over the pilot's
    ranks: int = 1
    factors: bool = False  # whether a matrix of the PDE has been given a factorisation


STAND_IN = StandIn()


def event(name: str) -> Any:
    """A decorator that makes a function a line of `-log_view`."""
    return PETSc.Log.EventDecorator(f"dirgnm{name}")


def solver_options(
    space: Any,
    symmetric: bool,
    method: str,
    prefix: str = "pde_",
    sources: int = 1,
    observed: float = np.inf,
    any_matrix: bool = False,
    ranks: int = 0,
) -> dict[str, Any]:
    """PETSc options for an elliptic matrix on `space`: a factorisation when small, multigrid when large.

    `method` is "direct", "iterative" or "auto". A factorisation pays up to larger sizes the more `sources` share the
    matrix, and the more values are `observed` of each. The user's options under `prefix` come on top. With `any_matrix`
    they also serve a user's own solves, whose matrices may be larger than `space`, or nested. `ranks` are those that
    share the matrix, if fewer than share the space.
    """
    ranks = ranks or space.comm.size
    given, dimension = PETSc.Options(prefix).getAll(), space.mesh().unique().geometric_dimension
    if "pc_type" in given:
        method = "direct" if given["pc_type"] in ("lu", "cholesky") else "iterative"
    elif method == "auto":
        limits = DIRECT_LIMIT if max(ranks, STAND_IN.ranks) <= FEW_RANKS else DIRECT_LIMIT_ON_MANY
        if sources * observed < FEW_OBSERVED:
            limits = limits | DIRECT_LIMIT_FOR_FEW
        size = STAND_IN.larger * space.dim() / min(sources, MANY_SOURCES)
        method = "direct" if size <= limits.get(dimension, np.inf) else "iterative"
    if method == "iterative":
        ours = {"ksp_type": "cg" if symmetric else "gmres", "ksp_rtol": ITERATIVE_RTOL, "pc_type": "gamg"}
        return {**ours, **(GAMG if given.get("pc_type", "gamg") == "gamg" else {}), **given}
    STAND_IN.factors |= prefix == "pde_" and not any_matrix
    factorisation = given.get("pc_type", "cholesky" if symmetric else "lu")
    ours = {"ksp_type": "preonly", "pc_type": factorisation, "pc_factor_mat_solver_type": "mumps"}
    if ranks == 1 and "pc_factor_mat_solver_type" not in given:
        if factorisation == "cholesky":
            ours |= _serial_cholesky(space.dim(), dimension)
        elif dimension < 3 and space.dim() <= MOST_FOR_KLU and not any_matrix and PETSc.Sys.hasExternalPackage("klu"):
            ours["pc_factor_mat_solver_type"] = "klu"
    if factorisation == "cholesky" and dimension == 3:
        ours |= SUPERNODES_IN_3D
    if (ours | given)["pc_factor_mat_solver_type"] == "mumps":
        ours |= MUMPS_WORK_SPACE
    return {**ours, **given}


def _serial_cholesky(size: int, dimension: int) -> dict[str, Any]:
    """The fastest of PETSc's for a factorisation and its solves. Small 2D factors have no use for BLAS."""
    small = dimension <= 2 and size < 400_000
    ordering = {"pc_factor_mat_ordering_type": "metisnd"} if PETSc.Sys.hasExternalPackage("metis") else {}
    if small and ordering and size >= FEW_UNKNOWNS:
        return {"pc_factor_mat_solver_type": "petsc", **ordering}
    if not PETSc.Sys.hasExternalPackage("cholmod"):
        return {}
    simplicial = {"mat_cholmod_factor": "simplicial", "mat_cholmod_final_ll": True, **ordering}
    # A trial step's matrix may be indefinite. That is handled, so CHOLMOD need not tell the terminal.
    return {"pc_factor_mat_solver_type": "cholmod", "mat_cholmod_print": 0, **(simplicial if small else {})}


@contextmanager
def naming_options(prefix: str = "pde_") -> Iterator[None]:
    """Turn a PETSc error into an `InputError` that names the user's options under `prefix`, if there are any."""
    given = PETSc.Options(prefix).getAll()
    try:
        yield
    except PETSc.Error as error:
        if not given:
            raise
        cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
        raise InputError(f"petsc: PETSc refuses {', '.join(prefix + key for key in given)}: {cause}") from None


def configure(ksp: Any, prefix: str, defaults: Mapping[str, Any]) -> None:
    """Set `ksp` up from `defaults`, under whatever options the user gave for `prefix`."""
    ksp.setOptionsPrefix(prefix)
    options = PETSc.Options(prefix)
    given = options.getAll()  # asking for one by name would count as using it
    added = [key for key in defaults if key not in given]
    with naming_options(prefix):
        try:
            for key in added:
                options[key] = defaults[key]
            ksp.setFromOptions()
            ksp.setUp()  # factorisations and multigrid read their options only now
        finally:
            for key in added:
                del options[key]


class Assembly:
    """A form that is assembled again and again into one `tensor`. A bilinear one gives a sparse matrix."""

    def __init__(self, form: Any, bcs: Any = None) -> None:
        self._assembler = get_assembler(form, bcs=bcs, mat_type="aij")
        self.tensor = self._assembler.allocate()

    @event("Assemble")
    @no_annotations
    def __call__(self) -> Any:
        """Assemble with the coefficients' present values, and return `tensor`."""
        return self._assembler.assemble(tensor=self.tensor)


class SparseMatrix:
    """A PETSc matrix that multiplies NumPy rows. Its work vectors are made once, by all ranks together."""

    def __init__(self, mat: Any) -> None:
        self.mat = mat
        self._right, self._left = mat.createVecs()

    def times(self, rows: np.ndarray) -> np.ndarray:
        """A x for each row x."""
        return _each_row(self.mat.mult, rows, self._right, self._left)

    def transposed_times(self, rows: np.ndarray) -> np.ndarray:
        """Aᵀ y for each row y."""
        return _each_row(self.mat.multTranspose, rows, self._left, self._right)


class LinearSolver(SparseMatrix):
    """Solves with a matrix whose values may change, and factors it again when they have.

    A matrix that cannot be factored, such as an indefinite one for Cholesky's method, raises `NumericalError` on every
    rank, whichever library factors it: here, or in each `solve` until its values have changed.

    Args:
        mat: the PETSc matrix.
        prefix: of the user's PETSc options for this solver.
        options: the defaults under those, as from `solver_options`.
        at_once: the most loads in one pass through the factors.
    """

    def __init__(self, mat: Any, prefix: str, options: Mapping[str, Any], at_once: int = FEW_AT_ONCE) -> None:
        super().__init__(mat)
        self._at_once = at_once
        self.ksp = PETSc.KSP().create(mat.comm)
        self.ksp.setOperators(mat)
        self._pc, self._substructures = self.ksp.getPC(), None
        # MUMPS factors well, but its solves take ten times as long. PETSc's own take twice as long for many loads.
        wanted = mat.comm.size > 1 or at_once > FEW_AT_ONCE or mat.getSize()[0] >= FEW_UNKNOWNS
        if wanted and options["pc_type"] == "cholesky" and not PETSc.Options(prefix).getAll():
            self._substructures = substructures_of(mat, options.get("mat_cholmod_supernodal_switch", WORTH_SUPERNODES))
        if self._substructures:
            use_python_preconditioner(self.ksp, self._substructures)
        self._factored_state, self._failed = None, False
        self._factor(lambda: configure(self.ksp, prefix, {"ksp_type": "preonly"} if self._substructures else options))
        self.direct = self.ksp.getType() == "preonly"
        self.solves = self.iterations = 0
        self._refiner: Any = None

    def solve(self, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The solution for each row of loads, with the matrix or its transpose."""
        self._factor(self._pc.setUp)
        self.solves += len(rows)
        if self._substructures or (self.direct and len(rows) > 2):
            solve_block = self._substructures.solve if self._substructures else partial(self._solve_block, transposed)
            solved = [solve_block(rows[i : i + self._at_once]) for i in range(0, len(rows), self._at_once)]
            return solved[0] if len(solved) == 1 else np.concatenate(solved)

        def solve_one(load: Any, solution: Any) -> None:
            (self.ksp.solveTranspose if transposed else self.ksp.solve)(load, solution)
            self._check()

        return _each_row(solve_one, rows, self._left, self._right)

    def refine(self, near: Any, loads: np.ndarray, guesses: np.ndarray) -> np.ndarray | None:
        """Solve with a matrix `near` the one factored last, by CG with those factors. None if that takes too long.

        The factors then stay as they are until `renew`.
        """
        if self._refiner is None:
            self._refiner = PETSc.KSP().create(self.mat.comm)
            self._refiner.setOperators(near)
            factors = self._pc  # not `self`, which PETSc would then keep alive
            old_factors = SimpleNamespace(apply=lambda _, load, solution: factors.apply(load, solution))
            use_python_preconditioner(self._refiner, old_factors)
            limits = {"ksp_rtol": 0, "ksp_max_it": MOST_REFINEMENTS, "ksp_initial_guess_nonzero": True}
            configure(self._refiner, "near_", {"ksp_type": "cg", "ksp_norm_type": "preconditioned", **limits})
        self._pc.setReusePreconditioner(True)
        solutions = np.empty(loads.shape)
        for load, guess, solution in zip(loads, guesses, solutions, strict=True):
            self._left.array_w[:], self._right.array_w[:] = load, guess
            self._refiner.setTolerances(atol=REFINED * self._right.norm())
            self._refiner.solve(self._left, self._right)
            if self._refiner.getConvergedReason() < 0:
                return None
            solution[:] = self._right.array_r
        return solutions

    def renew(self) -> None:
        """After `refine`, let the factors follow the matrix again."""
        self._pc.setReusePreconditioner(False)
        if not self._failed:  # the matrix may have changed while the factors were kept
            self._factored_state = None

    def _factor(self, set_up: Callable[[], None]) -> None:
        """If the matrix has changed. PETSc reports a failure only once, and would then use the broken factors."""
        if self._factored_state != self.mat.stateGet():
            try:
                set_up()
                reason = self._pc.getFailedReason()
            except PETSc.Error as error:  # SuiteSparse raises where the other libraries set a flag
                if error.ierr not in NOT_FACTORED:
                    raise
                reason = FAILED.FACTOR_OTHER
            failed, is_full = total(self.mat.comm.tompi4py(), [bool(reason), reason == FAILED.FACTOR_OUTMEMORY])
            if is_full:  # which no shorter step would mend
                prefix = self.ksp.getOptionsPrefix()
                raise InputError(
                    f"the solver {prefix}ksp has too little memory for its factors. Use more nodes, or "
                    f'solver.linear = "iterative"; or give MUMPS more work space, by petsc.{prefix}mat_mumps_icntl_14'
                )
            self._factored_state, self._failed = self.mat.stateGet(), bool(failed)
        if self._failed:
            raise NumericalError(f"the solver {self.ksp.getOptionsPrefix()}ksp could not factor its matrix")

    def _solve_block(self, transposed: bool, rows: np.ndarray) -> np.ndarray:
        solutions, sizes = np.empty(rows.shape), (self._left.getSizes(), (None, len(rows)))
        dense = [PETSc.Mat().createDense(sizes, array=each.ravel(), comm=self.mat.comm) for each in (rows, solutions)]
        (self.ksp.matSolveTranspose if transposed else self.ksp.matSolve)(*dense)
        for matrix in dense:
            matrix.destroy()
        self._check()
        return solutions

    def _check(self) -> None:
        self.iterations += self.ksp.getIterationNumber()
        reason = self.ksp.getConvergedReason()
        if reason < 0:
            name = next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)
            raise NumericalError(f"the solver {self.ksp.getOptionsPrefix()}ksp failed: {name}")


def use_python_preconditioner(ksp: Any, context: Any) -> None:
    """Precondition `ksp` by `context.apply(pc, load, solution)`.

    Python's collector cannot see through PETSc, so `context` must not lead back to `ksp`, or neither is ever freed.
    """
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(context)


def _each_row(apply: Any, rows: np.ndarray, source: Any, target: Any) -> np.ndarray:
    results = np.empty((len(rows), target.getLocalSize()))
    for row, result in zip(rows, results, strict=True):
        source.array_w[:] = row
        apply(source, target)
        result[:] = target.array_r
    return results
