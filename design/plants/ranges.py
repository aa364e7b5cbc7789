"""The ranges of a plant's parameters, as users state them, and as functions take them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, TypeAlias, TypeVar, cast

from ...base.arrays import quoted, real
from ...base.display import Displayed
from ...base.errors import InputError
from ...runtime.estimator import Estimator
from .base import BasePlant
from .entries import substitution

#: The low, nominal and high value of each parameter, by its symbol.
Ranges: TypeAlias = Mapping[Any, tuple[float, float, float]]
_Function = TypeVar("_Function", bound=Callable[..., Any])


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


def at_nominal(function: _Function) -> _Function:
    """Give a function the `nominal` of a plant with ranges, and have its result say so in print."""

    @wraps(function)
    def for_ranges(*args: Any, **kwargs: Any) -> Any:
        plants = [given for given in (*args, *kwargs.values()) if isinstance(given, BasePlant)]
        if not plants or not plants[0].ranges:
            return function(*args, **kwargs)

        def numeric(given: Any) -> Any:
            return plants[0].nominal if given is plants[0] else given

        result = function(*map(numeric, args), **{k: numeric(v) for k, v in kwargs.items()})
        names = quoted([*map(str, plants[0].ranges)])
        scope = f"for the nominal values of {names} alone, not over their ranges"
        if isinstance(result, Estimator):
            note = f"nominal design: the gains and any thresholds hold {scope}"
            return replace(result, fallbacks=(*result.fallbacks, note))
        if isinstance(result, Displayed):
            vars(result)["_proviso"] = f"This holds {scope}."
        return result

    return cast(_Function, for_ranges)
