import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dirgnm.case.expression import PRIMITIVES, Expression
from dirgnm.errors import InputError

POINTS = np.array([[0.25, 0.5], [0.75, -1.0]])
SCALARS = {
    **{name: lambda a, b, name=name: float(getattr(operator, name)(a, b)) for name in PRIMITIVES[:6]},
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "atan2")},
    **{"where": lambda c, a, b: {1.0: a, 0.0: b}[c], "min": min, "max": max, "abs": abs},
}
fuzz = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3", [3, 3]),
        ("1 + 2*x^2", [1.125, 2.125]),
        ("-x**2 / 2", [-0.03125, -0.28125]),
        ("2^3^2 + y^-1", [514, 511]),
        ("0 < x <= 0.5", [1, 0]),
        ("x > 0.2 & y > 0", [1, 0]),
        ("(x > 0.5) | (y > 0.9)", [0, 1]),
        ("not x == 0.25 or y != y", [0, 1]),
        ("(x > 0) + (y > 0) - (x >= 0.75)", [2, 0]),
        ("x and y", [1, 1]),
        ("5 if y else 7", [5, 5]),
        ("conditional(y > 0, 5, where(1 > 2, 0, x))", [5, 0.75]),
        ("min(x, y, 0.3) + max(x, y)", [0.75, -0.25]),
        ("hypot(x, y) - sqrt(x*x + y*y) + abs(y)", [0.5, 1]),
        ("ln(exp(x)) + log(e) + cos(pi) + sin(0*x) + tan(0*x) + tanh(0*x)", [0.25, 0.75]),
        ("atan2(x, x)", [math.pi / 4] * 2),
        ("x +  # the slope\n 1", [1.25, 1.75]),
    ],
)
def test_values_agree_in_both_algebras(text, expected):
    expression = Expression(text)
    assert expression.evaluate(POINTS) == pytest.approx(expected)
    assert [expression.build(SCALARS, {"x": x, "y": y}) for x, y in POINTS] == pytest.approx(expected)


def test_an_algebra_needs_only_the_primitives():
    assert set(SCALARS) == set(PRIMITIVES)


def test_variables_are_those_used():
    assert Expression("z + pi*x").variables == ("x", "z")
    assert Expression("2*t", variables=("t",)).evaluate(np.array([[3.0]])) == [6]


@pytest.mark.parametrize(("text", "expected"), [("log(y) if y > 0 else 9", 9), ("y > 0 and log(y) < 0", 0)])
def test_a_branch_not_taken_may_be_undefined(text, expected):
    assert Expression(text).evaluate(POINTS)[1] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("2x", r"2\*x"),
        ("1,5", "comma"),
        ("w + 1", "w is not one of the names"),
        ("open('f')", "open is not one of the functions"),
        ("x.real", "not allowed"),
        ("[x][0]", "not allowed"),
        ("'a'", "not allowed"),
        ("1j", "not allowed"),
        ("sin(x, y)", "takes 1"),
        ("min(x)", "2 or more"),
        ("9**9**9", "limit of 1000"),
        ("1e999", "too large"),
        ("(-8)^0.5", "not finite"),
        ("x/(1 - 1)", "divides by zero"),
        ("log(y)", r"not finite at \(0.75, -1\)"),
        ("sqrt(y) > 0", "not finite"),
        ("x + z", "uses z"),
        pytest.param("(" * 500 + "x" + ")" * 500, "nested", id="brackets"),
        pytest.param("-" * 5000 + "x", "nested", id="signs"),
        pytest.param("x+" * 6000 + "x", "limit is 10000", id="length"),
    ],
)
def test_mistakes_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Expression(text).evaluate(POINTS)


def test_nested_chains_take_linear_time():
    assert Expression("(0 < " * 90 + "y" + " < 2)" * 90).evaluate(POINTS).tolist() == [1, 0]


TOKENS = [
    *"xyz()+-*/^<>&|,.19 ~\0é",
    "**",
    "==",
    " if ",
    " else ",
    " not ",
    "min(",
    "exp(",
    "where(",
    "1e308",
]


@fuzz
@given(st.lists(st.sampled_from(TOKENS), max_size=10).map("".join))
def test_any_text_gives_finite_values_or_an_input_error(text):
    try:
        values = Expression(text).evaluate(POINTS)
    except InputError as error:
        assert str(error).startswith("Expression")
    else:
        assert values.shape == (2,) and np.isfinite(values).all()
