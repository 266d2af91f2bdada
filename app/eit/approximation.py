"""Samples of the model's own error: from its mesh, and from electrodes that are not where it has them."""

from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.backends import operator_of
from dirgnm.eit.instrument import Instrument
from dirgnm.eit.layout import Layout
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.problem.problem import ERROR_STREAM, Problem

REFINEMENT = 1.5
EDGE = 0.02  # of a sample's inclusions, as a share of the body's size: about what a mesh can show


def error_rows(
    problem: Problem, layout: Layout, instrument: Instrument, misplacement: float, differences: bool
) -> np.ndarray:
    """Return rows whose squares sum to the second moment of the model's own error in a frame.

    With `differences`, the error is the part that remains once a reference is subtracted.
    """
    case, domain = problem.case, problem.build_domain(REFINEMENT)
    space = fd.FunctionSpace(domain.mesh, problem.space.ufl_element())
    nodes = node_coordinates(space)
    operator: Any = operator_of(problem.build_model(domain), fd.Function(space), "auto", case.solver.linear)
    finer = Instrument(operator, case, layout, instrument.stated_background)
    finer.values = instrument.values
    uniform, errors = instrument.frame(), []
    for sample in range(case.calibration.samples):
        random = np.random.default_rng((ERROR_STREAM, sample))
        shift = finer.values.get("shift")
        moved = {} if shift is None else {"shift": shift + misplacement * random.standard_normal(len(shift))}
        error = finer.frame(_body(problem, nodes, sample), **moved)
        error -= instrument.frame(_body(problem, problem.nodes, sample))
        errors.append(error - (finer.frame(None, **moved) - uniform) if differences else error)
    instrument.frame()
    return np.array(errors) / np.sqrt(len(errors))


def _body(problem: Problem, nodes: np.ndarray, sample: int) -> np.ndarray:
    """Two round inclusions, with the prior's contrasts."""
    prior, random = problem.case.prior, np.random.default_rng((ERROR_STREAM, sample, 1))
    contrasts = prior.materials or (-np.sqrt(prior.variance), np.sqrt(prior.variance))
    lower, upper = problem.bounds
    size, body = float(np.max(upper - lower)), np.zeros(len(nodes))
    for _ in range(2):
        centre = lower + (upper - lower) * random.uniform(0.25, 0.75, len(lower))
        depth = random.uniform(0.05, 0.13) - np.linalg.norm(nodes - centre, axis=1) / size
        body += (random.choice(contrasts) - body) * (1 + np.tanh(depth / EDGE)) / 2
    return body
