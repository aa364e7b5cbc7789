"""Exact arithmetic on the matrices of a formula, within limits on size and work.

A value is a two-dimensional object array of fractions and SymPy expressions. SymPy is imported
only when a symbol or an irrational number turns up, and is handed objects, never text.
"""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from uiokit.base.arrays import Array, real
from uiokit.base.errors import InputError
from uiokit.design.plants.entries import decimal
from uiokit.files import limits
from uiokit.files.entrywise import BITS, bits, divide, extreme, function_of, power, rounded

#: The functions of one entry.
FUNCTIONS = (
    *("abs", "sign", "sqrt", "exp", "log", "sin", "cos", "tan", "cot"),
    *("asin", "acos", "atan", "sinh", "cosh", "tanh", "heaviside"),
)
BUILDERS = ("eye", "zeros", "ones", "diag", "blkdiag", "inv", "transpose", "min", "max")
#: The look-up table of plant files. MATLAB scripts mean something else by that name.
TABLE = "table"

#: Costs, in operations on short fractions: of a call, an operation on symbols, and a term's check.
_CALL_COST = 10
_SYMBOLIC_COST = 50
_TERM_COST = 3
#: Entries that are copied, and bits of a fraction that are worked on, for one operation.
ENTRIES_PER_COPY = 8
_BITS_PER_OPERATION = 128
#: Entries above which it pays to look for those that repeat.
_LARGE = 1000
#: A fraction of no more bits than this cannot overflow a float.
_SAFE_BITS = 1000
#: An irrational constant that is nested deeper than this is rounded.
_CONSTANT_DEPTH = 6
_ZERO = Fraction(0)
_ONE = Fraction(1)


def scalar(entry: Any) -> Array:
    """Return one entry as a value."""
    value = np.empty((1, 1), dtype=object)
    value[0, 0] = entry
    return value


def plain(value: Array) -> Array:
    """Return floats if they lose nothing, as a list of the same decimals would give."""
    distinct = {id(entry): entry for entry in value.flat}.values()
    if all(isinstance(x, Fraction) and Fraction(repr(float(x))) == x for x in distinct):
        return value.astype(float)
    return value


def as_fraction(entry: Any) -> Any:
    """Return a float or an integer as the fraction that was typed, and anything else as it is."""
    if isinstance(entry, float):
        return decimal(float(real("A parameter", entry)))
    return Fraction(entry) if isinstance(entry, int) else entry


def _shape(value: Array) -> str:
    return "{} by {}".format(*value.shape)


class Algebra:
    """The operations of the notation, which share one budget of work."""

    def __init__(self) -> None:
        self._work = 0
        self._measures: dict[Any, tuple[int, float, int]] = {}

    def spend(self, work: int, *values: Array) -> None:
        """Charge for work before it is done; it costs more on symbols and long numbers."""
        if values and self._work + work <= limits.WORK:
            work *= max((_cost(entry) for value in values for entry in value.flat), default=1)
        if self._work + work > limits.WORK:
            raise InputError(
                f"the formulas take more than the limit of {limits.WORK:,} operations; "
                "save a matrix this large in a .mat or .npz file"
            )
        self._work += work

    def binary(self, sign: str, a: Array, b: Array) -> Array:
        """Apply one of MATLAB's binary operators, or "min" or "max"."""
        if sign == "*" and a.size != 1 != b.size:
            return self._product(a, b)
        if sign == "/" and b.size != 1:
            return self._product(a, self._inverse(b))
        if sign == "\\":
            return self.binary("*", self._inverse(a), b)
        if sign == "^" and (a.size != 1 or b.size != 1):
            return self._matrix_power(a, b)
        if a.shape != b.shape and a.size != 1 != b.size:
            raise InputError(f"{sign!r} joins a {_shape(a)} matrix and a {_shape(b)} one")
        rules = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": divide, "^": power}
        return self._each(rules.get(sign[-1]) or partial(extreme, sign), a, b)

    def negative(self, value: Array) -> Array:
        """Change the sign of every entry."""
        return -value if value.size == 1 else self._each(operator.neg, value)

    def stack(self, rows: Sequence[Sequence[Array]]) -> Array:
        """Join blocks as square brackets do, skipping empty ones."""
        self.spend(sum(block.size // ENTRIES_PER_COPY for row in rows for block in row))
        joined: list[Array] = []
        for number, row in enumerate(rows, 1):
            blocks = [block for block in row if block.size]
            if not blocks:
                continue
            if len({len(block) for block in blocks}) > 1:
                raise InputError(f"the blocks in row {number} differ in height")
            joined.append(np.concatenate(blocks, axis=1))
            found = joined[-1].shape[1]
            wanted = joined[0].shape[1]
            if found != wanted:
                raise InputError(
                    f"row {number} has {found} entries, but the first has {wanted} "
                    "(mind the spaces: [a -b] has two entries and [a - b] one)"
                )
        return np.concatenate(joined) if joined else np.empty((0, 0), dtype=object)

    def call(self, name: str, arguments: Sequence[Array]) -> Array:
        """Apply one of `FUNCTIONS` or `BUILDERS`."""
        most = 2 if name in ("eye", "zeros", "ones", "diag", "min", "max") else 1
        least = 2 if name in ("min", "max") else 1
        if not least <= len(arguments) <= (math.inf if name == "blkdiag" else most):
            raise InputError(f"{name} cannot take {len(arguments)} arguments")
        first = arguments[0]
        if name in ("min", "max"):
            return self.binary(name, *arguments)
        if name in FUNCTIONS:
            self.spend(_SYMBOLIC_COST * first.size)
            return self._each(lambda entry: function_of(name, entry), first)
        if name in ("inv", "transpose"):
            return self._inverse(first) if name == "inv" else first.T
        if name == "diag":
            return self._diagonal(first, as_integer(arguments[1]) if arguments[1:] else 0)
        if name == "blkdiag":
            return self._block_diagonal(arguments)
        return self._constant_matrix(name, arguments)

    def table(self, arguments: Sequence[Array]) -> Array:
        """Return ``table(x, points, values)``."""
        from uiokit.design.plants.lookup import table

        if len(arguments) != 3 or arguments[0].size != 1:
            raise InputError("a table is written table(x, [points], [values])")
        x, points, values = arguments
        symbolic = sum(not isinstance(value, Fraction) for value in values.flat)
        self.spend(_SYMBOLIC_COST * values.size * (1 + symbolic))
        try:
            return self._apply(lambda entry: table(entry, points.squeeze(), values.squeeze()), x)
        except InputError as error:  # the parser adds the place to a message with no full stop
            raise InputError(str(error).removesuffix(".")) from None

    def _block_diagonal(self, blocks: Sequence[Array]) -> Array:
        value = self.filled(*np.sum([block.shape for block in blocks], axis=0))
        row = column = 0
        for block in blocks:
            height, width = block.shape
            value[row : row + height, column : column + width] = block
            row += height
            column += width
        return value

    def _constant_matrix(self, name: str, sizes: Sequence[Array]) -> Array:
        """Return the result of eye, zeros or ones."""
        if len(sizes) == 1 and sizes[0].size == 2:  # as in zeros(size(A))
            sizes = [scalar(entry) for entry in sizes[0].flat]
        value = self.filled(
            as_integer(sizes[0]), as_integer(sizes[-1]), _ONE if name == "ones" else _ZERO
        )
        if name == "eye":
            np.fill_diagonal(value, _ONE)
        return value

    def filled(self, rows: int, columns: int, entry: Fraction = _ZERO) -> Array:
        """Return a matrix with one entry throughout."""
        if not 0 <= min(rows, columns) <= max(rows, columns) <= limits.SIDE:
            raise InputError(f"a matrix has from 0 to the limit of {limits.SIDE} rows and columns")
        self.spend(rows * columns // ENTRIES_PER_COPY)
        return np.full((rows, columns), entry, dtype=object)

    def _diagonal(self, given: Array, offset: int) -> Array:
        if given.shape == (0, 0):
            return given
        if 1 not in given.shape:
            return given.diagonal(max(-limits.SIDE, min(offset, limits.SIDE)))[:, None]
        value = self.filled(given.size + abs(offset), given.size + abs(offset))
        np.fill_diagonal(value[max(-offset, 0) :, max(offset, 0) :], given.ravel())
        return value

    def _each(self, rule: Callable[..., Any], *values: Array) -> Array:
        if max(value.size for value in values) <= _LARGE:
            return self._apply(rule, *values)
        # Most entries of a large matrix are one and the same zero, which is worked on once.
        broadcast = np.broadcast_arrays(*values)
        self.spend(broadcast[0].size // ENTRIES_PER_COPY)
        codes = np.zeros(broadcast[0].shape, np.int64)
        for value in values:
            identities = np.fromiter(map(id, value.flat), np.uint64).reshape(value.shape)
            codes = codes * value.size + np.searchsorted(np.unique(identities), identities)
        _, first, places = np.unique(codes.ravel(), return_index=True, return_inverse=True)
        distinct = self._apply(rule, *(value.flat[first] for value in broadcast))
        return distinct[places].reshape(codes.shape)

    def _apply(self, rule: Callable[..., Any], *values: Array) -> Array:
        self.spend(_CALL_COST)
        self.spend(max(value.size for value in values), *values)
        apply = np.frompyfunc(lambda *entries: self._checked(rule(*entries)), len(values), 1)
        try:
            with np.errstate(all="ignore"):
                return apply(*values)
        except InputError:
            raise
        except (ArithmeticError, AttributeError, TypeError, ValueError):  # from inside SymPy
            raise InputError("its numbers are too extreme to work with") from None

    def _product(self, a: Array, b: Array) -> Array:
        if a.shape[1] != len(b):
            raise InputError(f"a {_shape(a)} matrix cannot multiply a {_shape(b)} one")
        self.spend(a.size * b.shape[1], a, b)
        value = self.filled(len(a), b.shape[1])
        for k in range(len(b)):
            rows = np.flatnonzero(a[:, k] != 0)
            value[rows] = self._each(operator.add, value[rows], a[rows, k : k + 1] * b[k])
        return value

    def _matrix_power(self, base: Array, exponent: Array) -> Array:
        if exponent.size != 1 or len(base) != base.shape[1]:
            raise InputError("'^' takes a square matrix and a number; '.^' works entry by entry")
        times = as_integer(exponent)
        if abs(times) > limits.DEGREE:
            raise InputError(f"the power of a matrix is past the limit of {limits.DEGREE}")
        base = self._inverse(base) if times < 0 else base
        value = self.call("eye", [scalar(Fraction(len(base)))])
        for _ in range(abs(times)):
            value = self._product(value, base)
        return value

    def _inverse(self, value: Array) -> Array:
        """Invert a matrix of numbers, or a diagonal one of anything."""
        if len(value) != value.shape[1]:
            raise InputError(f"a {_shape(value)} matrix has no inverse; './' works entry by entry")
        self.spend(value.size)
        if (value != 0).sum() == (value.diagonal() != 0).sum():
            return self._diagonal(self._each(divide, scalar(_ONE), value.diagonal()[None]), 0)
        if all(isinstance(entry, Fraction) for entry in value.flat):
            import flint

            self.spend(len(value) ** 3, value)
            entries = [flint.fmpq(*entry.as_integer_ratio()) for entry in value.flat]
            try:
                inverse = flint.fmpq_mat(*value.shape, entries).inv().tolist()
            except ZeroDivisionError:
                raise InputError("a singular matrix is inverted") from None
            return self._each(lambda x: Fraction(int(x.p), int(x.q)), np.array(inverse, object))
        if len(value) > 4:
            raise InputError("a full matrix with symbols is inverted only up to 4 by 4")
        adjugate = np.empty_like(value)
        for i, j in np.ndindex(value.shape):
            adjugate[j, i] = (-1) ** (i + j) * self._determinant(_minor(value, i, j))
        return self._each(divide, adjugate, scalar(self._determinant(value)))

    def _determinant(self, value: Array) -> Any:
        self.spend(value.size, value)
        if len(value) == 1:
            return value[0, 0]
        minors = (self._determinant(_minor(value, 0, j)) for j in range(len(value)))
        return self._checked(sum((-1) ** j * value[0, j] * det for j, det in enumerate(minors)))

    def _checked(self, entry: Any) -> Any:
        """Return an entry if it is real, finite and small enough to go on with."""
        if getattr(entry, "is_Rational", False):
            entry = Fraction(entry.p, entry.q)
        if isinstance(entry, Fraction):
            if bits(entry) > _SAFE_BITS:
                near = rounded(lambda: entry)
                return near if bits(entry) > BITS else entry
            return entry
        terms, degree, depth = self._measure(entry)
        if terms > limits.TERMS or degree > limits.DEGREE or depth > limits.DEPTH:
            raise InputError(
                f"an entry is past the limits of {limits.TERMS} terms, degree {limits.DEGREE} "
                f"and {limits.DEPTH} levels"
            )
        self.spend(_TERM_COST * terms)
        if entry.is_number:
            near = rounded(lambda: entry)
            # SymPy evaluates a constant again at each question about it, at a cost that grows fast.
            return near if depth > _CONSTANT_DEPTH else entry
        return entry

    def _measure(self, entry: Any) -> tuple[int, float, int]:
        """Return the size of an expression's tree, a bound on its degree, and its depth."""
        if entry not in self._measures:
            if entry.is_Atom and entry.is_number and not entry.is_real:
                raise InputError("the result is complex or infinite, but a plant is real")
            if entry.is_Rational and bits(entry) > BITS:
                raise InputError("a number is too large for floating point")
            parts = [self._measure(part) for part in entry.args] or [(0, int(entry.is_Symbol), 0)]
            terms, degrees, depths = zip(*parts, strict=True)
            degree = sum(degrees) if entry.is_Mul else max(degrees)
            if entry.is_Pow and entry.exp.is_Rational:
                degree = max(degree, 1) * min(abs(entry.exp.p) // entry.exp.q or 1, BITS)
            self._measures[entry] = 1 + sum(terms), degree, 1 + max(depths)
        return self._measures[entry]


def _cost(entry: Any) -> int:
    if isinstance(entry, Fraction):
        return 1 + bits(entry) // _BITS_PER_OPERATION
    return _SYMBOLIC_COST


def _minor(value: Array, i: int, j: int) -> Array:
    return np.delete(np.delete(value, i, axis=0), j, axis=1)


def as_integer(value: Array) -> int:
    """Return a value that must be one whole number."""
    entry = value.item() if value.size == 1 else None
    if not isinstance(entry, Fraction) or entry.denominator != 1:
        raise InputError("a size, or the power of a matrix, must be a whole number")
    return int(entry)
