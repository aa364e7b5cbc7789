"""Orthogonal reduction of a system to the states that can hide from its output.

This is the reduction of Emami-Naeini and Van Dooren ("Computation of zeros of linear multivariable
systems"). Every matrix is a stack of the data and its twins (see `rank`).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, schur

from ..runtime.arrays import Array
from ..runtime.balancing import System
from .rank import Doubt, Judge

_SUSPECT = 1e-4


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
    basis = np.broadcast_to(np.eye(A.shape[1]), A.shape)
    steps = []
    while True:
        U, s, Vt = np.linalg.svd(D)
        rank = judge.rank(s)
        steps.append(Step(rank, judge.margin, judge.doubt))
        C, D = U.mT @ C, (U.mT @ D)[:, :rank]
        C, constraint = C[:, :rank], C[:, rank:]
        if rank == D.shape[2] or not (mirrors := _mirrors(constraint, judge)):
            break
        seen = len(mirrors[0][1])
        A, B = _turned(_turned(A, mirrors).mT, mirrors).mT, _turned(B.mT, mirrors).mT
        C = np.concatenate([_turned(C, mirrors), A[:, :seen]], axis=1)[:, :, seen:]
        D = np.concatenate([D, B[:, :seen]], axis=1)
        A, B, basis = A[:, seen:, seen:], B[:, seen:], _turned(basis, mirrors)[:, :, seen:]
    feedback = -Vt[:, :rank].mT @ (C / s[:, :rank, None])
    A, B = A + B @ feedback, B @ Vt[:, rank:].mT
    if rank < D.shape[2]:
        return Reduction(basis, feedback, A, B, steps)
    hidden, A = unobservable(A, constraint, judge)
    return Reduction(basis @ hidden, feedback @ hidden, A, hidden.mT @ B, steps)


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
    """Run the observability staircase; the basis is built last, and only for what is hidden."""
    taken = []
    while mirrors := _mirrors(C, judge):
        seen = len(mirrors[0][1])
        rest = _turned(_turned(A, mirrors)[:, :, seen:].mT, mirrors).mT
        A, C = rest[:, seen:], rest[:, :seen]
        taken.append(mirrors)
    basis = np.broadcast_to(np.eye(A.shape[1]), A.shape)
    for mirrors in reversed(taken):
        padded = np.pad(basis, ((0, 0), (len(mirrors[0][1]), 0), (0, 0)))
        basis = _turned(padded.mT, mirrors, "T").mT
    return basis, A


def _mirrors(rows: Array, judge: Judge) -> list[tuple[Array, Array]]:
    """Return Householder reflections whose first columns span the rows; none for rank 0."""
    _, s, Vt = np.linalg.svd(rows, full_matrices=False)
    rank = judge.rank(s)
    return [lapack.dgeqrf(V[:rank].T)[:2] for V in Vt] if rank else []


def _turned(stack: Array, mirrors: list[tuple[Array, Array]], transpose: str = "N") -> Array:
    """Multiply each matrix from the right by its reflections."""
    if not stack.size:
        return stack
    work = 64 * max(stack.shape) + 4160
    pairs = zip(stack, mirrors, strict=True)
    return np.stack([lapack.dormqr("R", transpose, *mirror, M, work)[0] for M, mirror in pairs])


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
