"""Shortening conditions, with Z3 to prove that a set of real parameter values is empty.

Only a proof changes a formula. Where none is found within the limits the formula stays longer than
it need be, and is still right.
"""

from functools import cached_property
from typing import Any

import z3

from .ideals import Case, groebner
from .logic import (
    NEGATIVE,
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
from .ring import Ring

#: Z3's count of steps for one question, and for all questions on one condition.
_STEPS, _ALL_STEPS = 30_000, 2_000_000
#: What a question costs before its first step.
_OVERHEAD = 1500
#: A polynomial with more terms, a higher degree or more bits is an unknown number to Z3.
_TERMS, _DEGREE, _BITS = 40, 10, 400
_TESTS = {
    ZERO: "(= {} 0)",
    NONZERO: "(not (= {} 0))",
    POSITIVE: "(> {} 0)",
    NEGATIVE: "(< {} 0)",
    ZERO | POSITIVE: "(>= {} 0)",
    ZERO | NEGATIVE: "(<= {} 0)",
}


class Prover:
    """Answers questions about formulas within a ring's domain."""

    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        self.spent = 0
        self._answers: dict[Formula, bool] = {}
        self._written: dict[int, str] = {}

    def impossible(self, *parts: Formula) -> bool:
        """Tell whether it can be proved that these never hold together."""
        formula = all_of(*parts)
        if isinstance(formula, bool):
            return not formula
        if formula not in self._answers:
            if self.spent > _ALL_STEPS:
                return False
            self._answers[formula] = self._refute(all_of(self.ring.domain, formula))
        return self._answers[formula]

    def simplified(self, formula: Formula, given: Formula = True) -> Formula:
        """Return a formula that is equivalent where `given` holds, and has no needless part.

        Each part is judged where it matters, which is where its siblings leave the outcome open
        (Dillig, Dillig and Aiken, "Small formulas for large programs").
        """
        if isinstance(formula, Sign):
            return self._leaf(formula, given)
        if not isinstance(formula, Join):
            return formula
        parts = sorted(formula.parts, key=self._length, reverse=True)
        for i, part in enumerate(parts):
            others = join(formula.every, parts[:i] + parts[i + 1 :])
            open_ = others if formula.every else negation(others)
            parts[i] = self.simplified(part, all_of(given, open_))
        result = self._solved(join(formula.every, parts))
        shorter = self._length(result) < self._length(formula)
        return self.simplified(result, given) if shorter else result

    def _leaf(self, leaf: Sign, given: Formula) -> Formula:
        if self.impossible(given, leaf):
            return False
        if self.impossible(given, negation(leaf)):
            return True
        for factor in sorted(leaf.factors) if len(leaf.factors) > 1 else ():
            for way in (1, -1):
                strict = sign([factor], scaled(POSITIVE, way))
                if self.impossible(given, leaf, negation(strict)):
                    rest = sign(leaf.factors - {factor}, scaled(leaf.signs, way))
                    return self.simplified(all_of(strict, rest), given)
        # An inequality that can only be met, or only be missed, with equality is an equation.
        if leaf.signs not in (ZERO, NONZERO):
            beyond = leaf.signs - ZERO if 0 in leaf.signs else NONZERO - leaf.signs
            if self.impossible(given, Sign(leaf.factors, beyond)):
                return sign(leaf.factors, ZERO if 0 in leaf.signs else NONZERO)
        return leaf

    def _solved(self, formula: Formula) -> Formula:
        """Replace simultaneous equations, or their negation, by a shorter set if there is one."""
        if not isinstance(formula, Join):
            return formula
        ring, signs = self.ring, ZERO if formula.every else NONZERO
        system = [p for p in formula.parts if isinstance(p, Sign) and p.signs == signs]
        if len(system) < 2:
            return formula
        try:
            basis = groebner(ring, [ring.irreducibles[min(p.factors)] for p in system])
            solved = [ring.has(ring.one.lift(polynomial), signs) for polynomial in basis]
        except TooLargeError:
            return formula
        rest = [part for part in formula.parts if part not in system]
        return min(formula, join(formula.every, solved + rest), key=self._length)

    def restricted(self, formula: Formula, case: Case) -> Formula:
        """Return a formula that is equivalent on a case, by algebra alone."""
        if isinstance(formula, Join):
            return join(formula.every, [self.restricted(part, case) for part in formula.parts])
        if not isinstance(formula, Sign):
            return formula
        product = self.ring.one
        for factor in formula.factors:
            product *= case.shortened(self.ring.irreducibles[factor])
        return self.ring.has(product, formula.signs)

    def _length(self, formula: Formula) -> int:
        factors = (self.ring.irreducibles[k] for leaf in statements(formula) for k in leaf.factors)
        return sum(len(factor) + int(factor.total_degree()) for factor in factors)

    @cached_property
    def _context(self) -> Any:
        return z3.Context()

    def _refute(self, formula: Formula) -> bool:
        if isinstance(formula, bool):
            return not formula
        used = sorted({k for leaf in statements(formula) for k in leaf.factors})
        names = [*self.ring.context.names(), *(f"p{k}" for k in used)]
        solver = z3.Tactic("qfnra-nlsat", self._context).solver()
        solver.set(rlimit=_STEPS, ctrl_c=False)
        declared = "".join(f"(declare-const {name} Real)" for name in names)
        solver.from_string(f"{declared}(assert {self._text(formula)})")
        answer = solver.check()
        self.spent += _OVERHEAD + (_STEPS if answer == z3.unknown else 0)
        return bool(answer == z3.unsat)

    def _text(self, formula: Formula) -> str:
        if isinstance(formula, Join):
            return (
                f"({'and' if formula.every else 'or'} {' '.join(map(self._text, formula.parts))})"
            )
        assert isinstance(formula, Sign)
        product = " ".join(map(self._polynomial, sorted(formula.factors)))
        return _TESTS[formula.signs].format(f"(* 1 {product})")

    def _polynomial(self, number: int) -> str:
        if number not in self._written:
            polynomial, names = self.ring.irreducibles[number], self.ring.context.names()
            self._written[number] = f"p{number}"
            small = len(polynomial) <= _TERMS and polynomial.total_degree() <= _DEGREE
            if small and max(c.height_bits() for c in polynomial.coeffs()) <= _BITS:
                terms = (
                    f"(* {c if c > 0 else f'(- {-c})'} 1"
                    + "".join(f" {name}" * int(k) for name, k in zip(names, powers, strict=True))
                    + ")"
                    for powers, c in polynomial.terms()
                )
                self._written[number] = f"(+ 0 {' '.join(terms)})"
        return self._written[number]
