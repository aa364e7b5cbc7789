"""A case: the parameter values at which some polynomials vanish, held as a Gröbner basis."""

import math
from collections.abc import Iterable
from typing import Any

from flint import fmpz_mpoly_ctx, fmpz_mpoly_vec

from .logic import ZERO, Formula, all_of
from .ratios import Ratio, TooLargeError
from .ring import Ring

#: Buchberger's algorithm stops at this many polynomials, terms in one, or bits in a coefficient.
_MOST_POLYNOMIALS = 40
_MOST_TERMS = 300
_MOST_BITS = 1000
#: A ratio of at most this many terms is reduced to its normal form at once.
_SHORT = 6


class Case:
    """The common zeros of some polynomials; by default, of the ring's ties.

    Attributes
    ----------
    basis : list
        A reduced Gröbner basis, so that equal ideals have the same `key`.
    """

    def __init__(self, ring: Ring, equations: Iterable[Any] | None = None) -> None:
        self.ring = ring
        self.basis = groebner(ring, [*(ring.ties if equations is None else equations)])
        self.key = frozenset(map(str, self.basis))

    @property
    def formula(self) -> Formula:
        """The equations."""
        return all_of(*(self.ring.has(self.ring.one.lift(p), ZERO) for p in self.basis))

    def remainder(self, polynomial: Any) -> Any:
        """Return the normal form, which has the same values on this case."""
        before = None
        while self.basis and polynomial != before:
            before = polynomial
            for divisor in self.basis:
                self.ring.meter.charge(polynomial, divisor)
                polynomial = polynomial % divisor
        return polynomial

    def vanishes(self, value: Ratio) -> bool:
        """Tell whether a ratio is zero throughout this case, by algebra alone."""
        return bool(self.remainder(value.numerator).is_zero())

    def cleaned(self, value: Any) -> Ratio:
        """Return a ratio as it is, or shortened if it vanishes or is short already.

        Rewriting a long one would hide the factors that cancel in the next steps.
        """
        value = self.ring.one.lift(value)
        if value.size <= _SHORT or self.vanishes(value):
            return self.shortened(value)
        return value

    def shortened(self, value: Any) -> Ratio:
        """Return a ratio with the same values on this case, and exactly zero if it vanishes."""
        value = self.ring.one.lift(value)
        if not self.basis or not value:
            return value
        numerator = value.lift(min(self.remainder(value.numerator), value.numerator, key=len))
        denominator = value.lift(min(self.remainder(value.denominator), value.denominator, key=len))
        return numerator / (denominator or value.denominator)


def groebner(ring: Ring, polynomials: list[Any]) -> list[Any]:
    """Return a reduced Gröbner basis with whole, coprime coefficients."""
    if not polynomials:
        return []
    whole = fmpz_mpoly_ctx.get(ring.context.names(), "degrevlex")

    def cleared(polynomial: Any) -> Any:
        scale = math.lcm(*(int(c.q) for c in polynomial.coeffs()))
        return whole.from_dict({powers: (c * scale).p for powers, c in polynomial.terms()})

    basis = fmpz_mpoly_vec([*map(cleared, polynomials)], whole)
    if len(basis) > 1:
        finished = max(map(len, polynomials)) <= _MOST_TERMS
        if finished:
            limits = _MOST_POLYNOMIALS, _MOST_TERMS, _MOST_BITS
            basis, finished = basis.buchberger_naive(limits=limits)
        if not finished:
            raise TooLargeError("the equations of a special case are too long")
        basis = basis.autoreduction()
    primitive = (p.primitive()[1] * (1 if p.leading_coefficient() > 0 else -1) for p in basis)
    return sorted((ring.context.from_dict(p.to_dict()) for p in primitive), key=len)
