"""Tests on samples at uneven times, whose thresholds follow the period."""

from collections.abc import Callable

import numpy as np

from ...base.arrays import Array
from .detector import Detector, Monitor
from .thresholds import CLOCK_DECIMALS


class UnevenMonitor:
    """Tests a continuous estimator's residual as if it were sampled at a period that may change.

    Parameters
    ----------
    detector_for : callable
        Returns the tests for a sample period.
    ratio : float
        The tests are set anew when the period is this many times longer or shorter than theirs.
    delay : int
        The periods after the first sample at which the tests' clock starts.
    peaks : ndarray, optional
        As for `Detector.start`.
    """

    def __init__(
        self,
        detector_for: Callable[[float], Detector | None],
        n_tests: int,
        ratio: float,
        delay: int = 0,
        peaks: Array | None = None,
    ) -> None:
        self._detector_for = detector_for
        self._n_tests = n_tests
        self._ratio = ratio
        self._delay = delay
        self._peaks = peaks
        self._monitor: Monitor | None = None
        self._period = 0.0
        self._origin: float | None = None

    def reset(self) -> None:
        """Clear the alarms."""
        if self._monitor:
            self._monitor.reset()

    def advance(self, residual: Array, t: Array, periods: Array, w: Array) -> dict[str, Array]:
        """Test a block as `Monitor.advance` does; `periods` has the one to assume at each time."""
        shape = self._n_tests, len(t)
        tests = {
            "statistic": np.zeros(shape),
            "threshold": np.full(shape, np.inf),
            "fired": np.zeros(shape, bool),
            "valid": np.zeros(shape, bool),
        }
        start = 0
        if self._origin is None:
            # There is no interval at the first sample, and so no test.
            self._origin = float(t[0])
            start = 1
        while start < len(t):
            monitor = self._monitor_for(periods[start])
            length = int(np.append(self._differs(periods[start:]), True).argmax())
            part = slice(start, start + length)
            clock = ((t[part] - self._origin) / self._period - self._delay).round(CLOCK_DECIMALS)
            for name, values in monitor.advance(residual[:, part], clock, w[:, part]).items():
                tests[name][:, part] = values
            start = part.stop
        return tests

    def _monitor_for(self, period: Array) -> Monitor:
        """Return the monitor, with new thresholds if the period has changed too much."""
        if self._monitor is None or self._differs(period):
            detector = self._detector_for(float(period))
            assert detector is not None
            self._period = float(period)
            self._monitor = self._monitor or detector.start(self._peaks)
            self._monitor.detector = detector
        return self._monitor

    def _differs(self, periods: Array) -> Array:
        return (periods > self._ratio * self._period) | (self._ratio * periods < self._period)
