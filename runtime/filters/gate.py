"""The gate, which leaves wild readings out of a Kalman filter, but never a sensor for good."""

import numpy as np

from ...base.arrays import Array

#: So many wild readings in a row open a sensor's gate, and so many ordinary ones close it again.
PATIENCE = 10
#: Sensors whose squared scores are within this share of each other cannot be told apart.
TIED = 1e-4
#: A sensor with less than this share of its weight left has no say in the innovation.
_NO_SAY = 1e-9


class Gate:
    """The gate of each sensor, at `level` standard deviations.

    Below PATIENCE, a count is that of the wild readings in a row. From there on the gate is open,
    and it goes on to count the ordinary ones.
    """

    def __init__(self, level: float, sensors: int) -> None:
        self.level = level
        self.counts = np.zeros(sensors, int)

    def rejects(self, innovation: Array, whitening: Array) -> Array:
        """Count the readings that are not NaN, and mark those to be left out.

        `whitening` has a column for each of them.
        """
        present = ~np.isnan(innovation)
        wild = np.zeros(len(present), bool)
        wild[present] = _wild(innovation[present], whitening, self.level)
        closed = self.counts < PATIENCE
        goes_on = np.where(closed, wild, ~wild)
        counts = np.where(goes_on, (self.counts + 1) % (2 * PATIENCE), PATIENCE * ~closed)
        self.counts = np.where(present, counts, self.counts)
        return wild & closed


def describe(level: float) -> str:
    """Say what a gate does."""
    return f"gate: a reading beyond {level:g} deviations is left out, up to {PATIENCE} in a row"


def _wild(innovation: Array, whitening: Array, level: float) -> Array:
    """Mark the worst reading, then the worst of the rest, while any is beyond the level.

    The score ``(S^-1 e)_i / sqrt((S^-1)_ii)`` is the innovation of sensor i, given the others, in
    standard deviations (Baarda, A Testing Procedure for Use in Geodetic Networks, 1968).
    """
    wild = np.zeros(len(innovation), bool)
    white = whitening.dot(innovation)
    weights = np.linalg.norm(whitening, axis=0)
    while np.hypot.reduce(white, initial=0) > level:
        left = np.linalg.norm(whitening, axis=0)
        axes = whitening / np.where(~wild & (left > _NO_SAY * weights), left, np.inf)
        scores = np.abs(white.dot(axes))
        if not scores.max() > level:
            break
        worst = scores >= np.sqrt(1 - TIED) * scores.max()
        wild |= worst
        spanned = axes[:, worst]
        whitening = whitening - spanned @ np.linalg.pinv(spanned, _NO_SAY) @ whitening
        white = whitening.dot(np.where(wild, 0, innovation))
    return wild
