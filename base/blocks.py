"""The parts of a description: numbers as text, tables and matrices."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

#: A magnitude gets more digits if its distance from 1 is in this range; below it is rounding.
_NEAR_ONE = (1e-12, 0.01)
#: The most items that a message lists.
_MOST_LISTED = 12


class Table(NamedTuple):
    """Rows of text under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Matrix(NamedTuple):
    """A named matrix."""

    name: str
    entries: ArrayLike


Block: TypeAlias = str | Table | Matrix


def number(value: object, digits: int = 4) -> str:
    """Format a real or complex number; other values are shown as they are.

    A magnitude near 1 gets enough digits to tell it from 1, since stability hangs on that.
    """
    gap = abs(1 - abs(complex(value))) if isinstance(value, float | complex | np.inexact) else 0
    if _NEAR_ONE[0] < gap < _NEAR_ONE[1]:
        digits = max(digits, digits // 2 - math.floor(math.log10(gap)))
    if isinstance(value, complex | np.complexfloating):
        if value.imag:
            return f"{value.real + 0.0:.{digits}g}{value.imag:+.{digits}g}j"
        value = value.real
    return f"{value + 0.0:.{digits}g}" if isinstance(value, float | np.floating) else str(value)


def numbers(values: Iterable[object], digits: int = 4) -> str:
    """List numbers for a message, shortening a long list."""
    return listed([number(value, digits) for value in values])


def listed(items: Sequence[str]) -> str:
    """Join items for a message, shortening a long list."""
    text = ", ".join(items[:_MOST_LISTED]) or "none"
    if len(items) > _MOST_LISTED:
        text += f" and {len(items) - _MOST_LISTED} more"
    return text
