"""Ranges, indices and indexed assignment, by MATLAB's rules."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.files import limits
from uiokit.files.algebra import Algebra
from uiokit.files.scripts.rounding import with_drift
from uiokit.files.scripts.values import Value, numbers

#: The index that stands for a whole row or column.
ALL = ":"


def colon_range(algebra: Algebra, parts: Sequence[Value]) -> Array:
    """Return the range ``first:last`` or ``first:step:last``."""
    ends = [numbers(part) for part in parts]
    if len(ends) > 3 or not all(end.size == 1 and isinstance(end.item(), Fraction) for end in ends):
        raise InputError("a range is followed only if it is made of two or three plain numbers")
    first = ends[0].item()
    last = ends[-1].item()
    step = ends[1].item() if len(ends) == 3 else 1
    value = algebra.filled(1, max((last - first) // step + 1, 0) if step else 0)
    algebra.spend(value.size)
    value[0] = [first + k * step for k in range(value.size)]
    return with_drift(value, ":", ends)


def selected(algebra: Algebra, value: Array, indices: Sequence[Value]) -> Array:
    """Return ``value(indices)``."""
    places = _places(value, indices)
    if any(p.size and p.max() >= n for p, n in zip(places, _sides(value, indices), strict=True)):
        raise InputError("an index is past the end of a {} by {} matrix".format(*value.shape))
    if len(places) == 2:
        algebra.spend(places[0].size * places[1].size)
        return value[np.ix_(places[0].ravel("F"), places[1].ravel("F"))]
    algebra.spend(places[0].size)
    found = value.ravel("F")[places[0]]
    if not _is_all(indices[0]) and value.size != 1 and 1 in value.shape and 1 in found.shape:
        shape = (1, -1) if len(value) == 1 else (-1, 1)  # a row stays a row, and a column a column
        return found.reshape(shape)
    return found


def replaced(algebra: Algebra, value: Array, indices: Sequence[Value], new: Array) -> Array:
    """Return `value` after ``value(indices) = new``, grown with zeros where it must be."""
    places = [place.ravel("F") for place in _places(value, indices)]
    if len(places) == 1:
        rows, columns = _grown_shape(value, places[0].max(initial=-1) + 1)
        fits = new.size == places[0].size
        where = places[0] % max(rows, 1), places[0] // max(rows, 1)
    else:
        if value.shape == (0, 0):
            _size_colons(places, indices, new)
        rows, columns = np.maximum(value.shape, [place.max(initial=-1) + 1 for place in places])
        algebra.spend(places[0].size * places[1].size)
        fits = [p.size for p in places if p.size != 1] == [n for n in new.shape if n != 1]
        where = np.tile(places[0], places[1].size), np.repeat(places[1], places[0].size)
    if not fits and new.size != 1:
        raise InputError("the two sides of the assignment differ in size")
    result = algebra.filled(int(rows), int(columns))
    result[: len(value), : value.shape[1]] = value
    result[where] = new.ravel("F")
    return result


def _grown_shape(value: Array, entries: int) -> tuple[int, ...]:
    """Return the shape of a matrix once a single index has reached so many entries."""
    rows, columns = value.shape
    if entries <= value.size:
        return rows, columns
    if rows != 1 != columns and (rows or columns):
        raise InputError("one index cannot make a matrix grow")
    return (entries, 1) if rows > 1 else (1, entries)


def _size_colons(places: list[Array], indices: Sequence[Value], new: Array) -> None:
    """Give each colon in the indices of an empty matrix its length from the right side."""
    for axis, other in ((0, 1), (1, 0)):
        if _is_all(indices[axis]):
            is_vector = not _is_all(indices[other]) and places[other].size == 1
            places[axis] = np.arange(new.size if is_vector else new.shape[axis])


def removed(value: Array, indices: Sequence[Value]) -> Array:
    """Return `value` after ``value(indices) = []``."""
    places = _places(value, indices)
    axes = [axis for axis, index in enumerate(indices) if not _is_all(index)]
    if len(axes) != 1 or (len(places) == 1 and 1 not in value.shape):
        raise InputError("only whole rows or columns can be removed")
    axis = axes[0] if len(places) == 2 else int(len(value) == 1)
    if places[axes[0]].max(initial=-1) >= value.shape[axis]:
        raise InputError("an index is past the end of a {} by {} matrix".format(*value.shape))
    return np.delete(value, places[axes[0]].ravel(), axis)


def _is_all(index: Value) -> bool:
    return isinstance(index, str) and index == ALL


def _sides(value: Array, indices: Sequence[Value]) -> tuple[int, ...]:
    if len(indices) not in (1, 2):
        raise InputError(f"a matrix is followed with one or two indices, not {len(indices)}")
    return value.shape if len(indices) == 2 else (value.size,)


def _places(value: Array, indices: Sequence[Value]) -> list[Array]:
    """Return each index counted from zero, in the shape that it has."""
    found = []
    for index, side in zip(indices, _sides(value, indices), strict=True):
        if _is_all(index):
            found.append(np.arange(side)[:, None])
        elif isinstance(index, np.ndarray) and index.dtype == bool:
            chosen = np.flatnonzero(index.ravel("F"))
            found.append(chosen[None] if len(index) == 1 else chosen[:, None])
        elif all(_is_index(entry) for entry in numbers(index).flat):
            found.append(index.astype(int) - 1)
        else:
            raise InputError("an index is not a whole number from 1 up")
    return found


def _is_index(entry: object) -> bool:
    return isinstance(entry, Fraction) and entry.denominator == 1 and 0 < entry <= limits.SIDE**2
