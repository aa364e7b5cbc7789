"""Pole placement by formulas: Ackermann's, for several outputs through Luenberger's chains."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...design.arithmetic.fields import FieldArithmetic, identity_rows

Polynomial = Sequence[Any]


class Chains:
    """The independent rows ``C[i] A^k``, taken in order of k so that the chains are short.

    Attributes
    ----------
    lengths : dict
        The observability index of each output that has a chain.
    fixed : list
        The characteristic polynomial of the unobservable modes.
    """

    def __init__(self, field: FieldArithmetic, A: Array, C: Array) -> None:
        self._field = field
        self._A = A
        self._C = C
        self.lengths: dict[int, int] = {}
        self._rows = C[:0]
        self._ends: dict[int, int] = {}
        growing = {i: C[i : i + 1] for i in range(len(C))}
        while growing and len(self._rows) < len(A):
            for i, row in [*growing.items()]:
                rows = np.vstack([self._rows, row])
                if field.rank(rows) < len(rows):
                    del growing[i]
                    continue
                self._rows = rows
                self._ends[i] = len(rows) - 1
                self.lengths[i] = self.lengths.get(i, 0) + 1
                growing[i] = field.times(row, A)
        hidden = field.kernel(self._rows)
        self.fixed = field.charpoly(field.times(A, hidden)[identity_rows(hidden)])

    def gain(self, factors: Sequence[Polynomial]) -> Array:
        """Return K for which the observable modes of ``A - K C`` are the roots of the factors.

        The factors are monic, of degree 1 or 2. With ``q_i`` the vector that only the last row of
        chain i sees, K solves ``K C A^(n_i - 1) q_i = sum_k P_ki(A) q_k``, where det P is their
        product.
        """
        field = self._field
        outputs = [*self.lengths]
        last = np.eye(len(self._rows), dtype=object)[:, [self._ends[i] for i in outputs]]
        powers = [field.solve(self._rows, last)]
        for _ in range(max(self.lengths.values(), default=0)):
            powers.append(field.times(self._A, powers[-1]))
        wanted = np.zeros_like(powers[0])
        ends = np.zeros_like(powers[0])
        for (k, i), polynomial in _polynomial_matrix([*self.lengths.values()], factors).items():
            for power, coefficient in zip(powers, reversed(polynomial), strict=False):
                wanted[:, i] += power[:, k] * coefficient
        for i, length in enumerate(self.lengths.values()):
            ends[:, i] = powers[length - 1][:, i]
        K = np.zeros(self._C.T.shape, object)
        K[:, outputs] = field.solve(field.times(self._C[outputs], ends).T, wanted.T).T
        return K


def _polynomial_matrix(
    lengths: Sequence[int], factors: Sequence[Polynomial]
) -> dict[tuple[int, int], Polynomial]:
    """Deal the factors out to the chains, as the entries of P."""
    P: dict[tuple[int, int], Polynomial] = {(i, i): [1] for i in range(len(lengths))}
    for factor in sorted(factors, key=len, reverse=True):
        n_lacking = [length + 1 - len(P[i, i]) for i, length in enumerate(lengths)]
        i, *others = sorted(range(len(n_lacking)), key=lambda i: -n_lacking[i])
        if n_lacking[i] >= len(factor) - 1:
            P[i, i] = _product(P[i, i], factor)
            continue
        # Two chains that each lack one pole share a complex pair: s (s + a) + b.
        _, a, b = factor
        k = others[0]
        P[i, k] = _product(P[i, i], [b])
        P[k, i] = _product(P[k, k], [-1])
        P[i, i] = _product(P[i, i], [1, 0])
        P[k, k] = _product(P[k, k], [1, a])
    return P


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    return np.convolve(np.array(first, object), np.array(second, object)).tolist()
