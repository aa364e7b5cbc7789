"""Removal of the unknown input from one step of a plant, with whichever sensors are present."""

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array
from ..model import Model

#: The allowance for rounding, per state and output, relative to the terms of a sum.
ROUNDING = 64 * float(np.finfo(float).eps)


def remove(
    now: Model, effect: Array, terms: Array, present: Array, allowed: Array, units: Array
) -> tuple[Array, Array, Array, Array]:
    """Spend sensors on unknown inputs by Gaussian elimination, as in (4) to (15).

    Parameters
    ----------
    now : Model
        The plant at the new sample.
    effect, terms : ndarray
        What each unknown adds to the new state and, if they are used, to the last outputs; and
        the magnitudes that were summed to get that.
    present, allowed : ndarray of bool
        Which of the new outputs, then of the last ones, were measured, and which may be spent.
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
    spent : ndarray of bool
        Which of the outputs were spent.
    """
    p, n = now.C.shape
    sensors = len(present)
    effect = _stacked(now.C, now.Ey, effect)
    terms = _stacked(np.abs(now.C), np.abs(now.Ey), terms)
    units = np.concatenate([units[:p], units[: sensors - p], units[p:]])
    system = _Elimination(effect, terms, units, ROUNDING * (n + p))
    index = np.arange(sensors + n)
    free = np.append(allowed, np.zeros(n, bool))
    spent = np.zeros(sensors, bool)
    # The last outputs go first: what they hold beyond d was used a step ago.
    for pool in (free & (index >= p), free & (index < p)):
        spent[[row for row, _ in system.clear(pool)]] = True
    rows = np.flatnonzero((present & ~spent)[:p])
    J = system.left[np.append(rows, index[sensors:]), :sensors]
    unseen = [column[sensors:] for _, column in system.clear(index >= sensors)]
    unbounded = np.reshape(unseen, (-1, n)).T
    return J, rows, unbounded / np.abs(unbounded / units[sensors:, None]).max(axis=0), spent


def _stacked(C: Array, Ey: Array, effect: Array) -> Array:
    """Return the effect on [outputs; last outputs; state] of the new d and of the unknowns."""
    moves, earlier = np.split(effect, [C.shape[1]])
    rest = np.vstack([earlier, moves])
    return np.block([[Ey, C @ moves], [np.zeros((len(rest), Ey.shape[1])), rest]])


class _Elimination:
    """Gaussian elimination that keeps ``effect = left @ (the first effect) @ right``."""

    def __init__(self, effect: Array, terms: Array, units: Array, tolerance: float) -> None:
        self.effect = effect
        self.left = np.eye(len(effect))
        self.right = np.eye(len(effect.T))
        self._rounding = tolerance * terms
        self._units = units

    def clear(self, pool: Array) -> Iterator[tuple[int, Array]]:
        """Clear each column that a row of the pool sees; yield that row and the column.

        An entry counts only if it stands out of the rounding of its terms, whatever the units.
        """
        effect = self.effect
        left = self.left
        right = self.right
        for j in range(len(right)):
            column = effect[:, j].copy()
            significant = np.abs(column) > np.abs(left) @ self._rounding @ np.abs(right[:, j])
            pivots = np.abs(column) / self._units * (pool & significant)
            i = int(pivots.argmax())
            if pivots[i]:
                right -= np.outer(right[:, j], effect[i] / column[i])
                left -= np.outer(column / column[i], left[i])
                effect -= np.outer(column / column[i], effect[i])
                effect[:, j] = 0
                yield i, column * significant
