"""The polynomials in one problem's parameters, and the way from SymPy to them and back."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from ...runtime.arrays import Array
from ...runtime.errors import InputError
from ..entries import expressions
from .generators import Generators
from .logic import (
    ANY,
    NEGATIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Formula,
    Join,
    Sign,
    Signs,
    all_of,
    any_of,
    scaled,
    sign,
)
from .ratios import Meter, Ratio, TooLargeError

#: The most states, and the most parameters together with the functions of them.
MOST_STATES, MOST_GENERATORS = 40, 40
_RELATIONS = {
    ZERO: sp.Eq,
    NONZERO: sp.Ne,
    POSITIVE: sp.Gt,
    NEGATIVE: sp.Lt,
    ZERO | POSITIVE: sp.Ge,
    ZERO | NEGATIVE: sp.Le,
}


class Ring:
    """Polynomials in the generators of some matrices, and in one more variable for s or z.

    Attributes
    ----------
    irreducibles : list
        The factors met so far, with coprime whole coefficients; formulas refer to their positions.
    domain : Formula
        What is taken for granted: the assumptions, the ties between generators, and that every
        entry is defined.
    ties : list
        The polynomials that are zero throughout the domain.
    """

    def __init__(self, matrices: Iterable[Array], states: int) -> None:
        if states > MOST_STATES:
            raise TooLargeError(f"there are {states} states, and the limit is {MOST_STATES}")
        found = Generators({entry for M in matrices for entry in expressions(M).flat})
        if (count := len(found.variables)) > MOST_GENERATORS:
            raise TooLargeError(f"there are {count} parameters, and the limit is {MOST_GENERATORS}")
        self.generators = sorted(found.variables, key=sp.default_sort_key)
        self.context = fmpq_mpoly_ctx.get(("x", count + 1), "degrevlex")
        self.meter = Meter()
        self.one = Ratio(self.context.constant(1), self.context.constant(1), self.meter)
        *variables, self.s = map(self.one.lift, self.context.gens())
        self._known = dict(zip(map(found.variables.get, self.generators), variables, strict=True))
        self.irreducibles: list[Any] = []
        self._numbers: dict[str, int] = {}
        self._factored: dict[str, tuple[int, dict[int, int]]] = {}
        self._ranges: dict[int, Signs] = {}
        self._entries = {given: self._ratio(entry) for given, entry in found.rewritten.items()}
        facts = [(self._ratio(entry), signs) for entry, signs in found.facts]
        self.ties = [value.top for value, signs in facts if signs == ZERO and value]
        self.domain = all_of(
            *(self.has(value, signs) for value, signs in facts),
            *(
                any_of(*(all_of(*(self.has(self._ratio(x), s) for x in pair)) for s in _THREE))
                for pair in found.alike
            ),
        )
        for fact in self.domain.parts if isinstance(self.domain, Join) else [self.domain]:
            if isinstance(fact, Sign) and len(fact.factors) == 1:
                self._ranges[min(fact.factors)] = fact.signs
        self._bounds = [self._ranges.get(self.number(x.top), ANY) for x in variables] + [ANY]
        self._ranges = {k: v & self.evident(self.irreducibles[k]) for k, v in self._ranges.items()}

    def matrix(self, entries: Array) -> Array:
        """Return one of the matrices that the ring was made for, as an array of ratios."""
        return each(self._entries.__getitem__, expressions(entries))

    def _ratio(self, entry: Any) -> Ratio:
        if entry.is_Rational:
            return self.one.lift(self.context.constant(fmpq(int(entry.p), int(entry.q))))
        if entry.is_Add:
            return sum(map(self._ratio, entry.args), self.one.lift(0))
        if entry.is_Mul:
            return math.prod(map(self._ratio, entry.args), start=self.one)
        if not entry.is_Pow:
            return self._known[entry]
        if not (base := self._ratio(entry.base)) and entry.exp < 0:
            raise InputError("An entry divides by an expression that is always zero.")
        return base ** int(entry.exp)

    def number(self, irreducible: Any) -> int:
        """Return the position of a polynomial in `irreducibles`, adding it if it is new."""
        key = str(irreducible)
        if key not in self._numbers:
            self._numbers[key] = len(self.irreducibles)
            self.irreducibles.append(irreducible)
        return self._numbers[key]

    def factor(self, polynomial: Any) -> tuple[int, dict[int, int]]:
        """Return the sign of the constant factor, and the power of each irreducible one."""
        key = str(polynomial)
        if key not in self._factored:
            self.meter.charge(polynomial, polynomial)
            constant, factors = polynomial.factor()
            powers = {self.number(factor): int(power) for factor, power in factors}
            self._factored[key] = (constant > 0) - (constant < 0), powers
        return self._factored[key]

    def evident(self, polynomial: Any) -> Signs:
        """Return the signs that a polynomial can have, going by those of its terms alone."""
        seen: set[int] = set()
        strict = False
        for powers, coefficient in polynomial.terms():
            term = {1 if coefficient > 0 else -1}
            for power, signs in zip(powers, self._bounds, strict=True):
                if power:
                    term = {a * b ** int(power) for a in term for b in signs}
            seen, strict = seen | term, strict or 0 not in term
            if seen >= NONZERO:
                return frozenset(term) if len(polynomial) == 1 else ANY
        return frozenset(seen - {0} if strict else seen | {0})

    def range(self, number: int) -> Signs:
        """Return the signs that an irreducible polynomial can have, as far as is evident."""
        if not hasattr(self, "_bounds"):
            return ANY
        if number not in self._ranges:
            self._ranges[number] = self.evident(self.irreducibles[number])
        return self._ranges[number]

    def has(self, value: Ratio, signs: Signs) -> Formula:
        """State that a ratio, whose denominator is not zero, has one of some signs."""
        if not value:
            return 0 in signs
        (flip, above), (other, below) = self.factor(value.top), self.factor(value.bottom)
        flip *= other
        odd, even = [], []
        for factor, power in (above | below).items():
            possible = self.range(factor) - (ZERO if factor in below else frozenset())
            if power % 2 and possible >= NONZERO:
                if factor in above or signs not in (ZERO, NONZERO):
                    odd.append(factor)
                continue
            flip *= -1 if power % 2 and -1 in possible else 1
            if 0 in possible:
                even.append(factor)
        main = sign(odd, scaled(signs, flip))
        return any_of(main, sign(even, ZERO)) if 0 in signs else all_of(main, sign(even, NONZERO))

    def denominators(self, *matrices: Array) -> list[Ratio]:
        """Return the irreducible factors of the denominators of some matrices."""
        bottoms = (self.one.lift(entry).bottom for matrix in matrices for entry in matrix.flat)
        factors = sorted({k for bottom in bottoms for k in self.factor(bottom)[1]})
        return [self.one.lift(self.irreducibles[k]) for k in factors]

    def polynomial(self, polynomial: Any) -> Any:
        """Return a polynomial that is free of s in SymPy."""
        return sp.Add(
            *(
                sp.Mul(
                    sp.Rational(int(coefficient.p), int(coefficient.q)),
                    *(x ** int(k) for x, k in zip(self.generators, powers[:-1], strict=True) if k),
                )
                for powers, coefficient in polynomial.terms()
            )
        )

    def expression(self, value: Any) -> Any:
        """Return a ratio or a number in SymPy, factored."""
        value, parts = self.one.lift(value), []
        for polynomial, way in (value.top, 1), (value.bottom, -1):
            constant, factors = polynomial.factor()
            parts.append(sp.Rational(int(constant.p), int(constant.q)) ** way)
            parts += [self.polynomial(factor) ** (way * int(power)) for factor, power in factors]
        return sp.Mul(*parts)

    def expressions(self, matrix: Array) -> Any:
        """Return an array of ratios as a SymPy matrix."""
        return sp.ImmutableMatrix(*matrix.shape, [*map(self.expression, matrix.flat)])

    def condition(self, formula: Formula) -> Any:
        """Return a formula as a SymPy Boolean."""
        if isinstance(formula, Join):
            return (sp.And if formula.every else sp.Or)(*map(self.condition, formula.parts))
        if not isinstance(formula, Sign):
            return sp.true if formula else sp.false
        factors = [self.polynomial(self.irreducibles[k]) for k in sorted(formula.factors)]
        terms = sp.Add.make_args(sp.Mul(*factors))
        left = sp.Add(*(term for term in terms if term.as_coeff_Mul()[0] > 0))
        right = -sp.Add(*(term for term in terms if term.as_coeff_Mul()[0] < 0))
        scale, left = left.as_coeff_Mul() if right.is_Rational else (1, left)
        return _RELATIONS[formula.signs](left, right / scale, evaluate=False)


_THREE = NEGATIVE, ZERO, POSITIVE


def each(function: Any, matrix: Array) -> Array:
    """Apply a function to every entry of an object array."""
    return np.fromiter(map(function, matrix.flat), object, matrix.size).reshape(matrix.shape)
