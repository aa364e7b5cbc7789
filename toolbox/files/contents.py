"""From the values in a plant file to the arguments of `Plant`."""

import re
from collections.abc import Mapping
from dataclasses import fields
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from uiokit.base.arrays import Array, quoted, real, timebase
from uiokit.base.errors import InputError
from uiokit.design.plants.entries import entries, substitution
from uiokit.design.plants.noise import BoundedNoise, ColoredNoise, Noise, WhiteNoise
from uiokit.files import limits
from uiokit.files.algebra import as_fraction, plain, scalar
from uiokit.files.notation import NAME, Formulas
from uiokit.files.roles import DESCRIPTIVE, suggestion
from uiokit.files.text import about
from uiokit.files.variables import Unread

NOISES: dict[str, type[Noise]] = {
    "white": WhiteNoise,
    "colored": ColoredNoise,
    "bounded": BoundedNoise,
}
BELOW_TABLE = " In TOML, the plant's own keys go above the first [table] line."
#: Floats hold every integer up to this size.
_EXACT_INTEGERS = 2**53
_SIGNS = ("positive", "negative", "nonnegative", "nonpositive", "nonzero", "real")
#: SymPy's assumptions, with those that imply most first.
ASSUMPTIONS = (
    *("zero", "prime", "composite", "even", "odd", "integer", "rational", "irrational", *_SIGNS),
    *("algebraic", "transcendental", "noninteger", "imaginary", "complex", "finite", "infinite"),
    *(f"extended_{sign}" for sign in _SIGNS),
)


class Contents:
    """Reads the values of one file, whose formulas share its table of parameters."""

    def __init__(self, parameters: Any) -> None:
        if isinstance(parameters, list) and all(isinstance(name, str) for name in parameters):
            parameters = {name: {} for name in parameters}
        if not isinstance(parameters, dict):
            raise InputError("parameters must be a table of names and values, like k = 2.")
        self.formulas = Formulas({k: partial(self._defined, k, v) for k, v in parameters.items()})
        for name in parameters:
            if not NAME.fullmatch(name):
                raise InputError(
                    f"the parameter {name[:60]!r} is not a name that formulas can use."
                )
            try:
                self.formulas.value(name)
            except InputError as error:  # of parameters defined by one another, name the last
                raise InputError(re.sub(r"^(parameters\S+: )+", r"\1", str(error))) from None

    def _defined(self, name: str, given: Any) -> Array:
        table = given if isinstance(given, dict) else {"value": given}
        stated = {key: value for key, value in table.items() if key not in DESCRIPTIVE}
        value = stated.pop("value", None)
        shown = stated.pop("symbol", name)
        place = f"parameters.{name}"
        if value is not None:
            matrix = np.atleast_2d(self.matrix(place, value, exact=True))
            self.formulas.algebra.spend(matrix.size)
            matrix = np.frompyfunc(as_fraction, 1, 1)(matrix)
            if not stated:
                return matrix
        with about(place):
            symbol = _symbol(shown, stated)
            if value is None:
                return scalar(symbol)
            for entry in matrix.flat:
                substitution([symbol], {symbol: entry})
            return matrix

    def matrix(self, name: str, value: Any, *, exact: bool = False) -> Any:
        """Return a matrix from an array, a formula, or lists of numbers and formulas."""
        if isinstance(value, Unread):
            raise InputError(value.explained(name))
        if isinstance(value, str):
            with about(name):
                value = self.formulas.evaluate(value)
            value = value if exact else plain(value)
        elif not isinstance(value, np.ndarray):
            value = self._listed(name, value, 0)
        try:
            array = np.asarray(value)
        except ValueError:
            lengths = [len(row) if isinstance(row, list) else "a bare number" for row in value]
            row = next(i for i, length in enumerate(lengths) if length != lengths[0])
            raise InputError(
                f"{name} has rows of different lengths: row 1 has {lengths[0]} and row {row + 1} "
                f"has {lengths[row]}."
            ) from None
        if array.ndim > 2 or max(array.shape, default=0) > limits.SIDE:
            raise InputError(
                f"{name} has shape {array.shape}, but must be a matrix within the limit of "
                f"{limits.SIDE} rows and columns."
            )
        if exact and array.dtype == object:
            return array
        return entries(name, array.reshape(()) if array.shape == (1, 1) else array)

    def _listed(self, place: str, value: Any, depth: int) -> Any:
        if type(value) is float or (type(value) is int and abs(value) <= _EXACT_INTEGERS):
            return value
        if isinstance(value, list) and depth < 2:
            if all(type(item) is float for item in value):
                return value
            return [self._listed(f"{place}[{i}]", v, depth + 1) for i, v in enumerate(value)]
        if type(value) is int:
            real(place, value)
            return Fraction(value)
        if not isinstance(value, str):
            found = "null" if value is None else repr(value)[:40]
            raise InputError(f"{place} must be a number or a formula, not {found}.")
        with about(place):
            entry = self.formulas.evaluate(value)
            if entry.size != 1:
                raise InputError("this must be one entry; or type the whole matrix as one text.")
        return entry.item()

    def period(self, name: str, value: Any) -> float | bool:
        """Return a time base from a number, a formula or True; MATLAB's -1 stands for True."""
        if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.char not in "fO":
            value = value.item()
        if not isinstance(value, bool) and value is not None:
            number = self.matrix(name, value)
            if number.size != 1 or getattr(number.item(), "free_symbols", None):
                raise InputError(
                    f"{name} must be one number: 0 for continuous time, the sample period, or "
                    "true for discrete time with no stated period."
                )
            value = float(number.item())
        return timebase(True if value == -1 else value)

    def noise(self, table: Any) -> Noise:
        """Return the noise model that has the keys of a table."""
        if not isinstance(table, dict):
            raise InputError("noise must be a table with Q and R; Q, R, S and D; or w and v.")
        given = {key: value for key, value in table.items() if key not in DESCRIPTIVE}
        kind = _noise_kind(given.pop("kind", None) or given.pop("type", None), [*given])
        matrices = {key: self.matrix(f"noise.{key}", value) for key, value in given.items()}
        for key, matrix in matrices.items():
            if key != "D" and 1 in matrix.shape:  # MATLAB has no flat list to stand for a diagonal
                matrices[key] = matrix.ravel()
        with about("noise"):
            return NOISES[kind](**matrices)


def _noise_kind(stated: Any, given: list[str]) -> str:
    """Return the kind of noise that is stated, or else the nearest, if the keys given are its."""
    keys = {kind: [field.name for field in fields(model)] for kind, model in NOISES.items()}
    if stated is None:
        kind = min(keys, key=lambda kind: len(set(given) ^ set(keys[kind])))
    else:
        kind = str(stated).lower().removesuffix("noise").replace("coloured", "colored")
    if kind not in keys:
        hint = suggestion(kind, keys)
        raise InputError(f"noise.kind must be one of {quoted([*keys])}, not {stated!r}.{hint}")
    if set(given) != set(keys[kind]):
        message = f"noise has {quoted(given)}, but {kind} noise needs {quoted(keys[kind])}."
        extra = [key for key in given if key not in keys[kind]]
        if extra:
            message += suggestion(extra[0], [*keys[kind], "kind"]) or BELOW_TABLE
        raise InputError(message)
    return kind


def _symbol(name: Any, assumptions: Mapping[str, Any]) -> Any:
    import sympy

    for key, value in assumptions.items():
        if key not in ASSUMPTIONS:
            hint = suggestion(key, ["value", "symbol", *ASSUMPTIONS])
            raise InputError(f"{key!r} is neither 'value' nor an assumption like 'positive'.{hint}")
        if not isinstance(value, bool):
            raise InputError(f"{key} must be true or false, not {value!r}.")
    if not isinstance(name, str):
        raise InputError(f"symbol must be text, not {name!r}.")
    try:
        symbol = sympy.Symbol(name, **assumptions)
    except ValueError:
        raise InputError("its assumptions contradict each other.") from None
    if symbol.is_real is False:
        raise InputError("its assumptions rule out a real number.")
    return symbol
