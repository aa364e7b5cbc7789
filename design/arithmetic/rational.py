"""Exact arithmetic on the rational numbers, through FLINT."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly

from ...base.arrays import Array
from ..plants.entries import decimal
from .fields import FieldArithmetic

#: Routh's table is slow beyond this, so rigorous enclosures of the roots are tried first.
_LONGEST_TABLE = 32


def rational(matrix: Array) -> Array:
    """Return floats, as the decimals typed, or SymPy rationals as an array of FLINT's rationals."""
    exact = {
        entry: decimal(entry) if type(entry) is float else entry
        for entry in set(matrix.ravel().tolist())
    }
    known = {key: fmpq(int(x.numerator), int(x.denominator)) for key, x in exact.items()}
    return _array([known[entry] for entry in matrix.ravel().tolist()], *matrix.shape)


def _array(entries: Sequence[Any], *shape: int) -> Array:
    return np.fromiter(entries, object, len(entries)).reshape(shape)


def flint_matrix(array: Array) -> Any:
    """Return an array of FLINT's rationals as its matrix."""
    return fmpq_mat(*array.shape, array.ravel().tolist())


class Rationals(FieldArithmetic):
    """The field of rational numbers."""

    def rref(self, matrix: Array, within: int | None = None) -> tuple[Array, list[int]]:
        """See `FieldArithmetic.rref`."""
        if not matrix.size:
            return matrix[:0], []
        reduced, rank = flint_matrix(matrix).rref()
        rows = _array(reduced.entries(), *matrix.shape)[:rank]
        return rows, [int(np.flatnonzero(row)[0]) for row in rows]

    def times(self, left: Array, right: Array) -> Array:
        """See `FieldArithmetic.times`."""
        return _array(
            (flint_matrix(left) * flint_matrix(right)).entries(), len(left), right.shape[1]
        )

    def charpoly(self, matrix: Array) -> list[Any]:
        """See `FieldArithmetic.charpoly`."""
        return flint_matrix(matrix).charpoly().coeffs()[::-1] if matrix.size else [fmpq(1)]

    def hurwitz(self, coefficients: Sequence[Any]) -> bool:
        """See `FieldArithmetic.hurwitz`; this is Routh's test."""
        if len(coefficients) > _LONGEST_TABLE and coefficients[0]:
            roots = fmpq_poly(list(coefficients[::-1])).complex_roots()
            # A root's enclosure that straddles the axis fails both comparisons.
            if all(root.real < 0 for root, _ in roots):
                return True
            if any(root.real >= 0 for root, _ in roots):
                return False
        upper = list(coefficients[::2])
        lower = list(coefficients[1::2])
        while lower:
            if upper[0] * lower[0] <= 0:
                return False
            ratio = upper[0] / lower[0]
            pairs = zip(upper[1:], [*lower[1:], 0], strict=False)
            upper = lower
            lower = [above - ratio * below for above, below in pairs]
        return True

    def roots(self, coefficients: Sequence[Any]) -> Array:
        """See `FieldArithmetic.roots`."""
        found = fmpq_poly(list(coefficients[::-1])).complex_roots()
        return np.sort_complex([complex(root) for root, times in found for _ in range(times)])
