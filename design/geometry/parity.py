"""Parity relations: the polynomial rows w for which ``w(lam) y`` is free of x and d.

With ``w C = p (lam I - A)`` and ``w Ey + p E = 0`` for a polynomial row p, the outputs obey
``w y = (p B + w D) u + (p F + w Fy) f``. These are the relations of Chow and Willsky, "Analytical
redundancy and the design of robust failure detection systems". They are found one degree at a
time with orthogonal steps, so no power of A is formed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .pencil import CLEAR, Pencil, aligned, signal_to_noise
from .rank import NORM_NOISE
from .subspaces import complement

#: Floating point cannot hold a polynomial of a higher degree.
MOST_DEGREE = 24
#: A fault shows plainly if it has this part of the size of a relation, in balanced units.
_PLAIN = 1e-4
#: The same at a single frequency.
_PLAIN_AT_POINT = _PLAIN / 100


class Relations(NamedTuple):
    """All relations up to one degree, as (copy, relation, power, [p, w]), highest power first.

    `rank_bound` bounds how many relations of any degree are independent over the polynomials.
    """

    pencil: Pencil
    coefficients: Array
    rank_bound: int

    @property
    def degree(self) -> int:
        """The highest power."""
        return self.coefficients.shape[2] - 1

    def powers(self, points: Array) -> Array:
        """Return the matrix that evaluates coefficients at values of s or z."""
        return np.vander(self.pencil.lam(points), self.degree + 1)

    def responses(self, faults: Array) -> Array:
        """Return the coefficients of ``p F + w Fy`` for the faults with these indices."""
        return self.coefficients @ self.pencil.stack[:, None][..., self.pencil.order + faults]

    def see(self, faults: Array, points: Array) -> bool:
        """Tell whether each fault shows in some relation, and does so at each of these points."""
        floor = NORM_NOISE * self.pencil.norm
        return all(
            (signal_to_noise(values[None], floor) > CLEAR).all()
            for values in self._evaluated(faults, points)
        )

    def see_plainly(self, faults: Array, points: Array) -> bool:
        """Tell the same by the size of the responses, which must be far above any rounding."""
        weakest = [
            np.abs(values[0]).max(axis=0, initial=0).min()
            for values in self._evaluated(faults, points)
        ]
        return bool(weakest[0] > _PLAIN and min(weakest) > _PLAIN_AT_POINT)

    def _evaluated(self, faults: Array, points: Array) -> list[Array]:
        """Return the responses as (copy, row, fault): all coefficients, then at each point."""
        responses = self.responses(faults)
        at_points = [row / np.abs(row).max() @ responses for row in self.powers(points)]
        return [responses.reshape(len(responses), -1, len(faults)), *at_points]


def least(pencil: Pencil, unknown: Array, faults: Array, points: Array) -> Relations | None:
    """Return the relations of the least degree that show these faults, and do at these points.

    Sampling lets a fault show faintly in relations that are blind to it in continuous time. Those
    would take huge gains, so they are the last choice.
    """
    last_choice = None
    for found in relations(pencil, unknown):
        clear = found.see(faults, points)
        plain = found.see_plainly(faults, points)
        enough = plain if pencil.centre else clear
        if enough:
            return found
        if last_choice is None and (clear or plain):
            last_choice = found
    return last_choice


def relations(pencil: Pencil, unknown: Array) -> Iterator[Relations]:
    """Yield the relations of degree 0, 1, ... that ignore the inputs with these indices."""
    n = pencil.order
    n_copies, n_rows, _ = pencil.stack.shape
    n_y = n_rows - n
    on_state = pencil.stack[..., :n]
    on_unknown = pencil.stack[..., n + unknown]
    # Each row holds the leading coefficients of a relation to be, ending with the next one of p.
    leading = np.zeros((n_copies, 0, n))
    for degree in range(min(n, MOST_DEGREE) + 1):
        count, width = leading.shape[1:]
        # The next coefficient of w is free, as long as the unknown input cancels.
        longer = np.zeros((n_copies, count + n_y, width + n_y))
        longer[:, :count, :width] = leading
        longer[:, count:, width:] = np.eye(n_y)
        decoupled = _annihilator(pencil, longer[..., -n_rows:] @ on_unknown) @ longer
        # A relation is complete if it carries nothing over to a further coefficient of p.
        carried = decoupled[..., -n_rows:] @ on_state
        complete = aligned(_annihilator(pencil, carried) @ decoupled)
        coefficients = complete.reshape(n_copies, complete.shape[1], degree + 1, n_rows)
        yield Relations(pencil, coefficients, decoupled.shape[1] - count)
        Q, _ = np.linalg.qr(np.concatenate([decoupled, carried], axis=2).mT)
        leading = Q.mT


def _annihilator(pencil: Pencil, matrix: Array) -> Array:
    U, s, _ = np.linalg.svd(matrix)
    return U[..., pencil.rank(s) :].mT


def minimal_basis(pencil: Pencil, unknown: Array) -> list[Array]:
    """Return relations of the least degrees, as (power, [p, w]), from which all others follow.

    They are those whose leading coefficients are independent (Forney).
    """
    basis: list[Array] = []
    n = pencil.order
    n_lower = 0
    for found in relations(pencil, unknown):
        every = found.coefficients[0]
        leading = np.reshape([relation[0, n:] for relation in basis], (-1, every.shape[2] - n))
        independent = every[:, 0, n:] @ complement(leading.T)
        # The others are those of a lower degree, and one more multiple of each in the basis.
        n_new = max(len(every) - n_lower - len(basis), 0)
        U, _, _ = np.linalg.svd(independent)
        basis.extend(np.tensordot(U[:, :n_new].T, every, 1))
        n_lower = len(every)
        if len(basis) >= found.rank_bound:
            break
    return basis
