"""Formulas in a case file. Python's parser reads them; only the operations listed here ever run."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from dirgnm.errors import InputError

MAX_LENGTH = 10_000
MAX_DEPTH = 200
MAX_EXPONENT = 1000


def _indicator(compare: Callable) -> Callable:
    # NaN passes through, so that a comparison cannot hide the root of a negative number.
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_OPERATORS = {name: getattr(operator, name) for name in (*_ARITHMETIC.values(), "neg")}
_UNARY = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh")
_NUMPY: dict[str, Callable] = {
    **{name: _indicator(getattr(operator, name)) for name in _COMPARISONS.values()},
    "where": lambda condition, a, b: np.where(np.isnan(condition), np.nan, np.where(condition, a, b)),
    "min": np.minimum,
    "max": np.maximum,
    "atan2": np.arctan2,
    **{name: getattr(np, name) for name in _UNARY},
}
PRIMITIVES = tuple(_NUMPY)
"""What an algebra supplies. Comparisons return 0 or 1, "where" takes 0 or 1 first, min and max take two."""

_CONSTANTS = {"pi": math.pi, "e": math.e}
_ALIASES = {"ln": "log", "conditional": "where", "arctan2": "atan2"}
# None stands for two or more.
_ARITY = {**dict.fromkeys(_UNARY, 1), "atan2": 2, "where": 3, "min": None, "max": None, "hypot": None}

# A number, a variable's name, or the index of an earlier step.
Operand = float | str | int


class Expression:
    """A checked formula, held as a list of steps with its constant parts already worked out."""

    def __init__(self, text: str, variables: Sequence[str] = ("x", "y", "z")) -> None:
        self.text = text
        self._allowed = tuple(variables)
        self._used: set[str] = set()
        self._steps: list[tuple[str, tuple[Operand, ...]]] = []
        self._result = self._compile(self._parse(), depth=0)
        self.variables = tuple(name for name in self._allowed if name in self._used)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def build(self, functions: Mapping[str, Callable], variables: Mapping[str, Any]) -> Any:
        """The formula in another algebra, which supplies `PRIMITIVES`. A constant formula gives a float."""
        for name in self.variables:
            if name not in variables:
                raise self._error(f"it uses {name}, but only {', '.join(variables)} exist here")
        values: list[Any] = []

        def value(operand: Operand) -> Any:
            if isinstance(operand, str):
                return variables[operand]
            return values[operand] if isinstance(operand, int) else operand

        for name, operands in self._steps:
            arguments = [value(operand) for operand in operands]
            if name == "pow" and isinstance(operands[1], float) and operands[1].is_integer():
                arguments[1] = int(operands[1])  # Symbolic algebras then see a polynomial.
            values.append((_OPERATORS.get(name) or functions[name])(*arguments))
        return value(self._result)

    def evaluate(self, points: np.ndarray, **numbers: float) -> np.ndarray:
        """The values at `points`, whose columns are the first variables in order. `numbers` are further ones."""
        points = np.asarray(points, dtype=float)
        with np.errstate(all="ignore"):
            result = self.build(
                _NUMPY,
                dict(zip(self._allowed, points.T, strict=False))
                | {name: np.float64(each) for name, each in numbers.items()},
            )
        values = np.array(np.broadcast_to(result, len(points)), dtype=float)
        if not np.isfinite(values).all():
            point = ", ".join(f"{coordinate:g}" for coordinate in points[~np.isfinite(values)][0])
            raise self._error(f"it is not finite at ({point})")
        return values

    def _error(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"Expression {shown!r}: {cause}.")

    def _parse(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            raise self._error(f"it has {len(self.text)} characters, and the limit is {MAX_LENGTH}")
        # Respelled before parsing, since Python gives ^, & and | a precedence that no formula means.
        source = re.sub("#.*", "", self.text).replace("^", "**").replace("−", "-").replace("π", "pi")
        source = " ".join(re.sub(r"\|\|?", " or ", re.sub("&&?", " and ", source)).split())
        if not source:
            raise self._error("it is empty")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(source, mode="eval").body
        except SyntaxError as error:
            if "too many nested" in error.msg:
                raise self._error(f"it is nested more than {MAX_DEPTH} deep") from None
            hint = "; write products with *, as in 2*x" if "decimal literal" in error.msg else ""
            raise self._error(f"it cannot be parsed ({error.msg}){hint}") from None
        except (RecursionError, MemoryError):
            raise self._error(f"it is nested more than {MAX_DEPTH} deep") from None
        except ValueError as error:
            raise self._error(f"it cannot be parsed ({error})") from None

    def _compile(self, node: ast.expr, depth: int) -> Operand:
        if depth > MAX_DEPTH:
            raise self._error(f"it is nested more than {MAX_DEPTH} deep")

        def below(*children: ast.expr) -> list[Operand]:
            return [self._compile(child, depth + 1) for child in children]

        match node:
            case ast.Constant(value=int() | float() as number):
                if abs(number) > 1.7e308:
                    raise self._error("a number in it is too large")
                return float(number)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.UAdd()):
                return below(node.operand)[0]
            case ast.UnaryOp(op=ast.USub()):
                return self._step("neg", *below(node.operand))
            case ast.UnaryOp():
                return self._step("eq", *below(node.operand), 0.0)
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return self._step(_ARITHMETIC[type(op)], *below(node.left, node.right))
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                pairs = zip(ops, pairwise(below(node.left, *node.comparators)), strict=True)
                return reduce(self._both, [self._step(_COMPARISONS[type(op)], *pair) for op, pair in pairs])
            case ast.BoolOp(op=op):
                truths = [self._step("ne", value, 0.0) for value in below(*node.values)]
                return reduce(self._both if isinstance(op, ast.And) else self._either, truths)
            case ast.IfExp():
                return self._call("where", below(node.test, node.body, node.orelse))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if _ALIASES.get(name, name) not in _ARITY:
                    raise self._error(f"{name} is not one of the functions {', '.join([*_ARITY, *_ALIASES])}")
                return self._call(_ALIASES.get(name, name), below(*node.args))
            case ast.Tuple():
                raise self._error("it has a comma outside a function call; write decimals with a point")
        part = "a part of it" if len(self.text) > 200 else repr(ast.unparse(node))
        raise self._error(f"{part} is not allowed; use numbers, + - * / ^, comparisons and plain functions")

    def _name(self, name: str) -> Operand:
        if name in self._allowed:
            self._used.add(name)
            return name
        if name not in _CONSTANTS:
            raise self._error(f"{name} is not one of the names {', '.join([*self._allowed, *_CONSTANTS])}")
        return _CONSTANTS[name]

    def _call(self, name: str, arguments: list[Operand]) -> Operand:
        arity = _ARITY[name]
        if len(arguments) != (arity or max(2, len(arguments))):
            raise self._error(f"{name} takes {arity or '2 or more'} argument(s), not {len(arguments)}")
        if name == "where":
            return self._step(name, self._step("ne", arguments[0], 0.0), *arguments[1:])
        if name == "hypot":
            squares = [self._step("pow", argument, 2.0) for argument in arguments]
            return self._step("sqrt", reduce(lambda a, b: self._step("add", a, b), squares))
        if arity is None:
            return reduce(lambda a, b: self._step(name, a, b), arguments)
        return self._step(name, *arguments)

    def _both(self, a: Operand, b: Operand) -> Operand:
        return self._step("where", a, b, 0.0)

    def _either(self, a: Operand, b: Operand) -> Operand:
        return self._step("where", a, 1.0, b)

    def _step(self, name: str, *operands: Operand) -> Operand:
        if name == "pow" and isinstance(operands[1], float) and abs(operands[1]) > MAX_EXPONENT:
            raise self._error(f"the power {operands[1]:g} is beyond the limit of {MAX_EXPONENT}")
        if name == "truediv" and isinstance(operands[1], float) and operands[1] == 0:
            raise self._error("it divides by zero")
        if name == "where" and isinstance(operands[0], float):
            return operands[1] if operands[0] else operands[2]
        if all(isinstance(operand, float) for operand in operands):
            with np.errstate(all="ignore"):
                constant = float((_OPERATORS.get(name) or _NUMPY[name])(*map(np.float64, operands)))
            if not math.isfinite(constant):
                raise self._error(f"{name}({', '.join(f'{value:g}' for value in operands)}) is not finite")
            return constant
        self._steps.append((name, operands))
        return len(self._steps) - 1
