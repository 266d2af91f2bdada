"""A tape that mends Firedrake's blocks: it keeps what they forget, and corrects their derivatives."""

from collections.abc import Collection, Iterator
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

from dirgnm.numerics.dofs import constant_values, own_values, set_constant, set_values


class FaithfulTape(pyadjoint.Tape):
    """A tape whose derivatives see each block as it ran.

    That of a user's model is `thorough`: its derivatives use the quadrature of their solve, and it keeps each solve's
    Dirichlet values. Blocks that are `adopted` from another tape have run earlier, so those are the stored ones.
    """

    def __init__(self, thorough: bool, adopted: bool = False) -> None:
        super().__init__()
        self._thorough, self._adopted = thorough, adopted
        self._boundaries: dict[Any, Any] = {}  # as sparse rows
        self._constants: dict[Any, dict[Any, np.ndarray]] = {}
        self.first_values: dict[Any, np.ndarray | None] = {}  # of each Constant; None if it was assigned before a read

    def add_block(self, block: Any) -> int:
        """Record a block, with the present values of its Constants."""
        used = {constant for expression in expressions_of(block) for constant in constants_of(expression)}
        self._constants[block] = {constant: constant_values(constant) for constant in used}
        for constant, values in self._constants[block].items():
            self.first_values.setdefault(constant, values)
        if isinstance(block, GenericSolveBlock):
            if self._thorough:
                _keep_quadrature(block)
                boundary = boundary_function(block.function_space, block._recover_bcs() if self._adopted else block.bcs)
                self._boundaries[block] = sparse.csr_array(own_values(boundary)[None])
            if has_null_space(block):
                _keep_null_spaces(block)
            _correct_adjoint(block)
        return super().add_block(block)

    def constants(self, block: Any) -> dict[Any, np.ndarray]:
        """The block's Constants, with the values that it saw."""
        return self._constants[block]

    def boundary_values(self, block: Any) -> np.ndarray:
        """This rank's values of the function that is zero except for the Dirichlet values which a solve saw."""
        return self._boundaries[block].toarray()[0]

    def evaluate_tlm(self) -> None:
        """Run the tangent linear model, with each block's own Constants."""
        for block in self.get_blocks():
            with set_to(self._constants[block].items()):
                block.evaluate_tlm()
            for variable in block.get_outputs():  # the assignment of a number hands its change on as a number
                if isinstance(variable.output, fd.Function) and isinstance(variable.tlm_value, float):
                    variable.tlm_value = fd.Function(variable.output.function_space()).assign(variable.tlm_value)

    def evaluate_adj(self, markings: bool = False) -> None:
        """Run the adjoint model, with each block's own Constants."""
        for block in reversed(self.get_blocks()):
            with set_to(self._constants[block].items()):
                block.evaluate_adj(markings=markings)


def expressions_of(block: Any) -> list[Any]:
    """A block's forms and expressions, with those of its Dirichlet values."""
    found = [getattr(block, name, None) for name in ("lhs", "rhs", "form", "expr")]
    found += [getattr(bc, "_original_arg", None) for bc in getattr(block, "bcs", ())]
    if not any(each is not None for each in found):  # the assignment of a lone Constant
        found = [variable.output for variable in block.get_dependencies() if isinstance(variable.output, fd.Constant)]
    return [each for each in found if isinstance(each, (ufl.BaseForm, ufl.core.expr.Expr))]


def has_null_space(block: Any) -> bool:
    """Whether a solve was given a null space."""
    return block.forward_kwargs.get("nullspace") is not None


def constants_of(expression: Any) -> list[Any]:
    """The Constants of a form or expression, in the order in which they were made."""
    return sorted(extract_type(expression, fd.Constant), key=fd.Constant.count)


def split_off_loads(form: Any) -> tuple[Any, list[tuple[Any, Any]]]:
    """A linear form without its Cofunctions, and those with their weights."""
    if isinstance(form, fd.Cofunction):
        return 0, [(form, 1)]
    if not isinstance(form, ufl.FormSum):
        return form, []
    terms = list(zip(form.components(), form.weights(), strict=True))
    rest = sum(term if weight == 1 else weight * term for term, weight in terms if not isinstance(term, fd.Cofunction))
    return rest, [(term, weight) for term, weight in terms if isinstance(term, fd.Cofunction)]


@pyadjoint.no_annotations
def boundary_function(space: Any, bcs: Any) -> Any:
    """A Function with the values of the Dirichlet conditions among `bcs`, and zero elsewhere. It is not recorded."""
    boundary = fd.Function(space)
    for bc in (bc for bc in bcs if isinstance(bc, fd.DirichletBC)):
        bc.apply(boundary)
    return boundary


def values_of(source: Any) -> np.ndarray:
    """Those of a Constant, or this rank's own of a Function or a Cofunction."""
    return constant_values(source) if isinstance(source, fd.Constant) else own_values(source)


@contextmanager
def set_to(pairs: Collection[tuple[Any, np.ndarray]]) -> Iterator[None]:
    """In this block, each Constant or field has the values that it is paired with."""

    def write(given: Collection[tuple[Any, np.ndarray]]) -> None:
        for target, values in given:
            (set_constant if isinstance(target, fd.Constant) else set_values)(target, values)

    present = [(target, values_of(target)) for target, _ in pairs]
    try:
        write(pairs)
        yield
    finally:
        write(present)


def _keep_quadrature(block: Any) -> None:
    """Write the degrees that the solve used into its forms. A derivative, or a part, would get its own estimate."""
    sides = {name: split_off_loads(getattr(block, name)) for name in ("lhs", "rhs")}
    forms = {name: form for name, (form, _) in sides.items() if isinstance(form, ufl.Form)}
    block.adj_kwargs = dict(block.adj_kwargs)
    stated = (block.adj_kwargs.pop("form_compiler_parameters", None) or {}).get("quadrature_degree")

    def kind(integral: Any) -> tuple[str, str] | None:
        chosen = {"quadrature_degree", "quadrature_rule"} & set(integral.metadata())
        return None if chosen else (integral.integral_type(), str(integral.subdomain_id()))

    degrees: dict[Any, Any] = {}
    for integral in (each for form in forms.values() for each in form.integrals() if kind(each)):
        alone = expand_derivatives(ufl.Form([integral]))
        for estimated in apply_integral_scaling(attach_estimated_degrees(alone)).integrals():
            degree = int(np.max(estimated.metadata()["estimated_polynomial_degree"]))
            degrees[kind(integral)] = max(degree, degrees.get(kind(integral), 0)) if stated is None else stated

    def fixed(integral: Any) -> Any:
        degree = {"quadrature_degree": degrees[kind(integral)]} if kind(integral) in degrees else {}
        return integral.reconstruct(metadata=integral.metadata() | degree)

    for name, form in forms.items() if degrees else ():
        form, loads = ufl.Form([fixed(integral) for integral in form.integrals()]), sides[name][1]
        setattr(block, name, ufl.FormSum((form, 1), *loads) if loads else form)


def _keep_null_spaces(block: Any) -> None:
    """Firedrake's tangent solves without them, and its adjoint does not exchange the two."""
    given = block.forward_kwargs
    right, options = given["nullspace"], {"solver_parameters": given.get("solver_parameters") or {}}
    left = given.get("transpose_nullspace") or right
    block._assembled_solve = partial(block._assembled_solve, nullspace=right, transpose_nullspace=left, **options)
    block.adj_kwargs = {"nullspace": left, "transpose_nullspace": right, **options}
    block.prepare_evaluate_adj = partial(GenericSolveBlock.prepare_evaluate_adj, block)


def _correct_adjoint(block: Any) -> None:
    """Firedrake forgets a transpose beside a Cofunction, and that a later Dirichlet condition overrides an earlier."""
    component = block.evaluate_adj_component

    def corrected(inputs: Any, adj_inputs: Any, variable: Any, index: int, prepared: Any = None) -> Any:
        form, loads = split_off_loads(prepared["form"])
        if isinstance(variable.output, fd.Cofunction):
            weight = sum(float(weight) for load, weight in loads if load is variable.saved_output)
            return fd.Function(block.function_space).assign(-weight * prepared["adj_sol"])
        if isinstance(variable.output, fd.DirichletBC):
            prepared = prepared | {"adj_sol_bdy": prepared["adj_sol_bdy"].copy(deepcopy=True)}
            for later in block.bcs[block.bcs.index(variable.output) + 1 :]:
                later.zero(prepared["adj_sol_bdy"])
        return component(inputs, adj_inputs, variable, index, prepared | {"form": form})

    block.evaluate_adj_component = corrected
