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

#: The most polynomials that cut the axis of one variable.
_MOST_POLYNOMIALS = 16
#: The limits on two polynomials whose resultant is taken: the total degree of each, the bits of a
#: coefficient, and the product of their lengths and degrees.
_MOST_DEGREE = 16
_MOST_BITS = 600
_MOST_RESULTANT_SIZE = 3000
#: A resultant of this size counts as one step of the search.
_SIZE_PER_STEP = 50
#: The most sample points for one question.
_MOST_POINTS = 300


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
        limit = self.steps + _MOST_POINTS
        if curve is not None and self.ring.bounds[along] in (POSITIVE, NEGATIVE):
            strict = [*strict, Sign(frozenset(self._edge(along)), self.ring.bounds[along])]
        levels = self._project(strict, curve, along)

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
            return self._holds_on_curve(strict, point, curve, along)

        return search({}, len(levels))

    def _project(
        self, strict: Sequence[Sign], curve: int | None, along: int
    ) -> list[tuple[int, set[int]]]:
        """Eliminate the variables in turn; return each with the factors whose roots cut it."""
        ring = self.ring
        factors = {k for leaf in strict for k in leaf.factors}
        variables = ring.variables(factors)
        if curve is not None:
            variables = (variables | ring.variables([curve])) - {along}
            inside = self._involving(factors, along)
            crossings = (self._projection(curve, k, along) for k in inside | {curve})
            factors = (factors - inside).union(*crossings)
        levels = []
        while True:
            factors = {k for k in factors if not self._keeps_its_sign(k)}
            if not factors:
                break
            if len(factors) > _MOST_POLYNOMIALS:
                raise TooLargeError("there are too many inequalities")
            x = self._lowest_degree_variable(factors)
            inside = self._involving(factors, x)
            cuts = inside | self._edge(x)
            levels.append((x, cuts))
            variables.discard(x)
            pairs = [*combinations(sorted(cuts), 2), *((k, k) for k in inside)]
            factors = (factors - inside).union(*(self._projection(*pair, x) for pair in pairs))
        return levels + [(x, self._edge(x)) for x in sorted(variables)]

    def _involving(self, factors: set[int], x: int) -> set[int]:
        return {k for k in factors if self.ring.irreducibles[k].degrees()[x]}

    def _lowest_degree_variable(self, factors: set[int]) -> int:
        degrees = zip(*(self.ring.irreducibles[k].degrees() for k in factors), strict=True)
        return min((max(d), sum(d), x) for x, d in enumerate(degrees) if any(d))[-1]

    def _holds_on_curve(
        self, strict: Sequence[Sign], point: dict[int, Any], curve: int, along: int
    ) -> bool:
        """Tell whether the inequalities may hold on some branch of the curve above a point."""
        for root in _real_roots(self._along(curve, point, along)):
            if all(self._may_hold(leaf, point, along, root) for leaf in strict):
                return True
        return False

    def singular(self, curve: int, along: int) -> set[int]:
        """Return the factors on whose zeros a curve's branches meet or leave for infinity."""
        return self._projection(curve, curve, along)

    def _edge(self, x: int) -> set[int]:
        """Return the variable itself as a factor, if its sign is restricted."""
        if self.ring.bounds[x] == ANY:
            return set()
        return {self.ring.number(self.ring.context.gen(x))}

    def _keeps_its_sign(self, factor: int) -> bool:
        return self.ring.evident(self.ring.irreducibles[factor]) in (POSITIVE, NEGATIVE)

    def _projection(self, first: int, second: int, x: int) -> set[int]:
        """Return the factors, free of x, on whose zeros the roots in x can change their order."""
        if (first, second, x) not in self._projections:
            f = self.ring.irreducibles[first]
            g = self.ring.irreducibles[second]
            size = len(f) * len(g) * f.degrees()[x] * g.degrees()[x]
            bits = max(c.height_bits() for c in (*f.coeffs(), *g.coeffs()))
            degree = max(f.total_degree(), g.total_degree())
            if size > _MOST_RESULTANT_SIZE or degree > _MOST_DEGREE or bits > _MOST_BITS:
                raise TooLargeError("the inequalities are too long")
            self.steps += 1 + int(size) // _SIZE_PER_STEP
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
        values = [fmpq(1)]
        if spans:
            values = [fmpq(spans[0][0].floor() - 1), fmpq(spans[-1][1].ceil() + 1)]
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
