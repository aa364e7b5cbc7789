"""From a predictor's gain to the correction of the current sample."""

import numpy as np
from scipy.linalg import schur, solve_sylvester

from ...base.arrays import Array

#: A mode that shrinks below this in one sample is not traced back.
_FLEETING = 0.05


def current_gain(A: Array, L: Array) -> Array:
    """Return K with ``A K = L``, so that ``A (xp + K e)`` is the prediction ``A xp + L e``.

    K only reads the estimate out, and moves no pole. So it is left zero on the modes that vanish
    within a sample, where it would be huge. A must be in balanced units.
    """
    T, Z, n_kept = schur(A, sort=lambda re, im: abs(complex(re, im)) > _FLEETING)
    rows = Z.T[:n_kept]
    if 0 < n_kept < len(A):
        # Decouple the modes that are kept from the rest (Bartels and Stewart).
        coupling = solve_sylvester(T[:n_kept, :n_kept], -T[n_kept:, n_kept:], T[:n_kept, n_kept:])
        rows = rows + coupling @ Z.T[n_kept:]
    return Z[:, :n_kept] @ np.linalg.solve(T[:n_kept, :n_kept], rows @ L)
