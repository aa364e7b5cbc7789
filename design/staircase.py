"""Orthogonal reduction of a system to the states that can hide from its output.

This is the reduction of Emami-Naeini and Van Dooren ("Computation of zeros of linear multivariable
systems"). Every matrix is a stack of the data and its twins (see `rank`).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import schur

from ..runtime.arrays import Array
from ..runtime.balancing import System
from .rank import Doubt, Judge

_SUSPECT = 1e-4
#: A direction seen more faintly than this, relative to the norm, is weighted down in proportion.
#: It is known only to rounding over its size, and that error must stay below `SURELY_NONZERO`.
_FAINT = 1e-8


class Step(NamedTuple):
    """The rank of the direct term after some delay, with the judge's record up to then."""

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


def reduce(system: System, judge: Judge) -> Reduction:
    """Remove states, one block at a time, until those left need not show in the output."""
    A, B, C, D = system
    steps: list[Step] = []
    taken = []
    while True:
        U, s, Vt = np.linalg.svd(D)
        rank = judge.rank(s, given=not steps)
        steps.append(Step(rank, judge.margin, judge.doubt))
        C, D = U.mT @ C, (U.mT @ D)[:, :rank]
        C, constraint = C[:, :rank], C[:, rank:]
        if rank == D.shape[2] or not (mirrors := _mirrors(constraint, judge)):
            break
        seen = mirrors.width
        A, B = mirrors.around(A), mirrors.after(B.mT).mT
        C = np.concatenate([mirrors.after(C), mirrors.trust * A[:, :seen]], axis=1)[:, :, seen:]
        D = np.concatenate([D, mirrors.trust * B[:, :seen]], axis=1)
        A, B = A[:, seen:, seen:], B[:, seen:]
        taken.append(mirrors)
    feedback = -Vt[:, :rank].mT @ (C / s[:, :rank, None])
    A, B = A + B @ feedback, B @ Vt[:, rank:].mT
    if rank < D.shape[2]:
        return Reduction(_lifted(_identity(A), taken), feedback, A, B, steps)
    hidden, A = unobservable(A, constraint, judge)
    return Reduction(_lifted(hidden, taken), feedback @ hidden, A, hidden.mT @ B, steps)


def unobservable(A: Array, C: Array, judge: Judge) -> tuple[Array, Array]:
    """Return a basis of the unobservable subspace of (A, C), and A on it."""
    fresh = replace(judge, lost=False)
    judge.lost = False
    basis, inner = _climb(A, C, judge)
    # Where rounding grew along a long staircase, a short one over the suspect modes sees better.
    suspects = _suspects(A, C[0], judge.norm) if judge.lost else None
    if suspects is None:
        return basis, inner
    within, retry = _climb(suspects.mT @ A @ suspects, C @ suspects, fresh)
    if within.shape[2] < basis.shape[2]:
        return basis, inner
    judge.doubt = max(fresh.doubt, Doubt.ZERO)
    return suspects @ within, retry


def _climb(A: Array, C: Array, judge: Judge) -> tuple[Array, Array]:
    """Run the observability staircase."""
    taken = []
    while mirrors := _mirrors(C, judge):
        C, A = np.split(mirrors.around(A)[:, :, mirrors.width :], [mirrors.width], axis=1)
        taken.append(mirrors)
    return _lifted(_identity(A), taken), A


def _identity(stack: Array) -> Array:
    return np.broadcast_to(np.eye(stack.shape[1]), stack.shape)


def _lifted(basis: Array, taken: list["_Mirrors"]) -> Array:
    """Return columns in the first coordinates; building only these is cheap when few are left."""
    for mirrors in reversed(taken):
        above = np.zeros((len(basis), mirrors.width, basis.shape[2]))
        padded = np.concatenate([above, basis], axis=1)
        basis = mirrors._replace(T=mirrors.T.mT).after(padded.mT).mT
    return basis


class _Mirrors(NamedTuple):
    """A product of Householder reflections, ``I - V T V'``.

    They are applied by NumPy alone, because its BLAS threads and SciPy's slow each other down.
    """

    V: Array
    T: Array
    trust: Array  # a column: the weight of each direction that the reflections split off

    @property
    def width(self) -> int:
        return self.V.shape[2]

    def after(self, stack: Array) -> Array:
        """Multiply each matrix from the right."""
        change = stack @ self.V @ self.T @ self.V.mT
        return np.subtract(stack, change, out=change)

    def around(self, stack: Array) -> Array:
        """Change the basis of each square matrix; one update serves both sides."""
        V, T = self.V, self.T
        right, left = stack @ V @ T, V.mT @ stack
        left = T.mT @ (left - V.mT @ right @ V.mT)
        change = np.concatenate([right, V], axis=2) @ np.concatenate([V.mT, left], axis=1)
        return np.subtract(stack, change, out=change)


def _mirrors(rows: Array, judge: Judge) -> _Mirrors | None:
    """Return reflections whose first columns span the rows, or None if their rank is 0."""
    _, s, Vt = np.linalg.svd(rows, full_matrices=False)
    if not (rank := judge.rank(s)):
        return None
    raw: Any = np.linalg.qr(Vt[:, :rank].mT, mode="raw")
    V, tau = np.tril(raw[0].mT, -1) + np.eye(rows.shape[2], rank), raw[1][:, :, None]
    T = np.linalg.solve(np.eye(rank) + tau * np.triu(V.mT @ V, 1), tau * np.eye(rank))
    return _Mirrors(V, T, np.minimum(1, s[0, :rank, None] / (_FAINT * judge.norm)))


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
