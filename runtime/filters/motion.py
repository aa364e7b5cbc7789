"""The watch of an extended filter with no noise figures, which should move as its sensors do.

A filter that follows its plant has innovations that change no more than the readings do, or slowly,
or less and less. One that is lost keeps predicting a quick motion that the readings do not show.
"""

import math

from ...base.arrays import Array

#: A span lasts this many times 1 / bandwidth, in which a wrong start loses most of its energy.
TIME_CONSTANTS = 3.0
#: A span has at least so many measurements, so that noise averages out.
LEAST_SPAN = 25
#: The changes of the innovations may have this many times the energy of those of the readings.
TOLERATED_MOTION = 9.0
#: A filter whose energy falls below this share from one span to the next is converging.
CONVERGING = 0.5
#: A reading that changes by less than this share is between two counts, held, or only rounded.
STILL = 1e-6


class MotionWatch:
    """Sums over spans of measurements, each sensor in units of the variance that it is given."""

    def __init__(self, span: int, variances: Array, periods: Array) -> None:
        self._span = span
        self._sensors = tuple(zip(variances.tolist(), periods.tolist(), strict=True))
        self._last = [(math.nan, math.nan)] * len(variances)
        self._suspect = 0.0  # The changes of the innovations in the last span, if too large.
        self._lost = False
        self._begin()

    def _begin(self) -> None:
        self._taken = 0
        self._moves = self._jumps = self._errors = self._whitened = 0.0

    def is_lost(self, y: Array, residual: Array, energy: float) -> bool:
        """Take a sample, and return the verdict on the last two whole spans."""
        moved = False
        for i, (reading, error) in enumerate(zip(y.tolist(), residual.tolist(), strict=True)):
            if math.isnan(error):
                continue
            variance, period = self._sensors[i]
            move = _shortest(reading - self._last[i][0], period)
            if abs(move) > STILL * abs(reading):
                jump = _shortest(error - self._last[i][1], period)
                self._moves += move * move / variance
                self._jumps += jump * jump / variance
                self._errors += error * error / variance
                moved = True
            self._last[i] = reading, error
        if moved:
            self._whitened += energy
            self._taken += 1
        if self._taken == self._span:
            self._judge()
            self._begin()
        return self._lost

    def _judge(self) -> None:
        jumps = self._jumps
        quick = jumps > (TIME_CONSTANTS / self._span) ** 2 * self._errors
        # A high gain amplifies the noise in the innovations by as much as whitening takes off.
        share = self._whitened / self._errors if self._whitened < self._errors else 1.0
        suspect = quick and share * jumps > TOLERATED_MOTION * self._moves
        self._lost = suspect and (self._lost or 0 < CONVERGING * self._suspect < jumps)
        self._suspect = jumps if suspect else 0.0


def _shortest(change: float, period: float) -> float:
    return math.remainder(change, period) if period else change
