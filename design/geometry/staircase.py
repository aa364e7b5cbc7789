"""Orthogonal reduction of a system to the states that can hide from its output.

This is the reduction of Emami-Naeini and Van Dooren ("Computation of zeros of linear multivariable
systems"). Every matrix is a stack of the data and its perturbed copies (see `rank`).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import schur

from ...base.arrays import Array
from ...base.system import System
from .rank import Doubt, RankDecider

#: A mode is suspect if it shows in C by less than this, relative to the norm, or lies this near a
#: suspect one. Within the square of this, two modes count as one repeated.
_SUSPECT = 1e-4
#: A direction seen more faintly than this, relative to the norm, is weighted down in proportion.
#: It is known only to rounding over its size, and that error must stay below `SURELY_NONZERO`.
_FAINT = 1e-8


class Step(NamedTuple):
    """The rank of the direct term after some delay, with the decider's record up to then."""

    rank: int
    margin: float
    doubt: Doubt


class Reduction(NamedTuple):
    """V* and the motion inside it that keeps the output at zero.

    From ``x = basis @ s``, the input ``u = feedback @ s + free @ v`` keeps y at zero for any v,
    and then ``s' = A s + B v``.
    """

    basis: Array
    feedback: Array
    A: Array
    B: Array
    steps: list[Step]


def reduce(system: System, decider: RankDecider) -> Reduction:
    """Remove states, one block at a time, until those left need not show in the output."""
    A, B, C, D = system
    steps: list[Step] = []
    taken = []
    while True:
        U, s, Vt = np.linalg.svd(D)
        rank = decider.rank(s, given=not steps)
        steps.append(Step(rank, decider.margin, decider.doubt))
        # The outputs that no input reaches directly are a constraint on the state.
        C, constraint = np.split(U.mT @ C, [rank], axis=1)
        D = (U.mT @ D)[:, :rank]
        if rank == D.shape[2]:
            break
        reflections = _householder(constraint, decider)
        if reflections is None:
            break
        A, B, C, D = _deflated(System(A, B, C, D), reflections)
        taken.append(reflections)
    feedback = -Vt[:, :rank].mT @ (C / s[:, :rank, None])
    A = A + B @ feedback
    B = B @ Vt[:, rank:].mT
    if rank < D.shape[2]:
        return Reduction(_lifted(_identity(A), taken), feedback, A, B, steps)
    hidden, A = unobservable(A, constraint, decider)
    return Reduction(_lifted(hidden, taken), feedback @ hidden, A, hidden.mT @ B, steps)


def _deflated(system: System, reflections: "_Householder") -> System:
    """Remove the states that must stay at zero; their equations become further outputs."""
    removed = reflections.width
    A = reflections.similarity(system.A)
    B = reflections.times(system.B.mT).mT
    C = np.concatenate([reflections.times(system.C), reflections.weights * A[:, :removed]], axis=1)
    D = np.concatenate([system.D, reflections.weights * B[:, :removed]], axis=1)
    return System(A[:, removed:, removed:], B[:, removed:], C[:, :, removed:], D)


def unobservable(A: Array, C: Array, decider: RankDecider) -> tuple[Array, Array]:
    """Return a basis of the unobservable subspace of (A, C), and A on it."""
    fresh = replace(decider, lost=False)
    decider.lost = False
    basis, inner = _observability_staircase(A, C, decider)
    # Where rounding grew along a long staircase, a short one over the suspect modes sees better.
    suspects = _suspects(A, C[0], decider.norm) if decider.lost else None
    if suspects is None:
        return basis, inner
    within, retry = _observability_staircase(suspects.mT @ A @ suspects, C @ suspects, fresh)
    if within.shape[2] < basis.shape[2]:
        return basis, inner
    decider.doubt = max(fresh.doubt, Doubt.ZERO)
    return suspects @ within, retry


def _observability_staircase(A: Array, C: Array, decider: RankDecider) -> tuple[Array, Array]:
    """Run the observability staircase."""
    taken: list[_Householder] = []
    while True:
        reflections = _householder(C, decider)
        if reflections is None:
            return _lifted(_identity(A), taken), A
        removed = reflections.width
        C, A = np.split(reflections.similarity(A)[:, :, removed:], [removed], axis=1)
        taken.append(reflections)


def _identity(stack: Array) -> Array:
    return np.broadcast_to(np.eye(stack.shape[1]), stack.shape)


def _lifted(basis: Array, taken: list["_Householder"]) -> Array:
    """Return columns in the first coordinates; building only these is cheap when few are left."""
    for reflections in reversed(taken):
        above = np.zeros((len(basis), reflections.width, basis.shape[2]))
        padded = np.concatenate([above, basis], axis=1)
        basis = reflections._replace(T=reflections.T.mT).times(padded.mT).mT
    return basis


class _Householder(NamedTuple):
    """A product of Householder reflections, ``I - V T V'``.

    They are applied by NumPy alone, because its BLAS threads and SciPy's slow each other down.
    """

    V: Array
    T: Array
    weights: Array  # a column: the weight of each direction that the reflections split off

    @property
    def width(self) -> int:
        return self.V.shape[2]

    def times(self, stack: Array) -> Array:
        """Multiply each matrix from the right."""
        change = stack @ self.V @ self.T @ self.V.mT
        return np.subtract(stack, change, out=change)

    def similarity(self, stack: Array) -> Array:
        """Change the basis of each square matrix; one update serves both sides."""
        V, T = self.V, self.T
        right = stack @ V @ T
        left = T.mT @ (V.mT @ stack - V.mT @ right @ V.mT)
        change = np.concatenate([right, V], axis=2) @ np.concatenate([V.mT, left], axis=1)
        return np.subtract(stack, change, out=change)


def _householder(rows: Array, decider: RankDecider) -> _Householder | None:
    """Return reflections whose first columns span the rows, or None if their rank is 0."""
    _, s, Vt = np.linalg.svd(rows, full_matrices=False)
    rank = decider.rank(s)
    if not rank:
        return None
    raw: Any = np.linalg.qr(Vt[:, :rank].mT, mode="raw")
    V = np.tril(raw[0].mT, -1) + np.eye(rows.shape[2], rank)
    tau = raw[1][:, :, None]
    # The compact WY form of Schreiber and Van Loan.
    T = np.linalg.solve(np.eye(rank) + tau * np.triu(V.mT @ V, 1), tau * np.eye(rank))
    return _Householder(V, T, np.minimum(1, s[0, :rank, None] / (_FAINT * decider.norm)))


def _suspects(A: Array, C: Array, norm: float) -> Array | None:
    """Return the invariant subspace of the modes that barely show in C, or that are repeated."""
    values, vectors = np.linalg.eig(A[0])
    gaps = np.abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf))
    faint = np.linalg.norm(C @ vectors, axis=0) < _SUSPECT * norm
    suspect = faint | (gaps.min(axis=1) < _SUSPECT**2 * norm)
    suspect |= (gaps[:, suspect] < _SUSPECT * norm).any(axis=1)
    if not suspect.any():
        return A[:, :, :0]

    def chosen(real: float, imaginary: float) -> bool:
        return bool(suspect[np.abs(values - complex(real, imaginary)).argmin()])

    try:
        forms = [schur(matrix, sort=chosen)[1:] for matrix in A]
    except np.linalg.LinAlgError:
        return None
    if len({size for _, size in forms}) > 1:
        return None
    return np.stack([Z[:, :size] for Z, size in forms])
