"""Whether strict inequalities have a real solution, by a point in each cell that they cut out.

This is the part of a cylindrical algebraic decomposition that has full dimension, so its sample
points are rational (McCallum, "Solving polynomial strict inequalities using cylindrical algebraic
decomposition").
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any

from flint import fmpq, fmpq_poly

from .logic import ANY, NEGATIVE, POSITIVE, Sign
from .ratios import TooLargeError
from .ring import Ring

#: The most polynomials at one level, and the largest degree and number of bits in one.
_POLYNOMIALS, _DEGREE, _BITS = 16, 16, 600
#: The largest product of the degrees and lengths of two polynomials whose resultant is taken.
_RESULTANT = 3000
#: The most sample points for one question.
_POINTS = 300


class Cells:
    """Searches for solutions within the signs that the ring's generators can have."""

    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        self.steps = 0
        self._projections: dict[tuple[int, int, int], set[int]] = {}

    def solvable(self, strict: Sequence[Sign], curve: int | None = None, along: int = 0) -> bool:
        """Tell whether some strict inequalities may have a solution; False is a proof of none.

        With `curve`, the search is on the zeros of that polynomial, and only where they are
        regular as a function of the variable `along`: see `singular`.
        """
        ring, limit = self.ring, self.steps + _POINTS
        factors = {k for leaf in strict for k in leaf.factors}
        levels = []
        if curve is not None:
            if ring.bounds[along] in (POSITIVE, NEGATIVE):
                strict = [*strict, Sign(frozenset(self._edge(along)), ring.bounds[along])]
                factors |= self._edge(along)
            inside = {k for k in factors if ring.irreducibles[k].degrees()[along]}
            crossings = (self._projection(curve, k, along) for k in inside | {curve})
            factors = (factors - inside).union(*crossings)
        while factors := {k for k in factors if not self._idle(k)}:
            if len(factors) > _POLYNOMIALS:
                raise TooLargeError("there are too many inequalities")
            degrees = list(zip(*(ring.irreducibles[k].degrees() for k in factors), strict=True))
            x = min((max(d), sum(d), x) for x, d in enumerate(degrees) if any(d))[-1]
            inside = {k for k in factors if ring.irreducibles[k].degrees()[x]}
            cuts = inside | self._edge(x)
            levels.append((x, cuts))
            pairs = [*combinations(sorted(cuts), 2), *((k, k) for k in inside)]
            factors = (factors - inside).union(*(self._projection(*pair, x) for pair in pairs))
        rest = ring.variables(k for leaf in strict for k in leaf.factors)
        if curve is not None:
            rest = (rest | ring.variables([curve])) - {along}
        levels += [(x, self._edge(x)) for x in sorted(rest - {x for x, _ in levels})]

        def search(point: dict[int, Any], depth: int) -> bool:
            self.steps += 1
            if self.steps > limit:
                return True
            if depth:
                x, cuts = levels[depth - 1]
                tried = (point | {x: value} for value in self._samples(cuts, point, x))
                return any(search(new, depth - 1) for new in tried if self._fits(strict, new, x))
            if curve is None:
                return all(self._may_hold(leaf, point) for leaf in strict)
            roots = _real_roots(self._along(curve, point, along))
            return any(all(self._may_hold(x, point, along, r) for x in strict) for r in roots)

        return search({}, len(levels))

    def singular(self, curve: int, along: int) -> set[int]:
        """Return the factors on whose zeros a curve's branches meet or leave for infinity."""
        return self._projection(curve, curve, along)

    def _edge(self, x: int) -> set[int]:
        """Return the variable itself as a factor, if its sign is restricted."""
        return set() if self.ring.bounds[x] == ANY else {self.ring.number(self.ring.context.gen(x))}

    def _idle(self, factor: int) -> bool:
        return self.ring.evident(self.ring.irreducibles[factor]) in (POSITIVE, NEGATIVE)

    def _projection(self, first: int, second: int, x: int) -> set[int]:
        """Return the factors, free of x, on whose zeros the roots in x can change their order."""
        if (first, second, x) not in self._projections:
            f, g = self.ring.irreducibles[first], self.ring.irreducibles[second]
            size = len(f) * len(g) * f.degrees()[x] * g.degrees()[x]
            bits = max(c.height_bits() for c in (*f.coeffs(), *g.coeffs()))
            if (
                size > _RESULTANT
                or max(f.total_degree(), g.total_degree()) > _DEGREE
                or bits > _BITS
            ):
                raise TooLargeError("the inequalities are too long")
            self.steps += 1 + int(size) // 50
            # With the derivative, this is the discriminant times the leading coefficient.
            resultant = f.resultant(f.derivative(x) if first == second else g, x)
            self._projections[first, second, x] = set(self.ring.factor(resultant)[1])
        return self._projections[first, second, x]

    def _along(self, factor: int, point: dict[int, Any], x: int) -> Any:
        """Return a polynomial in x alone, with the values of a point put in for the others."""
        terms = {powers[x]: c for powers, c in self.ring.irreducibles[factor].subs(point).terms()}
        return fmpq_poly([terms.get(k, 0) for k in range(max(terms, default=0) + 1)])

    def _samples(self, cuts: set[int], point: dict[int, Any], x: int) -> Iterator[Any]:
        """Yield a simple number from each interval between the roots."""
        signs = self.ring.bounds[x]
        roots = _real_roots(math.prod((self._along(k, point, x) for k in cuts), start=fmpq_poly(1)))
        spans = sorted(
            (_exact(r.mid()) - _exact(r.rad()), _exact(r.mid()) + _exact(r.rad())) for r in roots
        )
        values = (
            [fmpq(spans[0][0].floor() - 1), fmpq(spans[-1][1].ceil() + 1)] if spans else [fmpq(1)]
        )
        for (_, low), (high, _) in pairwise(spans):
            scale = 2 * (1 / (high - low)).ceil()
            values.append(fmpq((low * scale).floor() + 1, scale))
        return (value for value in values if (value > 0) - (value < 0) in signs)

    def _fits(self, strict: Sequence[Sign], point: dict[int, Any], newest: int) -> bool:
        """Test the inequalities that the newest value of a point has just settled."""
        variables = ((leaf, self.ring.variables(leaf.factors)) for leaf in strict)
        settled = (leaf for leaf, used in variables if newest in used and used <= point.keys())
        return all(self._may_hold(leaf, point) for leaf in settled)

    def _may_hold(self, leaf: Sign, point: dict[int, Any], x: int = 0, root: Any = 0) -> bool:
        value = math.prod(_value(self._along(k, point, x), root) for k in leaf.factors)
        return not (value <= 0 if leaf.signs == POSITIVE else value >= 0)


def _value(polynomial: Any, at: Any) -> Any:
    """Evaluate a polynomial at a number or on a ball."""
    total: Any = 0
    for coefficient in reversed(polynomial.coeffs()):
        total = total * at + coefficient
    return total


def _real_roots(polynomial: Any) -> list[Any]:
    """Return disjoint balls that each hold one real root."""
    return [root.real for root, _ in polynomial.complex_roots() if root.imag.is_zero()]


def _exact(dyadic: Any) -> Any:
    mantissa, exponent = dyadic.man_exp()
    return mantissa * fmpq(2) ** int(exponent)
