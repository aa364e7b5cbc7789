"""The values of a script's variables, and arithmetic on those that are matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.files import limits
from uiokit.files.algebra import FUNCTIONS, Algebra, as_fraction, plain, scalar
from uiokit.files.entrywise import rounded
from uiokit.files.scripts.rounding import SIGNAL_ENTRIES, Drifted, with_drift
from uiokit.files.variables import Unread

#: A matrix as in `algebra`, or one of Booleans; text; a cell array of text, as a list; a struct,
#: as a dict; a `Model`; or `Unread`. No value is ever changed in place.
Value: TypeAlias = Any

# Scripts apply these to long signals, where exact values would take seconds.
_SIGNALS = {"sin": np.sin, "cos": np.cos, "exp": np.exp, "sqrt": np.sqrt}
#: A denominator above this comes of rounding, not of typing.
_ROUNDED_DENOMINATOR = 10**15
#: The cost, in operations, of turning a float into a fraction.
CONVERSION_COST = 4


class Model(dict[str, Value]):
    """An ss object, with the fields that it has when it is read from a .mat file."""


class Strings(str):
    """Text in double quotes. Brackets join it in Octave, and keep its `parts` apart in MATLAB."""

    parts: Sequence[str] = ()


@dataclass(frozen=True)
class Lost(Unread):
    """The value of a variable that was not followed.

    `kind` tells the first cause, and `through` how that reaches this variable. One that is only
    `declared` has not been assigned yet.
    """

    through: str = ""
    declared: bool = False


class LostError(InputError):
    """An expression needs a variable that was not followed."""

    def __init__(self, name: str, lost: Lost) -> None:
        super().__init__(f"it needs {name}, and {lost.kind}")
        self.name = name
        self.lost = lost


def number(value: int) -> Array:
    """Return a whole number as a value."""
    return scalar(Fraction(value))


def numbers(value: Value) -> Array:
    """Return a value that must be a matrix, with true and false as 1 and 0."""
    if not isinstance(value, np.ndarray):
        kinds: dict[type, str] = {
            str: "text",
            list: "a cell array",
            dict: "a struct",
            Model: "a model",
        }
        raise InputError(f"{kinds.get(type(value), 'an object')} is used as a matrix")
    return value if value.dtype == object else fractions(value)


def fractions(matrix: Array) -> Array:
    """Return an array of floats, integers or Booleans as a value."""
    if matrix.ndim > 2 or matrix.dtype.kind not in "biuf" or not np.isfinite(matrix).all():
        raise InputError("an array is not a matrix of finite real numbers")
    distinct, places = np.unique(matrix.astype(float), return_inverse=True)
    entries = np.array([*map(as_fraction, distinct.tolist())], object)
    return np.atleast_2d(entries[places].reshape(matrix.shape))


def floats(value: Value) -> Array:
    """Return a value that must have no symbols in floating point."""
    try:
        return numbers(value).astype(float)
    except TypeError:
        raise InputError("numbers are needed where there is a name without a value") from None


def round_constants(value: Value, keep_angles: bool = True) -> Value:
    """Round the irrational constants of a matrix, but for multiples of pi if they are kept."""

    def entry(x: Any) -> Any:
        if isinstance(x, Fraction) or not x.is_number:
            return x
        return x if keep_angles and x.as_coeff_Mul()[1].is_NumberSymbol else rounded(lambda: x)

    if not isinstance(value, np.ndarray) or value.dtype != object or _is_rational(value):
        return value
    return np.frompyfunc(entry, 1, 1)(value)


def _is_rational(matrix: Array) -> bool:
    return set(map(type, matrix.flat)) <= {Fraction, Drifted}


def as_plant_matrix(value: Array) -> Array:
    """Return a matrix as a plant takes it: floats, unless fractions or symbols say more."""
    if value.dtype != object:
        return value.astype(float)
    matrix = round_constants(value, keep_angles=False)
    if _is_rational(matrix) and any(x.denominator > _ROUNDED_DENOMINATOR for x in matrix.flat):
        return matrix.astype(float)
    return plain(matrix)


def same(a: Value, b: Value) -> bool:
    """Tell whether two values that are not structs are known to be equal."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a is b or np.array_equal(a, b)
    return a is b or (isinstance(a, str | list) and isinstance(b, str | list) and a == b)


def leaves(name: str, value: Value) -> dict[str, Value]:
    """Return a variable, or each of its fields by its dotted name."""
    found = {}
    waiting = [(name, value)]
    for name, value in waiting:
        if isinstance(value, dict):
            waiting += [(f"{name}.{key}", field) for key, field in value.items()]
        else:
            found[name] = value
        if len(waiting) > limits.FIELDS or name.count(".") > limits.DEPTH:
            raise InputError(
                f"a struct is past the limit of {limits.FIELDS} fields or {limits.DEPTH} levels"
            )
    return found


def _joined(rows: Sequence[Sequence[str]]) -> Value:
    """Return a row of text as one piece, and several rows as a list of names."""
    if rows[1:]:
        return ["".join(row).rstrip() for row in rows]
    text = Strings("".join(rows[0]))
    text.parts = rows[0] if all(isinstance(part, Strings) for part in rows[0]) else ()
    return text


class ScriptAlgebra(Algebra):
    """The operations of formulas, on values that may not be matrices at all."""

    def binary(self, sign: str, a: Value, b: Value) -> Array:
        """Apply a binary operator; irrational constants are rounded for work on matrices."""
        a, b = numbers(a), numbers(b)
        if (sign in ("/", "*") and a.size != 1 != b.size) or (sign in ("\\", "^") and a.size > 1):
            a, b = round_constants(a, keep_angles=False), round_constants(b, keep_angles=False)
        if sign == "\\" and a.size > 1 and len(a) != len(b):
            raise InputError("the two sides of '\\' differ in height")
        by_entry = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == 1}.get(sign)
        return with_drift(super().binary(sign, a, b), "." + sign if by_entry else sign, [a, b])

    def negative(self, value: Value) -> Array:
        """Change the sign of every entry."""
        return with_drift(super().negative(numbers(value)), "-", [number(0), numbers(value)])

    def stack(self, rows: Sequence[Sequence[Value]]) -> Value:
        """Join matrices, or pieces of text, as square brackets do."""
        blocks = [block for row in rows for block in row]
        if blocks and all(isinstance(block, str) for block in blocks):
            self.spend(sum(map(len, blocks)))
            return _joined([row for row in rows if row])
        value = super().stack([[numbers(block) for block in row] for row in rows])
        sized = [] if value.size else [block for block in blocks if any(block.shape)]
        if sized:
            if sized[1:]:
                raise InputError("several empty matrices are joined")
            return sized[0]
        return value != 0 if blocks and all(block.dtype == bool for block in blocks) else value

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        """Apply one of the functions that formulas have."""
        if name == "transpose" and len(arguments) == 1:
            if isinstance(arguments[0], list):
                return arguments[0]
            if isinstance(arguments[0], np.ndarray):
                return arguments[0].T
        matrices = [numbers(argument) for argument in arguments]
        if name == "inv":
            matrices = [round_constants(matrix, keep_angles=False) for matrix in matrices]
        if name in _SIGNALS and len(matrices) == 1 and matrices[0].size > SIGNAL_ENTRIES:
            self.spend(CONVERSION_COST * matrices[0].size)
            with np.errstate(all="ignore"):
                return fractions(_SIGNALS[name](floats(matrices[0])))
        result = super().call(name, matrices)
        if name in ("min", "max", "diag") and all(given.dtype == bool for given in arguments):
            return result != 0
        return with_drift(result, name, matrices) if name in (*FUNCTIONS, "inv") else result
