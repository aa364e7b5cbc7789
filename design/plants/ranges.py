"""The ranges of a plant's parameters, as users state them."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from ...base.arrays import real
from ...base.errors import InputError
from .entries import substitution

#: The low, nominal and high value of each parameter, by its symbol.
Ranges: TypeAlias = Mapping[Any, tuple[float, float, float]]


def checked_ranges(given: object, parameters: Iterable[Any]) -> Ranges:
    """Return ranges by symbol, from two or three values for each symbol or name."""
    if not isinstance(given, Mapping):
        raise InputError(f"The ranges must map parameters to (low, nominal, high), not {given!r}.")
    ranges = {}
    for key, span in given.items():
        name = f"The range of {str(key)!r}"
        values = real(name, span)
        if values.shape not in ((2,), (3,)):
            raise InputError(f"{name} must be (low, high) or (low, nominal, high), not {span!r}.")
        low = float(values[0])
        high = float(values[-1])
        nominal = float(values[1]) if len(values) == 3 else (low + high) / 2
        if not low < high:
            raise InputError(
                f"{name} is empty: {low:g} is not below {high:g}. A known value goes in subs()."
            )
        if not low <= nominal <= high:
            raise InputError(f"{name} is {low:g} to {high:g}, without its nominal {nominal:g}.")
        (symbol,) = substitution(parameters, {key: nominal})
        if symbol in ranges:
            raise InputError(f"{name} is given twice.")
        if (low < 0 and symbol.is_nonnegative) or (high > 0 and symbol.is_nonpositive):
            raise InputError(f"{name} contradicts the sign that is assumed of its symbol.")
        ranges[symbol] = (low, nominal, high)
    return ranges


def nominal_values(ranges: Ranges) -> dict[Any, float]:
    """Return the nominal value of each parameter that has a range."""
    return {symbol: span[1] for symbol, span in ranges.items()}
