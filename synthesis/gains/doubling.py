"""Algebraic Riccati equations by doubling, which needs only products and linear solves.

This is the structure-preserving doubling algorithm of Chu, Fan, Lin and Wang. The transition
matrix is carried less the identity, as in the delta operator, so that slow modes keep their digits.
"""

import numpy as np

from ...base.arrays import Array
from ...base.progress import progress

#: After this many, a mode that has not died out is on the stability boundary.
_MOST_DOUBLINGS = 50
#: What is left of the closed loop's transition enters the solution squared.
_DIED_OUT = 1e-8
#: A transition this large is diverging, and would soon overflow.
_DIVERGED = 1e50


def solve_discrete(delta: Array, G: Array, Q: Array) -> Array:
    """Return the stabilising X of ``X = A (I + X G)^-1 X A' + Q``, where ``A = I + delta``.

    Each step doubles the horizon of the covariance recursion. The caller checks the result.
    Raises `numpy.linalg.LinAlgError` if there is none, or if Q does not drive an unstable mode.
    """
    identity = np.eye(len(Q))
    X = Q
    for _ in progress(iter(range(_MOST_DOUBLINGS)), "Riccati equation"):
        A = identity + delta
        size = np.abs(A).max()
        if size < _DIED_OUT:
            return X
        if not size < _DIVERGED:
            break
        XG = X @ G
        solved = np.linalg.solve(identity + XG, np.hstack([delta - XG, X]))
        closed_loop_delta, filtered = np.hsplit(solved, 2)
        X = X + A @ filtered @ A.T
        G = G + A.T @ G @ (identity + closed_loop_delta)
        X = (X + X.T) / 2
        G = (G + G.T) / 2
        delta = delta + A @ closed_loop_delta
    raise np.linalg.LinAlgError("The doubling iteration does not settle.")


def solve_continuous(A: Array, G: Array, Q: Array) -> Array:
    """Return the stabilising X of ``A X + X A' - X G X + Q = 0``, as `solve_discrete` does.

    A Cayley transform about a typical pole of the closed loop makes the equation a discrete one.
    """
    shift = 1.1 * np.sqrt((np.sum(A * A) + np.sum(G * Q)) / len(A)) or 1.0
    shifted = A - shift * np.eye(len(A))
    inverse = np.linalg.inv(shifted)
    delta = 2 * shift * np.linalg.inv(shifted + Q @ inverse.T @ G)
    return solve_discrete(delta, inverse.T @ G @ delta, delta @ Q @ inverse.T)
