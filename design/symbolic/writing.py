"""From a ring's polynomials, ratios and formulas to SymPy."""

from functools import cmp_to_key
from typing import Any

import sympy as sp

from ...base.arrays import Array
from .logic import NEGATIVE, NONZERO, POSITIVE, ZERO, Formula, Join, Sign
from .ratios import TooLargeError
from .ring import Ring

#: The most terms in all the formulas of one result. SymPy is slow on many more.
MOST_WRITTEN = 20_000
#: Python refuses to print much longer integers.
_MOST_BITS = 12_000
_RELATIONS = {
    ZERO: sp.Eq,
    NONZERO: sp.Ne,
    POSITIVE: sp.Gt,
    NEGATIVE: sp.Lt,
    ZERO | POSITIVE: sp.Ge,
    ZERO | NEGATIVE: sp.Le,
}
_CANONICAL = cmp_to_key(sp.Basic.compare)


class Writer:
    """Writes in SymPy, each polynomial and each formula once."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self._plain = all(generator.is_Symbol for generator in ring.generators)
        self._terms: dict[int, list[tuple[bool, Any]]] = {}
        self._conditions: dict[Formula, Any] = {}
        self._written = 0

    def expression(self, value: Any) -> Any:
        """Return a ratio or a number, factored."""
        value = self._ring.one.lift(value)
        parts = []
        for polynomial, direction in (value.numerator, 1), (value.denominator, -1):
            constant, factors = polynomial.factor()
            parts.append(sp.Rational(int(constant.p), int(constant.q)) ** direction)
            parts += [
                self._factor(self._ring.number(f)) ** (direction * int(k)) for f, k in factors
            ]
        return sp.Mul(*parts)

    def matrix(self, matrix: Array) -> Any:
        """Return an array of ratios as a matrix."""
        return sp.ImmutableMatrix(*matrix.shape, [*map(self.expression, matrix.flat)])

    def condition(self, formula: Formula) -> Any:
        """Return a formula as a Boolean."""
        if isinstance(formula, bool):
            return sp.true if formula else sp.false
        if formula not in self._conditions:
            if isinstance(formula, Join):
                connective = sp.And if formula.every else sp.Or
                self._conditions[formula] = connective(*map(self.condition, formula.parts))
            else:
                self._conditions[formula] = self._relation(formula)
        return self._conditions[formula]

    def _relation(self, leaf: Sign) -> Any:
        """Compare a product with zero, or the positive terms of one factor with the negative."""
        if len(leaf.factors) > 1:
            left = sp.Mul(*map(self._factor, leaf.factors))
            right = sp.S.Zero
        else:
            terms = self._split(min(leaf.factors))
            left = sp.Add(*(term for plus, term in terms if plus))
            right = sp.Add(*(term for plus, term in terms if not plus))
            if right.is_Rational:
                scale, left = left.as_coeff_Mul()
                right /= scale
        return _RELATIONS[leaf.signs](left, right, evaluate=left.is_number and right.is_number)

    def _factor(self, number: int) -> Any:
        return sp.Add(*(term if plus else -term for plus, term in self._split(number)))

    def _split(self, number: int) -> list[tuple[bool, Any]]:
        """Return the terms of an irreducible polynomial: whether each is added, and its size."""
        if number not in self._terms:
            polynomial = self._ring.irreducibles[number]
            if self._written + len(polynomial) > MOST_WRITTEN:
                raise TooLargeError(f"the result has more than {MOST_WRITTEN:,} terms")
            if max(c.height_bits() for c in polynomial.coeffs()) > _MOST_BITS:
                raise TooLargeError("the result has numbers with thousands of digits")
            self._written += len(polynomial)
            self._terms[number] = [(c > 0, self._term(abs(c), k)) for k, c in polynomial.terms()]
        return self._terms[number]

    def _term(self, coefficient: Any, powers: tuple[int, ...]) -> Any:
        pairs = zip(self._ring.generators, powers, strict=False)
        parts = sorted((x ** int(k) for x, k in pairs if k), key=_CANONICAL)
        scale = [] if coefficient == 1 else [sp.Integer(int(coefficient.p))]
        # Powers of symbols in canonical order need no evaluation, which is the slow part.
        return sp.Mul(*scale, *parts, evaluate=not self._plain)
