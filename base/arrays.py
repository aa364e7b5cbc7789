"""Conversion and checking of the numbers that users pass in."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .blocks import listed
from .errors import InputError

Array: TypeAlias = NDArray[Any]
#: What a NaN in a sample does.
Missing: TypeAlias = Literal["raise", "hold", "skip"]
#: The floating-point types by name, and all the ways to ask for one.
Precision: TypeAlias = Literal["float64", "float32"]
PrecisionLike: TypeAlias = Precision | type[float] | type[np.floating] | np.dtype[np.floating]
_NO_NUMBERS = (bool, np.timedelta64)  # though both pass for integers
_Option = TypeVar("_Option", bound=str)


def frozen(array: ArrayLike) -> Array:
    """Return a read-only, row-major copy."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def real(name: str, value: object, *, finite: bool = True) -> Array:
    """Return `value` as a float array, refusing text, ragged rows and complex numbers."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind in "OUS" and _holds_text(array):
        raise InputError(f"{name} holds text; give numbers.")
    if array.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations; give numbers.")
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InputError(f"{name} has complex entries; it must be real.")
        array = array.real
    try:
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers only.") from None
    if finite and not np.isfinite(array).all():
        raise _not_finite(name, array)
    return array


def _holds_text(array: Array) -> bool:
    return array.dtype != object or any(isinstance(entry, str | bytes) for entry in array.flat)


def _not_finite(name: str, array: Array) -> InputError:
    index = np.argwhere(~np.isfinite(array))[0]
    place = index.tolist() or ""
    kind = "NaN" if np.isnan(array[tuple(index)]) else "infinite"
    return InputError(f"{name}{place} is {kind}; it must be finite.")


def shaped(name: str, value: object, *shape: int | None) -> Array:
    """Return `value` as a finite float array of this shape; None allows any length."""
    array = real(name, value)
    if array.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        expected = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{name} has shape {array.shape}, but must have shape ({expected}).")
    return array


def vector(name: str, value: object, size: int, *, finite: bool = True) -> Array:
    """Return a flat array of `size` numbers from a row or a column.

    A plain 0 fits any size, except as a sample, which alone need not be finite.
    """
    array = real(name, value, finite=finite)
    if finite and not array.ndim and not array:
        return np.zeros(size)
    if array.size != size or (array.ndim > 1 and max(array.shape) < size):
        raise InputError(f"{name} has shape {array.shape}, but must have {size} entries.")
    return array.reshape(size)


def labelled(value: object) -> bool:
    """Tell whether a value is a mapping, or a Series or DataFrame of pandas."""
    return type(value) is not np.ndarray and (isinstance(value, Mapping) or hasattr(value, "iloc"))


def sample(name: str, value: object, labels: Sequence[str], *, finite: bool = True) -> Array:
    """Return one value of each signal, given in order or by label."""
    if labelled(value):
        from .tables import entries

        value = entries(name, value, labels)
    elif isinstance(value, tuple) and hasattr(value, "_fields"):
        from .tables import in_order

        value = in_order(name, value, value._fields, labels)
    return vector(name, value, len(labels), finite=finite)


def signal(
    name: str,
    value: object,
    labels: Sequence[str],
    samples: int | None = None,
    *,
    finite: bool = True,
) -> Array:
    """Return a signal as a (signal, time) array; a single signal may be flat."""
    if value is None:
        if labels or samples is None:
            raise InputError(f"{name} is missing: give one row for each of {quoted(labels)}.")
        return np.zeros((0, samples))
    array = real(name, _rows_in_order(name, value, labels), finite=finite)
    if not labels and not array.size and samples is not None:
        return np.zeros((0, samples))
    if array.ndim == 1 and len(labels) == 1:
        array = array[None]
    if array.ndim != 2 or len(array) != len(labels):
        transposed = array.ndim == 2 and array.shape[1] == len(labels)
        advice = f" It looks transposed: pass {name}.T." if transposed else ""
        raise InputError(
            f"{name} has shape {array.shape}, but must be (signal, time) with {len(labels)} rows "
            f"({quoted(labels)}).{advice}"
        )
    if samples is not None and array.shape[1] != samples:
        raise InputError(f"{name} has {array.shape[1]} samples, but {samples} are needed.")
    return array


def _rows_in_order(name: str, value: object, labels: Sequence[str]) -> object:
    """Sort a table or a list of Series by `labels`; anything else is in order already."""
    if labelled(value):
        from .tables import rows

        return rows(name, value, labels)
    if isinstance(value, list | tuple) and value and all(hasattr(v, "iloc") for v in value):
        from .tables import in_order

        return in_order(name, value, [getattr(v, "name", None) for v in value], labels)
    return value


def times(t: object, samples: int, epoch: list[Any] | None = None) -> Array:
    """Return strictly increasing sample times; dates and durations become seconds.

    Dates count from the first one, which `epoch` keeps from one call to the next.
    """
    if not isinstance(t, float) and not (isinstance(t, np.ndarray) and t.dtype.kind in "fiu"):
        from .tables import seconds

        t = seconds(t, [] if epoch is None else epoch)
    array = vector("t", t, samples)
    backwards = np.flatnonzero(np.diff(array) <= 0)
    if backwards.size:
        raise InputError(f"t must increase, but does not at sample {backwards[0] + 1}.")
    return array


def positive(name: str, value: object) -> float:
    """Return a finite number above zero."""
    if (
        isinstance(value, _NO_NUMBERS)
        or not isinstance(value, Real)
        or not 0 < float(value) < math.inf
    ):
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def probability(name: str, value: object) -> float:
    """Return a number between 0 and 1, exclusive."""
    number = positive(name, value)
    if number >= 1:
        raise InputError(f"{name} is a probability, so it must be below 1, not {value!r}.")
    return number


def count(name: str, value: object, least: int = 1) -> int:
    """Return a whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def choice(name: str, value: object, options: Sequence[_Option]) -> _Option:
    """Return one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {quoted(options)}, not {value!r}.")
    return options[options.index(value)]


def precision(dtype: PrecisionLike | str) -> Precision:
    """Return "float64" or "float32", from that text or from the NumPy type."""
    name = np.dtype(dtype).name if dtype in (float, np.float32, np.float64) else dtype
    return choice("dtype", name, get_args(Precision))


def timebase(dt: object) -> float | bool:
    """Return a time base as python-control has it: 0, a period, or True."""
    if dt is True or dt is np.True_:
        return True
    if isinstance(dt, _NO_NUMBERS) or not isinstance(dt, Real) or not 0 <= float(dt) < math.inf:
        raise InputError(
            "dt must be 0 (continuous time), a sample period, or True (discrete time with no "
            f"stated period), not {dt!r}."
        )
    return float(dt)


def quoted(labels: Sequence[str]) -> str:
    """List labels for a message, shortening a long list."""
    return listed([repr(label) for label in labels])
