"""A model that the tape cannot follow is refused, with the line to look at."""

import inspect
import sys

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx

import dirgnm

SENSORS = [0.3, 0.7, 1.0]


def bar(modulus, foundation):
    space = fd.FunctionSpace(modulus.function_space().mesh(), "CG", 1)
    p, w = fd.Function(space), fd.TestFunction(space)
    fd.solve((modulus * p.dx(0) * w.dx(0) + foundation * p * w - 1e9 * w) * dx == 0, p, fd.DirichletBC(space, 0, 1))
    return p


def by_float(modulus):
    foundation = fd.Constant(3 * float(modulus))  # here
    return bar(modulus, foundation)


def by_an_array(modulus):
    first = bar(modulus, fd.Constant(0))
    foundation = fd.Function(first.function_space())
    foundation.dat.data[:] = 1e10 * first.dat.data_ro  # here
    return bar(modulus, foundation)


def by_an_assembled_number(modulus):
    mean = fd.assemble((p := bar(modulus, fd.Constant(0))) * dx)  # here
    return p.assign(p - mean)


def by_the_returned_state(modulus):
    state = bar(modulus, fd.Constant(0))
    return fd.Function(state.function_space(), val=2 * state.dat.data_ro)  # here


def by_a_change_in_place(modulus):
    state = bar(modulus, fd.Constant(0))
    state.dat.data[:] **= 2  # here
    return state


def in_pascals():
    return fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(8), "R", 0), val=2e9)


def is_refused_with_its_line(simulate):
    lines, first = inspect.getsourcelines(simulate)
    (line,) = (first + index for index, text in enumerate(lines) if "# here" in text)
    with pytest.raises(dirgnm.InputError, match=rf"(leaves the tape in|Look at) \S*test_escapes.py, line {line} "):
        dirgnm.differentiate(simulate, in_pascals(), SENSORS)


FURTHER = [by_an_array, by_an_assembled_number, by_the_returned_state, by_a_change_in_place]


@pytest.mark.parametrize("simulate", [by_float, *(pytest.param(each, marks=pytest.mark.long) for each in FURTHER)])
def test_an_escape_is_refused_with_its_line(simulate):
    is_refused_with_its_line(simulate)


@pytest.mark.long
def test_it_is_so_on_every_rank(shell):
    shell.run(sys.executable, __file__, ranks=2)


def test_one_unknown_that_escapes_is_found_beside_another():
    def simulate(modulus, foundation):
        return bar(modulus, fd.Constant(1e7 * (1 + float(foundation))))

    modulus = in_pascals()
    with pytest.raises(dirgnm.InputError, match="u escapes the tape"):
        dirgnm.differentiate(simulate, [modulus, fd.Function(modulus.function_space(), val=20)], SENSORS)


def test_what_pyadjoint_cannot_record_is_named():
    def simulate(modulus):
        pair = fd.Function(fd.VectorFunctionSpace(modulus.function_space().mesh(), "CG", 1, dim=2))
        return bar(modulus, fd.Function(pair.function_space().sub(0).collapse()).assign(pair.sub(0)))

    with pytest.raises(
        dirgnm.InputError, match=r"cannot record \S*test_escapes.py, line \d+.* interpolate a component"
    ):
        dirgnm.differentiate(simulate, in_pascals(), SENSORS)


def test_a_model_that_goes_on_from_its_last_call_is_refused():
    foundation = fd.Constant(0)

    def simulate(modulus):
        return bar(modulus, foundation.assign(float(foundation) + 1e9))

    with pytest.raises(dirgnm.InputError, match=r"simulate\(\) gives other states for the same u"):
        dirgnm.differentiate(simulate, in_pascals(), SENSORS)


def test_a_python_variable_that_changes_later_is_refused():
    foundation = 1e9
    operator = dirgnm.differentiate(lambda modulus: bar(modulus, fd.Constant(foundation)), in_pascals(), SENSORS)
    foundation = 5e9
    with pytest.raises(dirgnm.InputError, match="hold that in a Constant"):
        operator.evaluate(np.array([3e9]))


def an_error_of_one_rank_reaches_all():
    start, failures = in_pascals(), [fd.ConvergenceError]

    def simulate(modulus):
        state, value = bar(modulus, fd.Constant(0)), float(modulus)
        if value > 5e9 and start.comm.rank == 1:
            raise failures[0]("on one rank")
        return state

    operator = dirgnm.differentiate(simulate, start, SENSORS, derivatives="tape")
    with pytest.raises(dirgnm.NumericalError, match="on one rank"):
        operator.evaluate(3 * operator.unknowns.start)
    failures[0] = IndexError
    with pytest.raises(IndexError, match="on one rank"):
        dirgnm.differentiate(simulate, start.assign(6e9), SENSORS)


if __name__ == "__main__":
    an_error_of_one_rank_reaches_all()
    is_refused_with_its_line(by_float)
    is_refused_with_its_line(by_an_array)
