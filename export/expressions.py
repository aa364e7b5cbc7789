"""SymPy expressions as C statements in one precision, and what rounding does to their values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.codegen.ast import float32, real
from sympy.printing.c import C99CodePrinter

from ..base.arrays import Precision
from ..base.errors import InputError
from .text import literal, rounded

#: Whole powers up to this are written as products, and not with pow().
_LARGEST_PRODUCT = 4
#: Above this, float32 no longer holds every whole number.
_LARGEST_COEFFICIENT = 2**24


class Statements(NamedTuple):
    """The C text of common subexpressions, by name, and of the results that use them."""

    shared: list[tuple[str, str]]
    results: list[str]


class Printer(C99CodePrinter):
    """Prints every number as a constant of one precision, and every symbol by a name of ours."""

    def __init__(self, names: Mapping[Any, str], dtype: Precision) -> None:
        aliases = {real: float32} if dtype == "float32" else {}
        super().__init__({"type_aliases": aliases, "math_macros": {}, "strict": True})
        self._names = names
        self._dtype = dtype

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sympy.Expr) and expr.is_number:
            return literal(rounded("A formula", float(expr.evalf(30)), self._dtype)[()])
        return self._names[expr] if isinstance(expr, sympy.Symbol) else super()._print(expr)

    def _print_Pow(self, expr: Any) -> str:
        if not expr.exp.is_Integer or abs(expr.exp) > _LARGEST_PRODUCT:
            return super()._print_Pow(expr)
        base = self.parenthesize(expr.base, sympy.printing.precedence.PRECEDENCE["Mul"])
        product = f"({'*'.join([base] * abs(int(expr.exp)))})"
        return product if expr.exp > 0 else f"({self._print(sympy.S.One)}/{product})"

    def _print_Or(self, expr: Any) -> str:
        return " || ".join(f"({self._print(term)})" for term in sympy.ordered(expr.args))

    def _print_sign(self, expr: Any) -> str:
        (x,) = expr.args
        return self._print(sympy.Piecewise((1, x > 0), (-1, x < 0), (0, True), evaluate=False))


def statements(
    expressions: Sequence[Any], names: Mapping[Any, str], dtype: Precision, letter: str
) -> Statements:
    """Write expressions in C; what they share is computed once, in variables named by `letter`."""
    shared, results = sympy.cse(list(expressions), sympy.numbered_symbols(cls=sympy.Dummy))
    all_names = {**names, **{symbol: f"{letter}{i}" for i, (symbol, _) in enumerate(shared)}}
    printer = Printer(all_names, dtype)

    def text(expression: Any) -> str:
        try:
            return " ".join(printer.doprint(expression).split())
        except (NotImplementedError, TypeError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"A formula of this observer has no form in C: {reason}") from None

    return Statements([(all_names[s], text(value)) for s, value in shared], [*map(text, results)])


def scaled(expression: Any) -> Any:
    """Move huge coefficients out of the sums of a fraction, where they cancel.

    Clearing the denominators of decimals gives whole numbers that float32 cannot hold.
    """
    outside, factors = _scale(expression)
    return sympy.Mul(outside, *factors)


def scaled_condition(condition: Any) -> Any:
    """Divide each comparison by its huge coefficients."""

    def divided(test: Any) -> Any:
        outside, factors = _scale(test.lhs - test.rhs)
        return test if outside == 1 else test.func(sympy.Mul(*factors), 0, evaluate=False)

    return condition.replace(lambda part: part.is_Relational, divided)


def _scale(expression: Any) -> tuple[Any, list[Any]]:
    """Write an expression as a positive number times factors with no huge coefficient."""
    outside = sympy.S.One
    factors = []
    for factor in sympy.Mul.make_args(expression):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer:
            size = max(abs(term.as_coeff_Mul()[0]) for term in base.args)
            if size > _LARGEST_COEFFICIENT:
                outside = outside * size**power
                factor = (base / size) ** power
        factors.append(factor)
    return outside, factors


def rounding_error(expression: Any, point: Mapping[Any, Any], eps: float) -> float:
    """Bound, to first order, the error of evaluating an expression at a point."""
    cache: dict[Any, tuple[float, float]] = {}

    def walk(node: Any) -> tuple[float, float]:
        if node not in cache:
            cache[node] = evaluate(node)
        return cache[node]

    def evaluate(node: Any) -> tuple[float, float]:
        if node.is_Add or node.is_Mul:
            values, errors = np.array([*map(walk, node.args)]).T
            if node.is_Add:
                return values.sum(), errors.sum() + eps * np.abs(values).sum()
            others = (np.delete(np.abs(values) + errors, i).prod() for i in range(len(values)))
            return values.prod(), errors @ [*others] + eps * abs(values.prod())
        value = float(node.xreplace(point))
        error = eps * abs(value)
        for argument in node.args:
            if isinstance(argument, sympy.Expr) and not argument.is_number:
                middle, radius = walk(argument)
                moved = node.xreplace({argument: sympy.Float(middle + radius)}).xreplace(point)
                error += abs(complex(moved) - value) if moved.is_finite else math.inf
        return value, error

    return walk(expression)[1]
