"""Matrices as users give them: floats, fractions or SymPy expressions, never text."""

import math
import sys
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from numbers import Number, Rational
from typing import Any, TypeAlias

import numpy as np

from ...base.arrays import Array, frozen, quoted, real
from ...base.errors import InputError

#: A matrix as a user gives it. It may be a SymPy matrix or hold SymPy's untyped expressions.
Entries: TypeAlias = Any

#: A float keeps any decimal of this many digits, so a longer one was computed.
_TYPED_DIGITS = 15
#: A decimal of this many digits is too short to be the result of a computation.
_SHORT_DIGITS = 9
#: The powers of two by which a typed number may have been scaled, the likeliest first.
_SHIFTS = sorted(range(-40, 41), key=abs)
#: Between these sizes, none of those shifts underflows or overflows.
_SMALLEST, _LARGEST = 1e-290, 1e290


def entries(name: str, value: Any) -> Array:
    """Return a float array, or an array of SymPy expressions if floats would lose anything."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if type(value).__module__.startswith("sympy") and hasattr(value, "tolist"):
        value = np.array(value.tolist(), dtype=object).reshape(value.shape)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype == np.float32:
        return real(name, array.astype(str).astype(float))
    if array.dtype != object or not any(map(_is_exact, array.flat)):
        return real(name, value)
    converted = [_expression(name, entry) for entry in array.flat]
    return np.array(converted, dtype=object).reshape(array.shape)


def _is_exact(entry: Any) -> bool:
    sympy = sys.modules.get("sympy")
    return isinstance(entry, Fraction) or (sympy is not None and isinstance(entry, sympy.Basic))


def _expression(name: str, entry: Any) -> Any:
    """Return one entry as a SymPy expression, with its floats read as the decimals typed."""
    import sympy

    if isinstance(entry, Rational):
        return sympy.Rational(int(entry.numerator), int(entry.denominator))
    if not isinstance(entry, sympy.Expr):
        value = real(name, entry)
        if value.ndim or not isinstance(entry, Number):
            raise InputError(f"{name} must hold numbers or SymPy expressions, not {entry!r}.")
        return sympy.Rational(decimal(float(value)))
    if entry.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise InputError(f"{name} has the entry {entry}, which is NaN or infinite.")
    if entry.has(sympy.I) or entry.is_extended_real is False:
        raise InputError(f"{name} has the complex entry {entry}; it must be real.")
    if entry.is_number and not entry.is_Number:
        try:
            entry.evalf(strict=True)
        except sympy.PrecisionExhausted:
            # It cancels to a hundred digits, as log(6) - log(2) - log(3) does.
            return sympy.S.Zero
    return entry.xreplace({x: sympy.Rational(decimal(float(x))) for x in entry.atoms(sympy.Float)})


def expressions(matrix: Array) -> Array:
    """Return the result of `entries` as an object array of SymPy expressions."""
    converted = [_expression("matrix", entry) for entry in matrix.flat]
    return np.array(converted, dtype=object).reshape(matrix.shape)


def symbols(matrices: Iterable[Array]) -> tuple[Any, ...]:
    """Return the free symbols of some matrices, sorted by name."""
    exact = (matrix for matrix in matrices if matrix.dtype == object)
    formulas = (entry for matrix in exact for entry in matrix.flat if not isinstance(entry, Number))
    found = {symbol for entry in formulas for symbol in entry.free_symbols}
    return tuple(sorted(found, key=str))


def public(name: str, matrix: Array, symbolic: bool) -> Any:
    """Return the form that users see: a read-only float array, or an immutable SymPy matrix."""
    if not symbolic:
        return frozen(real(name, matrix))
    import sympy

    shape = matrix.shape if matrix.ndim == 2 else (matrix.size, 1)
    return sympy.ImmutableMatrix(*shape, list(expressions(matrix).flat))


def by_name(values: Any, named: Mapping[str, Any]) -> dict[str, Any]:
    """Merge values for parameters that were given as a mapping or as pairs, and as keywords."""
    try:
        return {str(key): value for key, value in dict(values or {}, **named).items()}
    except (TypeError, ValueError):
        raise InputError(f"Give values as keywords, a mapping or pairs, not {values!r}.") from None


def substitution(parameters: Iterable[Any], values: Mapping[Any, Any]) -> dict[Any, Any]:
    """Map parameters, given as symbols or by name, to exact values that fit their assumptions."""
    from sympy.core.assumptions import check_assumptions

    known = {str(symbol): symbol for symbol in parameters}
    rule = {}
    for key, value in values.items():
        if str(key) not in known:
            raise InputError(f"There is no parameter {str(key)!r}; there are {quoted([*known])}.")
        symbol = known[str(key)]
        rule[symbol] = _expression(str(key), value)
        if rule[symbol].is_number and check_assumptions(rule[symbol], symbol) is False:
            raise InputError(f"{key} = {value} contradicts the assumptions on the symbol {key}.")
    return rule


def substitute(matrix: Array, rule: Mapping[Any, Any]) -> Array:
    """Apply the result of `substitution` to the result of `entries`."""
    if matrix.dtype != object:
        return matrix
    return np.array([entry.xreplace(rule) for entry in matrix.flat], object).reshape(matrix.shape)


def _digits(value: float) -> int:
    return len(repr(abs(value)).partition("e")[0].replace(".", "").strip("0"))


@lru_cache(maxsize=2**16)
def _typed(value: float) -> Fraction | None:
    """Return the decimal that a person typed to get this float, or None if it was computed.

    Scaling by a power of two is exact but lengthens the decimal, so it is undone first.
    """
    digits = _digits(value)
    if digits > _SHORT_DIGITS + 3 and _SMALLEST < abs(value) < _LARGEST:
        for shift in _SHIFTS:
            scaled = math.ldexp(value, shift)
            if float(f"{scaled:.{_SHORT_DIGITS}g}") == scaled:
                return Fraction(repr(scaled)) / Fraction(2) ** shift
    return Fraction(repr(value)) if digits <= _TYPED_DIGITS else None


def decimal(value: float) -> Fraction:
    """Return a float as the decimal that was typed: 0.1 is one tenth."""
    return _typed(value) or Fraction(repr(value))


def long_decimals(matrix: Array) -> int:
    """Count the distinct floats with so many digits that they may look typed only by chance."""
    values = () if matrix.dtype == object else np.unique(np.abs(matrix)).tolist()
    return sum(_digits(x) > _SHORT_DIGITS + 2 and _typed(x) == Fraction(repr(x)) for x in values)


def is_rational(matrix: Array) -> bool:
    """Tell whether no entry is symbolic or irrational; floats are rational."""
    return matrix.dtype != object or all(entry.is_Rational for entry in matrix.flat)


def is_typed(matrix: Array) -> bool:
    """Tell whether every entry is exact or a typed decimal, and so free of rounding errors."""
    if matrix.dtype == object:
        return all(
            entry.is_Rational and (entry.q < 10**_TYPED_DIGITS or is_typed(np.array(float(entry))))
            for entry in matrix.flat
        )
    return all(_typed(value) is not None for value in np.unique(matrix).tolist())
