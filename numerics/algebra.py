"""PETSc matrices and solvers that act on NumPy rows: each row is this rank's part of one field."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from dirgnm.errors import InputError, NumericalError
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
NOT_DEFINITE = 81  # PETSc's error code for a failed Cholesky factorisation
ITERATIVE_RTOL = 1e-9
GAMG = {"ksp_max_it": 500, "pc_gamg_reuse_interpolation": True}
REFINED, MOST_REFINEMENTS = 1e-8, 6  # the relative error that CG with old factors must reach, and by when


def event(name: str) -> Any:
    """A decorator that makes a function a line of `-log_view`."""
    return PETSc.Log.EventDecorator(f"dirgnm{name}")


def ensure_clean_exit(comm: Any) -> None:
    """PETSc collects garbage at exit only on ranks that still have an object on `comm`, and waits for the rest.

    Python frees objects in another order on each rank, so one is kept for good.
    """
    PETSc.Vec().create(comm).incRef()
    PETSc.garbage_cleanup(comm)


def solver_options(
    space: Any, symmetric: bool, method: str, prefix: str = "pde_", sources: int = 1, observed: float = np.inf
) -> dict[str, Any]:
    """PETSc options for an elliptic matrix on `space`: direct when small, multigrid when large.

    The user's options under `prefix` come on top.
    """
    given, dimension = PETSc.Options(prefix).getAll(), space.mesh().unique().geometric_dimension
    if "pc_type" in given:
        method = "direct" if given["pc_type"] in ("lu", "cholesky") else "iterative"
    elif method == "auto":
        limits = DIRECT_LIMIT if space.comm.size <= FEW_RANKS else DIRECT_LIMIT_ON_MANY
        if sources * observed < FEW_OBSERVED:
            limits = limits | DIRECT_LIMIT_FOR_FEW
        size = space.dim() / min(sources, MANY_SOURCES)
        method = "direct" if size <= limits.get(dimension, np.inf) else "iterative"
    if method == "iterative":
        ours = {"ksp_type": "cg" if symmetric else "gmres", "ksp_rtol": ITERATIVE_RTOL, "pc_type": "gamg"}
        return {**ours, **(GAMG if given.get("pc_type", "gamg") == "gamg" else {}), **given}
    factorisation = given.get("pc_type", "cholesky" if symmetric else "lu")
    ours = {"ksp_type": "preonly", "pc_type": factorisation, "pc_factor_mat_solver_type": "mumps"}
    if space.comm.size == 1 and factorisation == "cholesky" and "pc_factor_mat_solver_type" not in given:
        ours |= _serial_cholesky(space.dim(), dimension)
    if factorisation == "cholesky" and dimension == 3:
        ours |= SUPERNODES_IN_3D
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
    """Where the user gave options for `prefix`, an error of PETSc's is put down to them."""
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


class SparseMatrix:
    """Its work vectors live as long as it does: ranks that collect PETSc objects in different orders hang."""

    def __init__(self, mat: Any) -> None:
        self.mat = mat
        self._right, self._left = mat.createVecs()

    def times(self, rows: np.ndarray) -> np.ndarray:
        return _each_row(self.mat.mult, rows, self._right, self._left)

    def transposed_times(self, rows: np.ndarray) -> np.ndarray:
        return _each_row(self.mat.multTranspose, rows, self._left, self._right)


class LinearSolver(SparseMatrix):
    """Solves with a matrix whose values may change; PETSc factors it again when they have."""

    def __init__(self, mat: Any, prefix: str, options: Mapping[str, Any], at_once: int = FEW_AT_ONCE) -> None:
        super().__init__(mat)
        self._at_once = at_once
        self.ksp = PETSc.KSP().create(mat.comm)
        self.ksp.setOperators(mat)
        self._parts = None
        # MUMPS factors well, but its solves take ten times as long. PETSc's own take twice as long for many loads.
        wanted = mat.comm.size > 1 or at_once > FEW_AT_ONCE or mat.getSize()[0] >= FEW_UNKNOWNS
        if wanted and options["pc_type"] == "cholesky" and not PETSc.Options(prefix).getAll():
            switch = options.get("mat_cholmod_supernodal_switch", WORTH_SUPERNODES)
            self._parts = substructures_of(mat, switch)
        if self._parts:
            self.ksp.getPC().setType("python")
            self.ksp.getPC().setPythonContext(self._parts)
        self._refused_state = None
        with self._factoring():
            configure(self.ksp, prefix, {"ksp_type": "preonly"} if self._parts else options)
        self.direct = self.ksp.getType() == "preonly"
        self.solves = self.iterations = 0
        self._refiner: Any = None

    @property
    def indefinite(self) -> bool:
        """Whether the last factorisation has failed, on any rank."""
        if self._parts:
            return self._parts.failed
        return bool(self.mat.comm.tompi4py().allreduce(self.ksp.getPC().getFailedReason()))

    def solve(self, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
        self.solves += len(rows)
        if parts := self._parts:
            self.ksp.getPC().setUp()
            if parts.failed:
                raise self._unfactored()
            solved = [parts.solve(rows[i : i + self._at_once]) for i in range(0, len(rows), self._at_once)]
            return solved[0] if len(solved) == 1 else np.concatenate(solved)
        if self.direct and len(rows) > 2 and not transposed:
            blocks = range(0, len(rows), self._at_once)
            return np.concatenate([self._solve_block(rows[i : i + self._at_once]) for i in blocks])

        def solve_one(load: Any, solution: Any) -> None:
            with self._factoring():
                (self.ksp.solveTranspose if transposed else self.ksp.solve)(load, solution)
            self._check()

        return _each_row(solve_one, rows, self._left, self._right)

    def refine(self, near: Any, loads: np.ndarray, guesses: np.ndarray) -> np.ndarray | None:
        """Solve with a matrix `near` the one factored last, by CG with those factors. None if it is not near."""
        if self._refiner is None:
            self._refiner = PETSc.KSP().create(self.mat.comm)
            self._refiner.setOperators(near)
            self._refiner.getPC().setType("python")
            self._refiner.getPC().setPythonContext(_OldFactors(self.ksp.getPC()))
            limits = {"ksp_rtol": 0, "ksp_max_it": MOST_REFINEMENTS, "ksp_initial_guess_nonzero": True}
            configure(self._refiner, "near_", {"ksp_type": "cg", "ksp_norm_type": "preconditioned", **limits})
        solutions = np.empty(loads.shape)
        for load, guess, solution in zip(loads, guesses, solutions, strict=True):
            self._left.array_w[:], self._right.array_w[:] = load, guess
            self._refiner.setTolerances(atol=REFINED * self._right.norm())
            self.ksp.getPC().setReusePreconditioner(True)
            self._refiner.solve(self._left, self._right)
            if self._refiner.getConvergedReason() < 0:
                return None
            solution[:] = self._right.array_r
        return solutions

    def renew(self) -> None:
        """After `refine`, let the factors follow the matrix again."""
        self.ksp.getPC().setReusePreconditioner(False)

    def _solve_block(self, rows: np.ndarray) -> np.ndarray:
        solutions = np.empty(rows.shape)
        sizes = (self._left.getSizes(), (None, len(rows)))
        dense = [
            PETSc.Mat().createDense(sizes, array=values.ravel(), comm=self.mat.comm)
            for values in (np.ascontiguousarray(rows), solutions)
        ]
        try:
            with self._factoring():
                self.ksp.matSolve(*dense)
        finally:
            for matrix in dense:
                matrix.destroy()
        self._check()
        return solutions

    @contextmanager
    def _factoring(self) -> Iterator[None]:
        """CHOLMOD raises where the other solvers report. It does so once, and would then use the broken factors."""
        if self._refused_state == self.mat.stateGet():
            raise self._unfactored()
        try:
            yield
        except PETSc.Error as error:
            if error.ierr != NOT_DEFINITE:
                raise
            self._refused_state = self.mat.stateGet()
            raise self._unfactored() from error

    def _unfactored(self) -> NumericalError:
        return NumericalError(f"the solver {self.ksp.getOptionsPrefix()}ksp could not factor its matrix")

    def _check(self) -> None:
        self.iterations += self.ksp.getIterationNumber()
        reason = self.ksp.getConvergedReason()
        if reason < 0:
            raise NumericalError(f"the solver {self.ksp.getOptionsPrefix()}ksp failed: {reason_name(reason)}")


class _OldFactors:
    def __init__(self, pc: Any) -> None:
        self._pc = pc

    def apply(self, _: Any, load: Any, solution: Any) -> None:
        self._pc.apply(load, solution)


def reason_name(reason: int) -> str:
    return next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)


def _each_row(apply: Any, rows: np.ndarray, source: Any, target: Any) -> np.ndarray:
    results = np.empty((len(rows), target.getLocalSize()))
    for row, result in zip(rows, results, strict=True):
        source.array_w[:] = row
        apply(source, target)
        result[:] = target.array_r
    return results
