"""Operations on single entries, which are fractions or SymPy expressions, at a bounded cost."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from uiokit.base.errors import InputError
from uiokit.files import limits

#: Bits that hold any float as a fraction; a longer number is rounded.
BITS = 4096
#: The highest root that is taken exactly.
_HIGHEST_ROOT = 12


def rounded(compute: Callable[[], Any]) -> Fraction:
    """Return the result of a computation as the decimal of its nearest float."""
    try:
        return Fraction(repr(float(compute())))
    except (OverflowError, ValueError):
        raise InputError("a number is too large for floating point") from None
    except TypeError:
        raise InputError("the result is complex, but a plant is real") from None


def bits(number: Any) -> int:
    """Return the length of a fraction."""
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def divide(a: Any, b: Any) -> Any:
    """Return a quotient."""
    if b == 0:
        raise InputError("it divides by zero")
    return a / b


def _expression(entry: Any) -> Any:
    import sympy

    return sympy.Rational(*entry.as_integer_ratio()) if isinstance(entry, Fraction) else entry


def power(base: Any, exponent: Any) -> Any:
    """Return a power: exactly if that is cheap, and otherwise rounded or not at all."""
    is_rational = isinstance(exponent, Fraction)
    if base == 0 and is_rational and exponent < 0:
        raise InputError("it divides by zero")
    if is_rational and isinstance(base, Fraction) and exponent.denominator == 1:
        short = abs(exponent) * bits(base) <= BITS
        return base**exponent if short else rounded(lambda: float(base) ** float(exponent))
    base = _expression(base)
    exponent = _expression(exponent)
    within_limit = _is_within_limit(exponent)
    if within_limit and (not is_rational or exponent.q <= _HIGHEST_ROOT):
        return base**exponent
    if exponent.is_number and base.is_number:
        return rounded(lambda: float(base) ** float(exponent))
    if not within_limit:
        raise InputError(f"an exponent is past the limit of {limits.DEGREE}")
    # SymPy would take the root of a numeric factor exactly, through enormous integers.
    factor = abs(base.as_independent(*base.free_symbols, as_Add=False)[0])
    return rounded(lambda: float(factor) ** float(exponent)) * (base / factor) ** exponent


def _is_within_limit(exponent: Any) -> bool:
    import sympy

    return all(abs(number) <= limits.DEGREE for number in exponent.atoms(sympy.Rational))


def extreme(name: str, a: Any, b: Any) -> Any:
    """Return the "min" or the "max" of two entries."""
    import sympy

    return (sympy.Min if name == "min" else sympy.Max)(_expression(a), _expression(b))


def function_of(name: str, entry: Any) -> Any:
    """Apply a function of one entry, by its name in formulas."""
    import sympy

    argument = _expression(entry)
    function = getattr(sympy, name.title() if name in ("abs", "heaviside") else name)
    if argument.is_number:
        # SymPy simplifies exp(a log b) or acos(sin a) at once, whatever that costs.
        nested = argument.has(sympy.Function)
        return function(_expression(rounded(lambda: argument)) if nested else argument)
    if name == "exp" and argument.has(sympy.log):
        raise InputError("write exp(a*log(b)) as b^a")
    if name.endswith("h") and (
        argument.has(sympy.Function)
        or any(x.exp not in (-2, -1, 2) for x in argument.atoms(sympy.Pow))
    ):
        # SymPy expands the argument of these at every question about them.
        raise InputError(f"write this {name} with exp")
    return function(argument)
