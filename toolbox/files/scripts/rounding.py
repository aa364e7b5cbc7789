"""Where MATLAB's floating point parts from our exact arithmetic: there, 0.1 + 0.2 is not 0.3."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError

#: A matrix with more entries than this is taken for a signal, whose rounding is not followed.
SIGNAL_ENTRIES = 100
#: Two sides that are this near, relatively, may compare otherwise in floating point.
_TIE_RTOL = 1e-12
#: A multiple of one over this is taken to be exact in floating point, so that a tie stands.
_EXACT_DENOMINATOR = 1024
#: Results that differ by more than this, relatively and absolutely, are not the same number.
_DRIFT_TOL = 1e-6
#: The operations on single entries, which round here as they do in MATLAB.
_RULES: dict[str, Callable[..., Array]] = {
    **{"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power},
    **{"min": np.minimum, "max": np.maximum, "heaviside": lambda x: np.heaviside(x, 0.5)},
    **{name: getattr(np, name) for name in ("abs", "sign", "sqrt", "exp", "log", "sin", "cos")},
}


class Drifted(Fraction):
    """An exact result for which MATLAB has another number, `double`; NaN if that is not known."""

    double: float


def _doubles(value: Array) -> Array:
    return np.reshape([float(getattr(x, "double", x)) for x in value.flat], value.shape)


def with_drift(result: Array, operation: str, operands: Sequence[Array]) -> Array:
    """Return the result of an operation, with the entries marked that MATLAB rounds otherwise."""
    if max(value.size for value in (result, *operands)) > SIGNAL_ENTRIES:
        return result
    try:
        exact = result.astype(float)
        given = [*map(_doubles, operands)]
    except TypeError:  # there are symbols
        return result
    with np.errstate(all="ignore"):
        if operation in _RULES:
            doubles = _RULES[operation](*given)
        elif all(_is_exact(value).all() for value in (exact, *given)):
            return result
        else:
            doubles = np.full(result.shape, np.nan)
        if (abs(doubles - exact) > _DRIFT_TOL * (1 + abs(exact))).any():
            raise InputError("rounding decides its value")
    marked = result.copy()
    for place in zip(*np.nonzero(doubles != exact), strict=True):
        if isinstance(result[place], Fraction):
            marked[place] = Drifted(result[place])
            marked[place].double = doubles[place]
    return marked


def _is_exact(value: Array) -> Array:
    return value * _EXACT_DENOMINATOR % 1 == 0


def could_decide(compare: Callable[[Array, Array], Array], left: Array, right: Array) -> bool:
    """Tell whether a comparison of two matrices of numbers could come out otherwise in MATLAB."""
    a, b = left.astype(float), right.astype(float)
    theirs = _doubles(left), _doubles(right)
    with np.errstate(all="ignore"):
        known = ~np.isnan(theirs[0] - theirs[1])
        tied = np.isclose(a, b, rtol=_TIE_RTOL, atol=0) & ~(known & (a == b) & _is_exact(a))
    return bool((tied | (known & (compare(a, b) != compare(*theirs)))).any())
