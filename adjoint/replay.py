"""A tape that mends what Firedrake's blocks forget: the values of Constants, quadrature rules and null spaces."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import firedrake as fd
import firedrake.adjoint  # lets the tape record numbers, such as an assembled functional
import numpy as np
import pyadjoint
import scipy.sparse as sparse
import ufl
from firedrake.adjoint_utils.blocks import GenericSolveBlock
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_integral_scaling import apply_integral_scaling
from ufl.algorithms.compute_form_data import attach_estimated_degrees

from dirgnm.numerics.dofs import constant_values, own_values, set_constant


class FaithfulTape(pyadjoint.Tape):
    """A tape whose derivatives see each block as it ran.

    `fix_quadrature` makes derivatives use the quadrature of their solve. `boundaries` keeps each solve's Dirichlet
    values.
    """

    def __init__(self, fix_quadrature: bool, boundaries: bool) -> None:
        super().__init__()
        self._fix_quadrature, self._boundaries = fix_quadrature, boundaries
        self.boundary_values: dict[Any, Any] = {}  # that each solve saw, as a sparse row
        self._constants: dict[Any, dict[Any, np.ndarray]] = {}

    def add_block(self, block: Any) -> int:
        """Record a block, with the present values of its Constants."""
        forms = [getattr(block, name, None) for name in ("lhs", "rhs", "form", "expr")]
        used = {c for form in forms if isinstance(form, (ufl.BaseForm, ufl.core.expr.Expr)) for c in constants_of(form)}
        self._constants[block] = {constant: constant_values(constant) for constant in used}
        if self._fix_quadrature and isinstance(block, GenericSolveBlock):
            _keep_quadrature(block)
        if self._boundaries and isinstance(block, GenericSolveBlock):
            boundary = boundary_function(block.function_space, block.bcs)
            self.boundary_values[block] = sparse.csr_array(own_values(boundary)[None])
        if has_null_space(block):
            _keep_null_spaces(block)
        return super().add_block(block)

    def constants(self, block: Any) -> dict[Any, np.ndarray]:
        """The block's Constants, with the values that it saw."""
        return self._constants[block]

    def outdated(self, block: Any) -> dict[Any, np.ndarray]:
        """The block's Constants that have changed since it ran, with the values that it saw."""
        return {c: seen for c, seen in self._constants[block].items() if not np.array_equal(seen, constant_values(c))}

    def evaluate_tlm(self) -> None:
        """Run the tangent linear model, with each block's own Constants."""
        for block in self.get_blocks():
            with _constants_set_to(self.outdated(block)):
                block.evaluate_tlm()

    def evaluate_adj(self, markings: bool = False) -> None:
        """Run the adjoint model, with each block's own Constants."""
        for block in reversed(self.get_blocks()):
            with _constants_set_to(self.outdated(block)):
                block.evaluate_adj(markings=markings)


@contextmanager
def assigning_plain_numbers() -> Iterator[None]:
    """In this block, assigning an int or a tuple to a Constant is not recorded. Firedrake would fail on it."""
    recorded = fd.Constant.assign

    def assign(constant: Any, value: Any, **options: Any) -> Any:
        return recorded(constant, value, **({} if isinstance(value, pyadjoint.OverloadedType) else {"annotate": False}))

    fd.Constant.assign = assign
    try:
        yield
    finally:
        fd.Constant.assign = recorded


def has_null_space(block: Any) -> bool:
    """Whether a block is a solve that was given a null space."""
    return isinstance(block, GenericSolveBlock) and block.forward_kwargs.get("nullspace") is not None


def constants_of(expression: Any) -> list[Any]:
    """The Constants of a form or expression, in the order in which they were made."""
    return sorted(extract_type(expression, fd.Constant), key=fd.Constant.count)


def boundary_function(space: Any, bcs: Any) -> Any:
    """A Function with the values of the Dirichlet conditions among `bcs`, and zero elsewhere. It is not recorded."""
    with pyadjoint.stop_annotating():
        boundary = fd.Function(space)
        for bc in (bc for bc in bcs if isinstance(bc, fd.DirichletBC)):
            bc.apply(boundary)
    return boundary


def _keep_quadrature(block: Any) -> None:
    """Write the degrees that the solve used into its forms. A derivative, or a part, would get its own estimate."""
    forms = [block.lhs, block.rhs] if block.linear else [block.lhs]
    if not all(isinstance(form, ufl.Form) for form in forms):
        return
    stated = (block.adj_kwargs.pop("form_compiler_parameters", None) or {}).get("quadrature_degree")

    def kind(integral: Any) -> tuple[str, str] | None:
        chosen = {"quadrature_degree", "quadrature_rule"} & set(integral.metadata())
        return None if chosen else (integral.integral_type(), str(integral.subdomain_id()))

    degrees: dict[Any, Any] = {}
    for integral in (each for form in forms for each in form.integrals() if kind(each)):
        alone = expand_derivatives(ufl.Form([integral]))
        for estimated in apply_integral_scaling(attach_estimated_degrees(alone)).integrals():
            degree = int(np.max(estimated.metadata()["estimated_polynomial_degree"]))
            degrees[kind(integral)] = max(degree, degrees.get(kind(integral), 0)) if stated is None else stated

    def fixed(integral: Any) -> Any:
        degree = {"quadrature_degree": degrees[kind(integral)]} if kind(integral) in degrees else {}
        return integral.reconstruct(metadata=integral.metadata() | degree)

    for name, form in zip(("lhs", "rhs"), forms, strict=False):
        setattr(block, name, ufl.Form([fixed(integral) for integral in form.integrals()]))


def _keep_null_spaces(block: Any) -> None:
    """Firedrake's tangent solves without them, and its adjoint does not exchange the two."""
    given = block.forward_kwargs
    right, options = given["nullspace"], {"solver_parameters": given.get("solver_parameters") or {}}
    left = given.get("transpose_nullspace") or right
    block._assembled_solve = partial(block._assembled_solve, nullspace=right, transpose_nullspace=left, **options)
    block.adj_kwargs = {"nullspace": left, "transpose_nullspace": right, **options}
    block.prepare_evaluate_adj = partial(GenericSolveBlock.prepare_evaluate_adj, block)


@contextmanager
def _constants_set_to(values: dict[Any, np.ndarray]) -> Iterator[None]:
    present = {constant: constant_values(constant) for constant in values}
    try:
        for constant, value in values.items():
            set_constant(constant, value)
        yield
    finally:
        for constant, value in present.items():
            set_constant(constant, value)
