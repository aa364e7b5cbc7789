"""The polynomials in one problem's parameters, and what is evident of their signs."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from ...base.arrays import Array
from ...base.errors import InputError
from ..plants.entries import expressions
from .generators import Generators
from .logic import (
    ANY,
    NEGATIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Formula,
    Sign,
    Signs,
    all_of,
    any_of,
    conjuncts,
    scaled,
    sign,
)
from .ratios import Meter, Ratio, TooLargeError

#: The most states, and the most parameters together with the functions of them.
MOST_STATES = 40
MOST_GENERATORS = 40
_SIGNS = NEGATIVE, ZERO, POSITIVE


class Ring:
    """Polynomials in the generators of some matrices, and in one more variable for s or z.

    Attributes
    ----------
    irreducibles : list
        The factors met so far, with coprime whole coefficients; formulas refer to their positions.
    domain : Formula
        What is taken for granted: the assumptions, the ties between generators, and that every
        entry is defined.
    bounds : list
        The signs that each variable can have.
    ties : list
        The polynomials that are zero throughout the domain.
    """

    def __init__(self, matrices: Iterable[Array], states: int) -> None:
        if states > MOST_STATES:
            raise TooLargeError(f"there are {states} states, and the limit is {MOST_STATES}")
        found = Generators({entry for M in matrices for entry in expressions(M).flat})
        count = len(found.variables)
        if count > MOST_GENERATORS:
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
        self.bounds = [ANY] * (count + 1)
        self._entries = {given: self._ratio(entry) for given, entry in found.rewritten.items()}
        facts = [(self._ratio(entry), signs) for entry, signs in found.facts]
        self.ties = [value.numerator for value, signs in facts if signs == ZERO and value]
        stated = [self.has(value, signs) for value, signs in facts]
        self.domain = all_of(*stated, *map(self._same_sign, found.alike))
        self._restrict_signs(variables)

    def _same_sign(self, pair: tuple[Any, Any]) -> Formula:
        """State that two expressions have the same sign."""
        cases = (all_of(*(self.has(self._ratio(x), signs) for x in pair)) for signs in _SIGNS)
        return any_of(*cases)

    def _restrict_signs(self, variables: Sequence[Ratio]) -> None:
        """Take over the signs that the domain states of single variables and factors."""
        leaves = (fact for fact in conjuncts(self.domain) if isinstance(fact, Sign))
        given = {min(leaf.factors): leaf.signs for leaf in leaves if len(leaf.factors) == 1}
        self.bounds = [given.get(self.number(x.numerator), ANY) for x in variables] + [ANY]
        self._ranges = {k: signs & self.evident(self.irreducibles[k]) for k, signs in given.items()}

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
        base = self._ratio(entry.base)
        if not base and entry.exp < 0:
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

    def variables(self, factors: Iterable[int]) -> set[int]:
        """Return the positions of the variables that occur in some irreducible polynomials."""
        return {x for k in factors for x, d in enumerate(self.irreducibles[k].degrees()) if d}

    def coefficients(self, polynomial: Any, x: int = -1) -> list[Ratio]:
        """Return the coefficients of the powers of one variable, by default s, from the highest."""
        found = []
        variable = self.context.gens()[x]
        while not polynomial.is_zero():
            polynomial, constant = divmod(polynomial, variable)
            found.append(self.one.lift(constant))
        return found[::-1]

    def evident(self, polynomial: Any) -> Signs:
        """Return the signs that a polynomial can have, going by those of its terms alone."""
        seen: set[int] = set()
        strict = False
        for powers, coefficient in polynomial.terms():
            term = {1 if coefficient > 0 else -1}
            for power, signs in zip(powers, self.bounds, strict=True):
                if power:
                    term = {a * b ** int(power) for a in term for b in signs}
            seen = seen | term
            strict = strict or 0 not in term
            if seen >= NONZERO:
                return frozenset(term) if len(polynomial) == 1 else ANY
        return frozenset(seen - {0} if strict else seen | {0})

    def range(self, number: int) -> Signs:
        """Return the signs that an irreducible polynomial can have, as far as is evident."""
        if number not in self._ranges:
            self._ranges[number] = self.evident(self.irreducibles[number])
        return self._ranges[number]

    def has(self, value: Ratio, signs: Signs) -> Formula:
        """State that a ratio, whose denominator is not zero, has one of some signs."""
        return self.has_product([value], signs)

    def has_product(self, values: Sequence[Ratio], signs: Signs) -> Formula:
        """State the same of a product, leaving out the factors whose sign is evident."""
        if not all(values):
            return 0 in signs
        flip, above, below = self._factor_product(values)
        # The factors that can change the product's sign, and those that can only make it zero.
        odd = []
        even = []
        for factor, power in (above + below).items():
            possible = self.range(factor)
            if factor in below:
                possible -= ZERO
            if power % 2 and possible >= NONZERO:
                if factor in above or signs not in (ZERO, NONZERO):
                    odd.append(factor)
                continue
            if power % 2 and -1 in possible:
                flip = -flip
            if 0 in possible:
                even.append(factor)
        main = sign(odd, scaled(signs, flip))
        if 0 in signs:
            return any_of(main, sign(even, ZERO))
        return all_of(main, sign(even, NONZERO))

    def _factor_product(self, values: Sequence[Ratio]) -> tuple[int, Counter[int], Counter[int]]:
        """Return the sign of a product's constant, and its numerator's and denominator's powers."""
        constant_sign = 1
        above = Counter[int]()
        below = Counter[int]()
        for value in values:
            for polynomial, powers in (value.numerator, above), (value.denominator, below):
                constant, factors = self.factor(polynomial)
                constant_sign *= constant
                powers.update(factors)
        return constant_sign, above, below

    def denominators(self, *matrices: Array) -> list[Ratio]:
        """Return the irreducible factors of the denominators of some matrices."""
        denominators = (
            self.one.lift(entry).denominator for matrix in matrices for entry in matrix.flat
        )
        factors = sorted({k for denominator in denominators for k in self.factor(denominator)[1]})
        return [self.one.lift(self.irreducibles[k]) for k in factors]


def each(function: Any, matrix: Array) -> Array:
    """Apply a function to every entry of an object array."""
    return np.fromiter(map(function, matrix.flat), object, matrix.size).reshape(matrix.shape)
