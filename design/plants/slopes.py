"""The slopes of SymPy expressions, and where they do not tell the whole change.

The mean value theorem needs a continuous function. A derivative says nothing reliable about that:
that of ``atan(tan(a))`` cancels to 1 across the jump. So `slope` ignores every jump and pole, and
`breaks` finds them from the inner terms as they were written.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import sympy
from sympy.core.relational import Relational

#: Zero, unless its argument may be zero; then it has no bound. SymPy knows no rule for it.
Break: Any = sympy.Function("Break", real=True)

_REWRITTEN = {
    sympy.sec: lambda a: 1 / sympy.cos(a),
    sympy.csc: lambda a: 1 / sympy.sin(a),
    sympy.cot: lambda a: sympy.cos(a) / sympy.sin(a),
    sympy.sech: lambda a: 1 / sympy.cosh(a),
}
_STEPS = sympy.sign, sympy.Heaviside
#: Branches meet if they differ by no more than the rounding of their typed numbers.
_BRANCH_ROUNDING = 1e-14


def plain(formula: Any) -> Any:
    """Write the functions that have no instruction of their own by those that have."""
    for function, form in _REWRITTEN.items():
        if formula.has(function):
            formula = formula.replace(function, form)
    return formula


def plain_before_version3(formula: Any) -> Any:
    """Write three more functions by others, as estimator files of versions 1 and 2 have them."""
    formula = formula.replace(sympy.asinh, lambda a: sympy.log(a + sympy.sqrt(a**2 + 1)))
    formula = formula.replace(sympy.atanh, lambda a: (sympy.log(1 + a) - sympy.log(1 - a)) / 2)
    return formula.replace(
        sympy.atan2, lambda b, a: 2 * sympy.atan(b / (sympy.sqrt(a**2 + b**2) + a))
    )


def slope(formula: Any, x: Any) -> Any:
    """Differentiate between the `breaks`, taking every part as real, as SymPy would not a root."""
    if formula == x:
        return sympy.S.One
    if not formula.has(x) or isinstance(formula, _STEPS):
        return sympy.S.Zero
    if isinstance(formula, sympy.Piecewise):
        return sympy.Piecewise(*((slope(value, x), test) for value, test in formula.args))
    inner = {part: sympy.Dummy(real=True) for part in formula.args if part.has(x)}
    outer = formula.func(*(inner.get(part, part) for part in formula.args))
    back = {dummy: part for part, dummy in inner.items()}
    return sum(outer.diff(dummy).xreplace(back) * slope(part, x) for part, dummy in inner.items())


def breaks(formula: Any, x: Any) -> Any:
    """Return a sum of `Break`, which is zero wherever the formula is continuous along x."""
    if not formula.has(x):
        return sympy.S.Zero
    if isinstance(formula, sympy.Piecewise):
        inner = [sympy.Piecewise(*((breaks(value, x), test) for value, test in formula.args))]
        inner += [breaks(test.lhs - test.rhs, x) for test in _conditions(formula)]
    elif formula.is_Mul:
        inner = []
        for factor in formula.args:
            if _is_continuous_step(factor, formula):
                factor = factor.args[0]
            inner.append(breaks(factor, x))
    else:
        inner = [breaks(part, x) for part in formula.args]
    return sympy.Add(*inner, *(Break(edge) for edge in _singularities(formula) if edge.has(x)))


def _singularities(formula: Any) -> Iterator[Any]:
    """Yield what is zero where the outermost function jumps, has a pole or ends."""
    if isinstance(formula, sympy.Piecewise):
        sides = (test.lhs - test.rhs for test in _conditions(formula))
        yield from (side for side in sides if not _branches_agree(formula, side))
    elif isinstance(formula, (*_STEPS, sympy.log)):
        yield formula.args[0]
    elif isinstance(formula, sympy.tan):
        yield sympy.cos(formula.args[0])
    elif isinstance(formula, sympy.asin | sympy.acos | sympy.atanh):
        yield 1 - formula.args[0] ** 2
    elif isinstance(formula, sympy.atan2):
        yield abs(formula.args[0]) + sympy.Max(formula.args[1], 0)
    elif formula.is_Pow and not (formula.exp.is_number and formula.exp >= 1):
        yield formula.base


def _is_continuous_step(factor: Any, whole: Any) -> bool:
    """Tell whether a factor is a step that another one makes continuous, as in ``a^2 sign(a)``."""
    if not isinstance(factor, _STEPS):
        return False
    edge = factor.args[0]
    powers = (other.as_base_exp() for other in whole.args)
    return any(base in (edge, -edge, abs(edge)) and power.is_positive for base, power in powers)


def _conditions(formula: Any) -> list[Any]:
    found = set().union(*(test.atoms(Relational) for _, test in formula.args))
    return sorted(found, key=sympy.default_sort_key)


def _branches_agree(formula: Any, side: Any) -> bool:
    """Tell whether the branches are shown to agree wherever `side` is zero."""
    linear = (x for x in sympy.ordered(side.free_symbols) if side.diff(x).is_number)
    x = next((x for x in linear if side.diff(x) != 0), None)
    if x is None:
        return False
    on_boundary = {x: -side.xreplace({x: 0}) / side.diff(x)}
    switching = [
        test
        for test in _conditions(formula)
        if _equal(test.lhs.xreplace(on_boundary), test.rhs.xreplace(on_boundary))
    ]
    first, *others = (
        formula.xreplace(dict(zip(switching, truths, strict=True))).xreplace(on_boundary)
        for truths in product((sympy.true, sympy.false), repeat=len(switching))
    )
    return bool(others) and all(_equal(first, other) for other in others)


def _equal(a: Any, b: Any) -> bool:
    if a.has(sympy.nan, sympy.zoo) or b.has(sympy.nan, sympy.zoo):
        return False
    left, right = (sympy.expand(side.evalf()).as_coefficients_dict() for side in (a, b))
    terms = {*left, *right}
    return all(abs(left[t] - right[t]) <= _BRANCH_ROUNDING * abs(left[t]) for t in terms)
