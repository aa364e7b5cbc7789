"""Quotients of FLINT polynomials, and the count of the work that is spent on them."""

from fractions import Fraction
from typing import Any

from flint import fmpq

from ...base.errors import InputError

#: The most terms in any one polynomial.
MOST_TERMS = 50_000
#: The most work on one case, in products of two terms.
MOST_WORK = 100_000_000
#: What one operation costs in Python, and what a term costs in a gcd, in the same unit.
_OVERHEAD = 60
_PER_TERM = 20
#: Each further stretch of this many bits in the coefficients costs as much again.
_BITS_PER_UNIT = 128


class TooLargeError(InputError):
    """Formulas have outgrown a size limit."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"This is too large to work out symbolically: {cause}. "
            "Fix some parameters with plant.subs(...), or round long decimals."
        )


class Meter:
    """Counts work before it is done, so that a computation stops at the same point everywhere."""

    def __init__(self) -> None:
        self.spent = 0

    def charge(self, first: Any, second: Any) -> None:
        """Pay for the product of two polynomials, and for cancelling it afterwards."""
        a = len(first)
        b = len(second)
        if max(a, b) > MOST_TERMS:
            raise TooLargeError(f"a formula has more than {MOST_TERMS:,} terms")
        bits = first.leading_coefficient().height_bits()
        bits += second.leading_coefficient().height_bits()
        terms = a * b + _PER_TERM * (a + b)
        self.spent += _OVERHEAD + terms * (1 + bits // _BITS_PER_UNIT)
        if self.spent > MOST_WORK:
            raise TooLargeError(f"it takes more than {MOST_WORK:,} operations on terms")

    def product(self, first: Any, second: Any) -> Any:
        """Return the product of two polynomials."""
        if first.is_one() or second.is_one():
            return second if first.is_one() else first
        self.charge(first, second)
        return first * second


class Ratio:
    """A rational function in lowest terms, with a monic denominator. It mixes with numbers."""

    __slots__ = ("denominator", "meter", "numerator")

    def __init__(self, numerator: Any, denominator: Any, meter: Meter) -> None:
        self.numerator = numerator
        self.denominator = denominator
        self.meter = meter

    def lift(self, value: Any) -> "Ratio":
        """Return a number, a polynomial or a ratio as a ratio of the same kind as this one."""
        if isinstance(value, Ratio):
            return value
        context = self.numerator.context()
        if not hasattr(value, "context"):
            value = context.constant(fmpq(*map(int, Fraction(value).as_integer_ratio())))
        return Ratio(value, context.constant(1), self.meter)

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.numerator) + len(self.denominator)

    def __eq__(self, other: Any) -> bool:
        other = self.lift(other)
        return bool(self.numerator == other.numerator and self.denominator == other.denominator)

    def __hash__(self) -> int:
        return hash((self.size, self.numerator.degrees()))

    def __neg__(self) -> "Ratio":
        return Ratio(-self.numerator, self.denominator, self.meter)

    def __add__(self, other: Any) -> "Ratio":
        other = self.lift(other)
        product = self.meter.product
        if not self or not other:
            return self or other
        shared = self.denominator.gcd(other.denominator)
        own_cofactor = self.denominator / shared
        other_cofactor = other.denominator / shared
        numerator = product(self.numerator, other_cofactor) + product(other.numerator, own_cofactor)
        self.meter.charge(numerator, shared)
        if numerator.is_zero():
            return self.lift(0)
        common = numerator.gcd(shared)
        denominator = product(own_cofactor, other.denominator / common)
        return Ratio(numerator / common, denominator, self.meter)

    def __mul__(self, other: Any) -> "Ratio":
        other = self.lift(other)
        product = self.meter.product
        if not self or not other:
            return other if self else self
        left = self.numerator.gcd(other.denominator)
        right = other.numerator.gcd(self.denominator)
        numerator = product(self.numerator / left, other.numerator / right)
        denominator = product(self.denominator / right, other.denominator / left)
        return Ratio(numerator, denominator, self.meter)

    def __sub__(self, other: Any) -> "Ratio":
        return self + -other

    def __rsub__(self, other: Any) -> "Ratio":
        return -self + other

    def __truediv__(self, other: Any) -> "Ratio":
        other = self.lift(other)
        lead = other.numerator.leading_coefficient()
        return self * Ratio(other.denominator / lead, other.numerator / lead, self.meter)

    def __pow__(self, exponent: int) -> "Ratio":
        result = self.lift(1)
        for _ in range(abs(exponent)):
            result = result * self if exponent > 0 else result / self
        return result

    __radd__ = __add__
    __rmul__ = __mul__
