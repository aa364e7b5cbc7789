"""The vertices at which ``M0 + sum of theta[i] M[i]``, a symmetric matrix, is not negative."""

import numpy as np

from ...base.arrays import Array

#: The random starts of the ascent, and its rounds.
_STARTS = 24
_ROUNDS = 6
#: The most branches that the exhaustive search bounds at once, which limits its memory.
_CHUNK = 2048


def violated(M0: Array, M: Array, most: int) -> Array:
    """Return the signs of up to `most` of the worst vertices; none means that there are none."""
    if not len(M):
        return np.zeros((int(np.linalg.eigvalsh(M0)[-1] >= 0), 0))
    signs = _local_maxima(M0, M)
    values = np.linalg.eigvalsh(M0 + np.tensordot(signs, M, 1))[:, -1]
    if values.max() < 0:
        return _branch_and_bound(M0, M)[:most]
    worst = np.argsort(-values)[:most]
    return signs[worst[values[worst] >= 0]]


def _local_maxima(M0: Array, M: Array) -> Array:
    """Return local maxima of the largest eigenvalue: each sign follows its slope in turn."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_STARTS, len(M)))
    for _ in range(_ROUNDS):
        vectors = np.linalg.eigh(M0 + np.tensordot(signs, M, 1))[1][:, :, -1]
        signs = np.where(np.einsum("si,kij,sj->sk", vectors, M, vectors) < 0, -1.0, 1.0)
    return np.unique(signs, axis=0)


def _branch_and_bound(M0: Array, M: Array) -> Array:
    """Fix the signs one by one, the largest term first.

    A term that is still free is at most its absolute value as a matrix, which rules most branches
    out early.
    """
    values, vectors = np.linalg.eigh(M)
    order = np.argsort(-np.abs(values).max(axis=1))
    magnitudes = (vectors * np.abs(values)[:, None] @ vectors.mT)[order]
    branches = [np.zeros((1, 0))]
    while branches:
        signs = branches.pop()
        depth = signs.shape[1]
        bound = M0 + np.tensordot(signs, M[order[:depth]], 1) + magnitudes[depth:].sum(axis=0)
        signs = signs[np.linalg.eigvalsh(bound)[:, -1] >= 0]
        if len(signs) and depth == len(M):
            return signs[:, np.argsort(order)]
        longer = np.column_stack([np.tile(signs, (2, 1)), np.repeat([-1.0, 1.0], len(signs))])
        branches += [longer[i : i + _CHUNK] for i in range(0, len(longer), _CHUNK)]
    return np.zeros((0, len(M)))
