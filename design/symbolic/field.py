"""The field of rational functions on one case, which notes what it takes to be nonzero."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from ...base.arrays import Array
from ...base.system import System
from ..arithmetic.fields import FieldArithmetic
from .ideals import Case
from .logic import POSITIVE, Formula, all_of
from .ratios import Ratio
from .ring import each
from .writing import Writer

#: The most terms of a polynomial whose roots are displayed.
_MOST_PRINTED_TERMS = 100
#: The most terms of a pivot that is factored, to see whether it brings a new special case.
_MOST_FACTORED_TERMS = 12


class RationalFunctions(FieldArithmetic):
    """Arithmetic whose answers hold on a case, wherever none of the `assumed` factors is zero."""

    def __init__(self, case: Case, symbol: Any = None) -> None:
        super().__init__()
        self.case = case
        self.ring = case.ring
        self.assumed: dict[int, None] = {}
        self._symbol = symbol

    def convert(self, entries: Array) -> Array:
        """Return one of the ring's matrices in this field."""
        return each(self.case.shortened, self.ring.matrix(entries))

    def assume(self, value: Ratio) -> None:
        """Take a ratio to be nonzero from here on."""
        ring = self.ring
        for factor in ring.factor(value.numerator)[1]:
            if 0 in ring.range(factor):
                short = self.case.shortened(ring.irreducibles[factor]).numerator
                self.assumed |= {k: None for k in ring.factor(short)[1] if 0 in ring.range(k)}

    def rref(self, matrix: Array, within: int | None = None) -> tuple[Array, list[int]]:
        """See `FieldArithmetic.rref`.

        By Cramer's rule the result is right wherever the product of the pivots, a minor, is not
        zero. So that is all that is assumed: a single pivot may well vanish there.
        """
        rows, pivots, minor = self._eliminate(each(self.case.cleaned, matrix), within)
        self.assume(minor)
        for i in reversed(range(len(rows))):
            for above in rows[:i]:
                _subtract(above, rows[i], pivots[i])
        order = np.argsort(pivots)
        reduced = np.array(rows, object).reshape(len(rows), matrix.shape[1])[order]
        return each(self.case.cleaned, reduced), sorted(pivots)

    def _eliminate(
        self, matrix: Array, within: int | None = None
    ) -> tuple[list[list[Ratio]], list[int], Ratio]:
        """Return rows in echelon form, their pivot columns, and their minor up to its sign."""
        rest = matrix.tolist()
        rows = []
        pivots = []
        minor = self.ring.one
        while rest:
            candidates = sorted(
                (self._risky(entry), entry.size, entry.numerator.total_degree(), j, i)
                for i, row in enumerate(rest)
                for j, entry in enumerate(row[:within])
                if entry
            )
            usable = ((i, j) for *_, j, i in candidates if not self.case.vanishes(rest[i][j]))
            chosen = next(usable, None)
            if chosen is None:
                break
            row = rest.pop(chosen[0])
            column = chosen[1]
            minor *= row[column]
            rows.append([entry / row[column] for entry in row])
            pivots.append(column)
            for other in rest:
                _subtract(other, rows[-1], column)
        return rows, pivots, minor

    def _risky(self, entry: Ratio) -> bool:
        """Tell whether a pivot might bring a new exception; a long one is not looked into."""
        if len(entry.numerator) > _MOST_FACTORED_TERMS:
            return True
        factors = self.ring.factor(entry.numerator)[1]
        return any(0 in self.ring.range(k) and k not in self.assumed for k in factors)

    def times(self, left: Array, right: Array) -> Array:
        """See `FieldArithmetic.times`."""
        product = np.zeros((len(left), right.shape[1]), object)
        for k in range(len(right)):
            for i in np.flatnonzero(left[:, k]):
                for j in np.flatnonzero(right[k]):
                    product[i, j] += left[i, k] * right[k, j]
        return each(self.case.cleaned, product)

    def charpoly(self, matrix: Array) -> list[Any]:
        """See `FieldArithmetic.charpoly`."""
        return self._determinant(matrix, len(matrix))

    def zero_polynomial(self, system: System) -> list[Any]:
        """See `FieldArithmetic.zero_polynomial`; a square system's needs no subspaces."""
        A, B, C, D = system
        square = B.shape[1] == len(C)
        found = self._determinant(np.block([[A, B], [C, D]]), len(A)) if square else []
        return found or super().zero_polynomial(system)

    def _determinant(self, matrix: Array, shifted: int) -> list[Ratio]:
        """Return the determinant with s taken off some of the diagonal, monic; [] if it is zero."""
        pencil = each(self.ring.one.lift, matrix)
        for i in range(shifted):
            pencil[i, i] -= self.ring.s
        rows, _, minor = self._eliminate(pencil)
        if len(rows) < len(pencil):
            return []
        found = [
            self.case.shortened(c / minor.denominator)
            for c in self.ring.coefficients(minor.numerator)
        ]
        while found and not found[0]:
            del found[0]
        if found:
            self.assume(found[0])
        return [coefficient / found[0] for coefficient in found]

    def factors(self, coefficients: Sequence[Any]) -> list[tuple[list[Ratio], int]]:
        """Return the coefficients and the power of each irreducible factor of a polynomial."""
        ring = self.ring
        whole = reduce(lambda total, c: total * ring.s + c, coefficients, ring.one.lift(0))
        powers = ring.factor(whole.numerator)[1]
        found = [
            (self.ring.coefficients(ring.irreducibles[k]), power) for k, power in powers.items()
        ]
        return [(factor, power) for factor, power in found if len(factor) > 1]

    def hurwitz(self, coefficients: Sequence[Any]) -> Formula:
        """See `FieldArithmetic.hurwitz`; this is Liénard and Chipart's test on each factor.

        It divides by nothing, so it has no exceptions of its own.
        """
        lead = self.case.shortened(coefficients[0])
        if not lead:
            return False
        positive = [lead * lead]
        for a, _ in self.factors(coefficients):
            n = len(a) - 1
            positive += [a[k] / a[0] for k in range(n, 0, -2)] + [a[1] / a[0]]
            positive += [self._minor(a, size) / a[0] ** size for size in range(n - 1, 1, -2)]
        return all_of(*(self.ring.has(self.case.shortened(x), POSITIVE) for x in positive))

    def _minor(self, a: list[Ratio], size: int) -> Ratio:
        """Return a leading minor of the Hurwitz matrix, with its sign."""
        zero = self.ring.one.lift(0)
        minor = self.ring.one
        entry = dict(enumerate(a))
        rest = [[entry.get(2 * j - i + 1, zero) for j in range(size)] for i in range(size)]
        for j in range(size):
            i = next((i for i, row in enumerate(rest) if row[j]), None)
            if i is None:
                return zero
            row = rest.pop(i)
            minor *= row[j] * (-1) ** i
            for other in rest:
                _subtract(other, [value / row[j] for value in row], j)
        return minor

    def roots(self, coefficients: Sequence[Any]) -> tuple[Any, ...]:
        """See `FieldArithmetic.roots`; where formulas would be long, ``roots(factor)`` stands."""
        if self._symbol is None:
            return ()
        write = Writer(self.ring).expression
        found = []
        for a, power in self.factors(coefficients):
            if len(a) == 2:
                found += [write(-a[1] / a[0])] * power
            elif len(a) == 3 and (not a[1] or all(c.numerator.is_constant() for c in a)):
                middle = write(-a[1] / a[0] / 2)
                half = write(self.ring.one / a[0] / 2)
                offset = sp.sqrt(write(a[1] * a[1] - 4 * a[0] * a[2])) * half
                found += [middle - offset, middle + offset] * power
            else:
                terms = (write(c) * self._symbol**k for k, c in enumerate(reversed(a)))
                long = sum(c.size for c in a) > _MOST_PRINTED_TERMS
                polynomial = (
                    sp.Symbol(f"a polynomial of degree {len(a) - 1}") if long else sum(terms)
                )
                found += [sp.Function("roots")(polynomial)] * power
        return tuple(found)


def _subtract(row: list[Ratio], pivot_row: list[Ratio], column: int) -> None:
    """Clear one column of a row, in place, with a row that has 1 there."""
    weight = row[column]
    if weight:
        row[:] = [a - weight * b if b else a for a, b in zip(row, pivot_row, strict=True)]
