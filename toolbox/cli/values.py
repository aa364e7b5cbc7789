"""Numbers, lists and matrices as they are typed on the command line."""

import argparse
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.files.text import about

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"((?:[-+]?{_REAL})?)\s*(?:±|\+-|\+/-)\s*({_REAL}\*?[ij]|[ij])\b")
_IMAGINARY = re.compile(rf"(?<![\w.])({_REAL})[ij]\b")


def pair(text: str) -> tuple[str, str]:
    """Split ``NAME=VALUE``."""
    name, sign, value = text.partition("=")
    if not sign or not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value.strip()


def table(option: str, pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
    """Return the pairs of a repeated option, which may not give one name two values."""
    found = dict(pairs)
    for name, value in pairs:
        if found[name] != value:
            raise InputError(f"{option} gives {name!r} both {value!r} and {found[name]!r}.")
    return found


def period(text: str) -> float | bool:
    """Read a time base: a number, or "true" for an unstated period."""
    return True if text.strip().lower() == "true" else float(text)


def numbers(option: str, words: Sequence[str], parameters: Sequence[Any] = ()) -> Any:
    """Read a number, a list or a matrix, written as in MATLAB or as nested lists.

    ``2j`` and ``2i`` are imaginary, and ``-1+-2j`` is a pair. Any other name is a symbol, which
    is one of `parameters` if that has the name. A single row or column comes back flat.
    """
    text = " ".join(words).replace("−", "-").strip()
    if not text:
        raise InputError(f"{option} needs a value.")
    with about(option):
        matrix = _listed(text)
        if matrix is None:
            matrix = _formula(text, parameters)
    return matrix.squeeze().tolist()


def _listed(text: str) -> Array | None:
    """Read plain real numbers, without the time that importing SymPy takes."""
    with suppress(ValueError, TypeError, OverflowError):
        if text.startswith("[[") and re.search(r"\]\s*,\s*\[", text):
            return np.array(json.loads(text), float)
        return np.array([*map(float, re.split(r"\s*,\s*|\s+", text))])
    return None


def _formula(text: str, parameters: Sequence[Any]) -> Array:
    import sympy

    from uiokit.files.algebra import scalar
    from uiokit.files.notation import Formulas

    text = _IMAGINARY.sub(r"\1*j", _PAIR.sub(r"\1+\2, \1-\2", text))
    known = {str(symbol): partial(scalar, symbol) for symbol in parameters}
    matrix = sympy.Matrix(Formulas(known).evaluate(f"[{text}]"))
    matrix = matrix.xreplace({sympy.Symbol(unit): sympy.I for unit in "ij" if unit not in known})
    if matrix.free_symbols:
        return np.array(matrix, object)
    values = np.array(matrix.evalf(20), complex)
    return values if values.imag.any() else values.real


def ranges(
    option: str, pairs: Sequence[tuple[str, str]], labels: Sequence[str], nominal: bool = False
) -> dict[object, list[float]]:
    """Read ``LOW:HIGH`` for each label, or for a formula in the labels, with any `nominal`."""
    found = {}
    for name, text in table(option, pairs).items():
        ends = [numbers(f"{option} {name}", [end]) for end in re.split("[:,]", text.strip("[]"))]
        if len(ends) not in (2, 2 + nominal) or not all(isinstance(end, float) for end in ends):
            form = "LOW:HIGH or LOW:NOMINAL:HIGH" if nominal else "two numbers, as LOW:HIGH"
            raise InputError(f"{option} {name} needs {form}, not {text!r}.")
        key = name if name in labels else numbers(option, [f"({name})"])
        found[key] = ends
    return found


def assignments(option: str, pairs: Sequence[tuple[str, str]], parameters: Any) -> dict[str, Any]:
    """Read the values of parameters, keeping fractions exact."""
    from uiokit.files.notation import Formulas

    values = {}
    for name, text in table(option, pairs).items():
        with about(f"{option} {name}"):
            if not parameters:
                raise InputError("the plant has no parameter that lacks a value.")
            value = Formulas().evaluate(text)
            if value.size != 1:
                raise InputError("the value must be one number.")
        values[name] = value.item()
    return values
