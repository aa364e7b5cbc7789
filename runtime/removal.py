"""Removal of the unknown input from one step of a plant, with whichever sensors are present."""

import numpy as np

from .arrays import Array
from .model import Model

#: The allowance for rounding, per state and output, relative to the terms of a sum.
ROUNDING = 64 * float(np.finfo(float).eps)


def remove(
    now: Model, effect: Array, terms: Array, present: Array, units: Array
) -> tuple[Array, Array, Array]:
    """Spend sensors on unknown inputs by Gaussian elimination, as in (4) to (15).

    Parameters
    ----------
    now : Model
        The plant at the new sample.
    effect, terms : ndarray
        What each unknown adds to the new state and, if they are used, to the last outputs; and
        the magnitudes that were summed to get that.
    present : ndarray of bool
        Which of the new outputs, then of the last ones, were measured.
    units : ndarray
        A typical error of each output, then of each state; it guides the choice of sensors.

    Returns
    -------
    J : ndarray
        ``[T; -H]``. Of an innovation i, ``T i`` is free of the unknowns, and ``H i`` is what they
        add to the state.
    rows : ndarray of int
        The outputs that were not spent, one for each row of T.
    unbounded : ndarray
        Independent columns that span what the unknowns may have added unseen.
    """
    (p, n), sensors = now.C.shape, len(present)
    tolerance = ROUNDING * (n + p)
    effect = _stacked(now.C, now.Ey, effect)
    terms = _stacked(np.abs(now.C), np.abs(now.Ey), terms)
    units = np.concatenate([units[:p], units[: sensors - p], units[p:]])
    J, index = np.eye(sensors + n, sensors), np.arange(sensors + n)
    spare = np.append(present, np.zeros(n, bool))
    # The previous outputs go first: what they hold beyond d was used a step ago.
    for pool in (spare & (index >= p), spare & (index < p)):
        spare[_eliminate(effect, terms, J, pool, units, tolerance)[0]] = False
    left = np.where(np.abs(effect) > tolerance * terms, effect, 0)[sensors:]
    columns = _eliminate(effect, terms, J.copy(), index >= sensors, units, tolerance)[1]
    unbounded = left[:, columns] / np.abs(left[:, columns] / units[sensors:, None]).max(axis=0)
    rows = np.flatnonzero(spare[:p])
    return np.vstack([J[rows], J[sensors:]]), rows, unbounded


def _stacked(C: Array, Ey: Array, effect: Array) -> Array:
    """Return the effect on [outputs; last outputs; state] of the new d and of the unknowns."""
    moves, earlier = np.split(effect, [C.shape[1]])
    rest = np.vstack([earlier, moves])
    return np.block([[Ey, C @ moves], [np.zeros((len(rest), Ey.shape[1])), rest]])


def _eliminate(
    effect: Array, terms: Array, J: Array, pool: Array, units: Array, tolerance: float
) -> tuple[list[int], list[int]]:
    """Clear each column that a row of the pool sees, in place; return the pivots' places.

    An entry counts only if it stands out of the rounding of its `terms`, whatever the units.
    """
    rows, columns = [], []
    for j in range(effect.shape[1]):
        effect[np.abs(effect) <= tolerance * terms] = 0
        strength = np.abs(effect[:, j]) / units * pool
        i = int(strength.argmax())
        if strength[i]:
            factors = effect[:, j] / effect[i, j]
            sizes = np.abs(factors)
            doubt = (terms[:, j] + sizes * terms[i, j]) / abs(effect[i, j])
            terms += np.outer(sizes, terms[i]) + np.outer(doubt, np.abs(effect[i]))
            effect -= np.outer(factors, effect[i])
            J -= np.outer(factors, J[i])
            rows.append(i)
            columns.append(j)
    return rows, columns
