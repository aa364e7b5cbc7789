"""Shortening conditions. Only a proof changes one; without it, it is long but still right."""

from .ideals import groebner
from .logic import (
    NONZERO,
    POSITIVE,
    ZERO,
    Formula,
    Join,
    Sign,
    all_of,
    join,
    negation,
    scaled,
    sign,
    statements,
)
from .ratios import TooLargeError
from .refuter import Refuter


class Prover(Refuter):
    """Simplifies formulas within a ring's domain."""

    def simplified(self, formula: Formula, given: Formula = True) -> Formula:
        """Return a formula that is equivalent where `given` holds, and has no needless part.

        Each part is judged where it matters, which is where its siblings leave the outcome open
        (Dillig, Dillig and Aiken, "Small formulas for large programs").
        """
        if isinstance(formula, bool) or self.exhausted:
            return formula
        if isinstance(formula, Sign):
            return self._leaf(formula, given)
        parts = sorted(formula.parts, key=self._cost, reverse=True)
        for i, part in enumerate(parts):
            others = join(formula.every, parts[:i] + parts[i + 1 :])
            undecided = others if formula.every else negation(others)
            parts[i] = self.simplified(part, all_of(given, undecided))
        result = self._solved(join(formula.every, parts))
        shorter = self._cost(result) < self._cost(formula)
        return self.simplified(result, given) if shorter else result

    def _leaf(self, leaf: Sign, given: Formula) -> Formula:
        if self.impossible(given, leaf):
            return False
        if self.impossible(given, negation(leaf)):
            return True
        for factor in sorted(leaf.factors) if len(leaf.factors) > 1 else ():
            # A factor that can have only one sign here is split off.
            for direction in (1, -1):
                strict = sign([factor], scaled(POSITIVE, direction))
                if self.impossible(given, leaf, negation(strict)):
                    rest = sign(leaf.factors - {factor}, scaled(leaf.signs, direction))
                    return self.simplified(all_of(strict, rest), given)
        if leaf.signs in (ZERO, NONZERO):
            return leaf
        # An inequality that can only be met, or only be missed, with equality is an equation.
        if 0 in leaf.signs:
            if self.impossible(given, Sign(leaf.factors, leaf.signs - ZERO)):
                return sign(leaf.factors, ZERO)
        elif self.impossible(given, Sign(leaf.factors, NONZERO - leaf.signs)):
            return sign(leaf.factors, NONZERO)
        return leaf

    def _solved(self, formula: Formula) -> Formula:
        """Replace simultaneous equations, or their negation, by a shorter set if there is one."""
        if not isinstance(formula, Join):
            return formula
        ring = self.ring
        signs = ZERO if formula.every else NONZERO
        system = [p for p in formula.parts if isinstance(p, Sign) and p.signs == signs]
        if len(system) < 2:
            return formula
        try:
            basis = groebner(ring, [ring.irreducibles[min(p.factors)] for p in system])
            solved = [ring.has(ring.one.lift(polynomial), signs) for polynomial in basis]
        except TooLargeError:
            return formula
        rest = [part for part in formula.parts if part not in system]
        return min(formula, join(formula.every, solved + rest), key=self._cost)

    def _cost(self, formula: Formula) -> int:
        factors = (self.ring.irreducibles[k] for leaf in statements(formula) for k in leaf.factors)
        return sum(len(factor) + int(factor.total_degree()) for factor in factors)
