"""The functions that are followed in a script, beyond those of formulas."""

import inspect
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.files.algebra import BUILDERS, FUNCTIONS, Algebra, as_integer, scalar
from uiokit.files.scripts import models
from uiokit.files.scripts.rounding import with_drift
from uiokit.files.scripts.values import Value, floats, fractions, number, numbers

#: Functions that look at the size of a matrix and not at its entries.
MEASURES = ("size", "length", "numel", "rows", "columns", "isempty")


def is_followed(name: str) -> bool:
    """Tell whether `called` knows a function."""
    return name in _FUNCTIONS or name in FUNCTIONS or name in BUILDERS


def called(algebra: Algebra, name: str, given: Sequence[Value], wanted: int) -> Sequence[Value]:
    """Return the first `wanted` results of a function."""
    if name not in _FUNCTIONS:
        results: Value = algebra.call(name, given)
    else:
        try:
            inspect.signature(_FUNCTIONS[name]).bind(algebra, *given)
        except TypeError:
            raise InputError(f"{name} is not followed with {len(given)} arguments") from None
        results = _FUNCTIONS[name](algebra, *given)
    if name == "size" and wanted == results.size == 2:
        results = tuple(map(scalar, results.flat))
    results = results if isinstance(results, tuple) else (results,)
    if len(results) < wanted:
        raise InputError(f"{name} is not followed with {wanted} results")
    return results[:wanted]


def _shape(value: Value) -> tuple[int, ...]:
    matrix = numbers(value)
    if matrix.size == 1 and not isinstance(matrix.item(), Fraction) and not matrix.item().is_number:
        raise InputError(f"the size of {str(matrix.item())[:40]} is asked for, but it has no value")
    return matrix.shape


def _size(algebra: Algebra, value: Value, axis: Value = None) -> Array:
    if axis is None:
        return algebra.stack([[*map(number, _shape(value))]])
    chosen = as_integer(numbers(axis))
    if chosen not in (1, 2):
        raise InputError("size is followed only for rows and columns")
    return number(_shape(value)[chosen - 1])


def _kron(algebra: Algebra, a: Value, b: Value) -> Array:
    a, b = numbers(a), numbers(b)
    if not a.size or not b.size:
        return algebra.filled(len(a) * len(b), a.shape[1] * b.shape[1])
    return algebra.stack([[algebra.binary("*", scalar(entry), b) for entry in row] for row in a])


def _repmat(algebra: Algebra, value: Value, *times: Value) -> Array:
    return _kron(algebra, algebra.call("ones", times), _numeric(algebra, value))


def _reshape(algebra: Algebra, value: Value, *sides: Value) -> Array:
    matrix = _numeric(algebra, value)
    shape = algebra.call("zeros", sides).shape
    if matrix.size != shape[0] * shape[1]:
        raise InputError("reshape would change the number of entries")
    return matrix.reshape(shape, order="F")


def _numeric(_: Algebra, value: Value) -> Array:
    """Return a matrix as it is; Booleans stay Booleans, which index in another way."""
    if isinstance(value, np.ndarray) and value.dtype == bool:
        raise InputError("this function is not followed for true and false")
    return numbers(value)


def _radians(algebra: Algebra, degrees: Value) -> Array:
    import sympy

    return algebra.binary("*", degrees, scalar(sympy.pi / 180))


def _of_degrees(name: str) -> Callable[[Algebra, Value], Array]:
    return lambda algebra, degrees: algebra.call(name, [_radians(algebra, degrees)])


def _degrees(algebra: Algebra, radians: Value) -> Array:
    return algebra.binary("/", radians, _radians(algebra, number(1)))


def _log10(algebra: Algebra, value: Value) -> Array:
    return algebra.binary("/", algebra.call("log", [value]), algebra.call("log", [number(10)]))


def _sum(algebra: Algebra, value: Value, axis: Value = None) -> Array:
    rows, columns = _shape(value)
    default = 2 if rows == 1 else 1
    chosen = default if axis is None else as_integer(numbers(axis))
    if chosen not in (1, 2) or not rows * columns:
        raise InputError("sum is followed only along the rows or columns of a matrix")
    if chosen == 1:
        return algebra.binary("*", algebra.call("ones", [number(1), number(rows)]), value)
    return algebra.binary("*", value, algebra.call("ones", [number(columns), number(1)]))


def _mean(algebra: Algebra, value: Value, axis: Value = None) -> Array:
    total = _sum(algebra, value, axis)
    return algebra.binary("/", total, number(value.size // total.size))


def _norm(algebra: Algebra, value: Value, kind: Value = None) -> Array:
    matrix = floats(value)
    order: Value = 2 if kind is None else kind
    order = as_integer(numbers(order)) if isinstance(order, np.ndarray) else order
    if order not in (1, 2, "fro") or not matrix.size:
        raise InputError("norm is followed only as the 1-norm, the 2-norm or 'fro'")
    algebra.spend(matrix.size)
    column = matrix.T if len(matrix) == 1 else matrix
    length = fractions(np.array([np.linalg.norm(column, order)]))
    return with_drift(length, "norm", [numbers(value)])


def _struct(_: Algebra, *pairs: Value) -> dict[str, Value]:
    keys = pairs[::2]
    fields = pairs[1::2]
    named = all(isinstance(key, str) and key.isidentifier() for key in keys)
    if len(pairs) % 2 or not named or any(isinstance(field, list) for field in fields):
        raise InputError("struct is followed only with pairs of a name and a value, and no cells")
    return dict(zip(keys, fields, strict=True))


def _strcmp(_: Algebra, a: Value, b: Value) -> Array:
    if not isinstance(a, str) or not isinstance(b, str):
        raise InputError("strcmp is followed only for two pieces of text")
    return np.array([[a == b]])


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "size": _size,
    "length": lambda _, x: number(max(_shape(x)) if min(_shape(x)) else 0),
    "numel": lambda _, x: number(_shape(x)[0] * _shape(x)[1]),
    "rows": lambda _, x: number(_shape(x)[0]),
    "columns": lambda _, x: number(_shape(x)[1]),
    "isempty": lambda _, x: np.array([[0 in _shape(x)]]),
    "true": lambda _: np.array([[True]]),
    "false": lambda _: np.array([[False]]),
    "horzcat": lambda algebra, *blocks: algebra.stack([blocks]),
    "vertcat": lambda algebra, *blocks: algebra.stack([[block] for block in blocks]),
    "kron": _kron,
    "repmat": _repmat,
    "reshape": _reshape,
    "double": lambda _, x: numbers(x),
    "full": _numeric,
    "sparse": _numeric,
    "sum": _sum,
    "mean": _mean,
    "norm": _norm,
    "power": lambda algebra, a, b: algebra.binary(".^", a, b),
    "log10": _log10,
    "deg2rad": _radians,
    "rad2deg": _degrees,
    **{name + "d": _of_degrees(name) for name in ("sin", "cos", "tan")},
    "deal": lambda _, *values: values,
    "struct": _struct,
    "strcmp": _strcmp,
    "ss": models.ss,
    "dss": models.dss,
    "ssdata": models.ssdata,
    "dssdata": models.dssdata,
    "tf2ss": models.tf2ss,
    "c2d": models.c2d,
    "expm": models.expm,
}
