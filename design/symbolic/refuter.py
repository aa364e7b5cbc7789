"""Proofs that no real parameter values satisfy a formula.

The search is bounded by counts and sizes. It may fail to find a proof, but gives no false one:
whatever is too large is left out of the formula, which can only add solutions.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from .cells import Cells
from .ideals import Case
from .logic import (
    ANY,
    NONZERO,
    ZERO,
    Formula,
    Join,
    Sign,
    Signs,
    all_of,
    conjuncts,
    mapped,
    scaled,
    sign,
    statements,
)
from .ratios import Ratio, TooLargeError
from .ring import Ring

#: The most steps for one question, and for all the questions on one condition.
_STEPS = 1500
_ALL_STEPS = 30_000
#: The most terms in a polynomial that is substituted into, or cut into cells.
_TERMS = 60
#: The most nonlinear equations, the shortest first, whose curves are searched for a solution.
_MOST_CURVES = 3


class Refuter:
    """Answers whether formulas can hold within a ring's domain."""

    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        self._cells = Cells(ring)
        self._empty: dict[Any, bool] = {}
        self._limit = 0

    def impossible(self, *parts: Formula) -> bool:
        """Tell whether it can be proved that these never hold together."""
        formula = _propagated(all_of(*parts))
        self._cells.steps += len(statements(formula))
        if isinstance(formula, bool):
            return not formula
        self._limit = min(self._cells.steps + _STEPS, _ALL_STEPS)
        self.ring.meter.spent = 0
        try:
            return not self.exhausted and self._refute(self._with_domain(formula))
        except TooLargeError:
            return False
        finally:
            self.ring.meter.spent = 0

    @property
    def exhausted(self) -> bool:
        """Whether all steps have been spent."""
        return self._cells.steps >= _ALL_STEPS

    def restricted(self, formula: Formula, case: Case) -> Formula:
        """Return a formula that is equivalent on a case, by algebra alone."""
        return self._rewritten(formula, case.shortened)

    def _rewritten(self, formula: Formula, value_of: Callable[[Any], Ratio]) -> Formula:
        def rewrite(leaf: Sign) -> Formula:
            return self.ring.has_product(
                [value_of(self.ring.irreducibles[k]) for k in sorted(leaf.factors)], leaf.signs
            )

        return mapped(formula, rewrite)

    def _with_domain(self, formula: Formula) -> Formula:
        """Add the facts that share a variable with the formula, directly or through others."""
        used = self._variables(formula)
        facts = conjuncts(self.ring.domain)
        while True:
            linked = [fact for fact in facts if used & self._variables(fact)]
            if not linked:
                return formula
            formula = all_of(formula, *linked)
            facts = [fact for fact in facts if fact not in linked]
            used = used.union(*map(self._variables, linked))

    def _variables(self, formula: Formula) -> set[int]:
        return self.ring.variables({k for leaf in statements(formula) for k in leaf.factors})

    def _refute(self, formula: Formula) -> bool:
        formula = _propagated(formula)
        if isinstance(formula, bool):
            return not formula
        key = frozenset(conjuncts(formula))
        if key not in self._empty:
            self._cells.steps += 3 + len(statements(formula))
            if self._cells.steps > self._limit:
                raise TooLargeError("the search is too long")
            self._empty[key] = False  # This stands if the search comes round to it, or runs out.
            self._empty[key] = self._search(formula)
        return self._empty[key]

    def _search(self, formula: Formula) -> bool:
        """Refute a conjunction: eliminate a variable, split a disjunction, or search the cells."""
        parts = conjuncts(formula)
        leaves = [part for part in parts if isinstance(part, Sign)]
        equations = [leaf for leaf in leaves if leaf.signs == ZERO]
        for leaf in sorted(equations, key=self._length):
            x = self._linear(min(leaf.factors)) if self._length(leaf) <= _TERMS else None
            if x is not None:
                return self._eliminate(all_of(*(p for p in parts if p != leaf)), leaf, x)
        disjunctions = _disjunctions(parts)
        if disjunctions:
            return self._refute_each(parts, min(disjunctions, key=len))
        if not equations:
            return self._no_cell(leaves)
        return self._refute_equations(equations, [leaf for leaf in leaves if leaf.signs != ZERO])

    def _refute_each(self, parts: Sequence[Formula], options: tuple[Formula, ...]) -> bool:
        """Refute the parts that offer no choice, or else all of them with each option in turn."""
        definite = [p for p in parts if isinstance(p, Sign) and not p.signs > ZERO]
        if self._refute(all_of(*definite)):
            return True
        rest = [p for p in parts if not (isinstance(p, Join) and p.parts == options)]
        return all(self._refute(all_of(*rest, option)) for option in options)

    def _refute_equations(self, equations: Sequence[Sign], inequalities: Sequence[Sign]) -> bool:
        """Refute nonlinear equations by their Gröbner basis, or else on the curve of one."""
        ring = self.ring
        with suppress(TooLargeError):
            case = Case(ring, [ring.irreducibles[min(leaf.factors)] for leaf in equations])
            if self.restricted(all_of(*inequalities), case) is False or case.formula is False:
                return True
            if len(equations) > 1 and set(conjuncts(case.formula)) != set(equations):
                return self._refute(all_of(case.formula, *inequalities))
        shortest = sorted(equations, key=self._length)[:_MOST_CURVES]
        return any(self._no_point_on(min(leaf.factors), inequalities) for leaf in shortest)

    def _length(self, leaf: Sign) -> int:
        return max(len(self.ring.irreducibles[k]) for k in leaf.factors)

    def _linear(self, factor: int) -> int | None:
        """Return the variable of degree 1 that has the simplest coefficient, if there is one."""
        f = self.ring.irreducibles[factor]
        linear = [x for x, degree in enumerate(f.degrees()) if degree == 1]

        def cost(x: int) -> tuple[bool, int]:
            coefficient = f.derivative(x)
            may_vanish = 0 in self.ring.evident(coefficient)
            return may_vanish, len(coefficient)

        return min(linear, key=cost, default=None)

    def _eliminate(self, rest: Formula, equation: Sign, x: int) -> bool:
        """Refute ``a x + b = 0`` with the rest: put in ``x = -b / a``, or else a = b = 0."""
        ring = self.ring
        f = ring.irreducibles[min(equation.factors)]
        a = ring.one.lift(f.derivative(x))
        b = ring.one.lift(f.subs({x: 0}))

        def value_of(polynomial: Any) -> Ratio:
            total = ring.one.lift(0)
            for coefficient in ring.coefficients(polynomial, x):
                total = total * -b / a + coefficient
            return total

        short = mapped(rest, lambda leaf: leaf if self._length(leaf) <= _TERMS else True)
        if not self._refute(all_of(ring.has(a, NONZERO), self._rewritten(short, value_of))):
            return False
        return self._refute(all_of(ring.has(a, ZERO), ring.has(b, ZERO), rest))

    def _no_cell(self, leaves: Sequence[Sign], curve: int | None = None, along: int = 0) -> bool:
        strict = [x for x in leaves if x.signs != NONZERO and self._length(x) <= _TERMS]
        strict.sort(key=self._length)
        while True:
            try:
                return not self._cells.solvable(strict, curve, along)
            except TooLargeError:
                if not strict or self._cells.steps > self._limit:
                    return False
                strict.pop()

    def _no_point_on(self, curve: int, others: Sequence[Sign]) -> bool:
        """Refute one nonlinear equation with some inequalities, at regular and singular points."""
        degrees = self.ring.irreducibles[curve].degrees()
        x = min((degree, x) for x, degree in enumerate(degrees) if degree)[1]
        if not self._no_cell(others, curve, x):
            return False
        for factor in sorted(self._cells.singular(curve, x)):
            # Each factor has fewer variables; the curve is kept only if one of them can go.
            kept = sign([curve], ZERO) if self._linear(factor) is not None else True
            there = self.ring.has(self.ring.one.lift(self.ring.irreducibles[factor]), ZERO)
            if not self._refute(all_of(there, kept, *others)):
                return False
        return True


def _disjunctions(parts: Sequence[Formula]) -> list[tuple[Formula, ...]]:
    """Return the options of each "or", and of each weak inequality: strict, or a factor zero."""
    found = [part.parts for part in parts if isinstance(part, Join)]
    for leaf in parts:
        if isinstance(leaf, Sign) and leaf.signs > ZERO:
            strict = Sign(leaf.factors, leaf.signs - ZERO)
            vanishing = (sign([k], ZERO) for k in sorted(leaf.factors))
            found.append((strict, *vanishing))
    return found


def _propagated(formula: Formula) -> Formula:
    """Carry the known signs of single factors into the other parts, until nothing changes."""
    while isinstance(formula, Join) and formula.every:
        units = [x for x in formula.parts if isinstance(x, Sign) and len(x.factors) == 1]
        known = {x.factors: x.signs for x in formula.parts if isinstance(x, Sign)}
        others = (
            _given(part, {k: v for k, v in known.items() if k != part[0]})
            for part in formula.parts
            if part not in units
        )
        before = formula
        formula = all_of(*units, *others)
        if set(conjuncts(formula)) == set(before.parts):
            break
    return formula


def _given(formula: Formula, known: Mapping[frozenset[int], Signs]) -> Formula:
    def reduce(leaf: Sign) -> Formula:
        possible = known.get(leaf.factors, ANY)
        if possible <= leaf.signs or not possible & leaf.signs:
            return bool(possible & leaf.signs)
        for factor in leaf.factors:
            signs = known.get(frozenset({factor}))
            if signs == ZERO:
                return 0 in leaf.signs
            if signs is not None and len(signs) == 1:
                return _given(sign(leaf.factors - {factor}, scaled(leaf.signs, min(signs))), known)
        return leaf

    return mapped(formula, reduce)
