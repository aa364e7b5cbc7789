"""A plant split by S*, the least unobservability subspace that holds the faults' effect."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from ...base.arrays import Array, frozen
from ...base.display import Block, Displayed, Matrix, numbers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(Displayed):
    """The error of a Luenberger observer, split into a part that no fault reaches and the rest.

    The observer is ``xhat' = (A + G C) xhat - G (y - D u) + B u``. With its state error written
    ``T [e1; e2]`` and its output error ``Gamma [g1; g2]``::

        e1' = A11 e1          + E1 d            g1 = C11 e1          + Ey1 d
        e2' = A21 e1 + A22 e2 + E2 d + F2 f     g2 = C21 e1 + C22 e2 + Ey2 d + Fy2 f

    Attributes
    ----------
    T, Gamma : ndarray
        The bases of the state and of the output. The last columns of T span S*, and those of
        Gamma span ``C S* + Im Fy``. Both are orthogonal in balanced units.
    G : ndarray
        The output injection, a friend of S*.
    A11, A21, A22, C11, C21, C22 : ndarray
        The blocks of ``T^-1 (A + G C) T`` and of ``Gamma^-1 C T``.
    E1, E2, Ey1, Ey2 : ndarray
        The blocks of ``T^-1 (E + G Ey)`` and of ``Gamma^-1 Ey``.
    F2, Fy2 : ndarray
        The lower blocks of ``T^-1 (F + G Fy)`` and of ``Gamma^-1 Fy``; the upper ones are zero.
    """

    T: Array
    Gamma: Array
    G: Array
    A11: Array
    A21: Array
    A22: Array
    C11: Array
    C21: Array
    C22: Array
    E1: Array
    E2: Array
    Ey1: Array
    Ey2: Array
    F2: Array
    Fy2: Array

    def __post_init__(self) -> None:
        self.__dict__.update({name: frozen(matrix) for name, matrix in vars(self).items()})

    @property
    def sstar(self) -> Array:
        """A basis of S*: the last columns of T."""
        return self.T[:, len(self.A11) :]

    def _blocks(self) -> Iterator[Block]:
        yield f"Decomposition by S*, which has dimension {len(self.A22)} of {len(self.T)}"
        for name in ("A11", "A22"):
            poles = np.sort_complex(np.linalg.eigvals(getattr(self, name)))
            yield f"poles of {name}: {numbers(poles)}"
        for field in fields(self):
            matrix = getattr(self, field.name)
            # The direct terms are left out when they are zero, as they mostly are.
            absent = "y" in field.name and not matrix.any()
            if matrix.size and not absent:
                yield Matrix(field.name, matrix)
