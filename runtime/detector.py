"""From residuals to alarms: quadratic tests over a window, with a persistence count."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array, count, shaped
from .errors import InputError
from .storage import Stored


@dataclass(frozen=True, eq=False, kw_only=True)
class Detector(Stored, kind="detector"):
    """One or more tests on a residual r.

    Test j owns the next ``sizes[j]`` rows of ``whitening @ r``. Its statistic is the sum of their
    squares over the last `window` samples. It fires once the statistic has been above
    ``thresholds[j]`` for `persistence` samples in a row, not counting the first `settle` samples.
    """

    whitening: Array
    sizes: tuple[int, ...]
    thresholds: Array
    window: int = 1
    persistence: int = 1
    settle: int = 0

    def _validate(self) -> None:
        shaped("whitening", self.whitening, sum(count("size", s) for s in self.sizes), None)
        if (shaped("thresholds", self.thresholds, len(self.sizes)) < 0).any():
            raise InputError("thresholds must not be negative.")
        count("window", self.window)
        count("persistence", self.persistence)
        count("settle", self.settle, 0)

    def energies(self, residual: Array) -> Array:
        """Return each test's sum of squares at each sample of a (signal, time) residual."""
        starts = np.cumsum([0, *self.sizes[:-1]])
        return np.add.reduceat((self.whitening @ residual) ** 2, starts, axis=0)


class Window:
    """Sums over the last few samples of signals that arrive in blocks."""

    def __init__(self, signals: int, length: int) -> None:
        self._recent = np.zeros((signals, length - 1))

    def sums(self, block: Array) -> Array:
        """Take a (signal, time) block and return the sum that ends at each of its samples."""
        length = self._recent.shape[1] + 1
        if length == 1:
            return block
        joined = np.concatenate([self._recent, block], axis=1)
        self._recent = joined[:, block.shape[1] :].copy()
        return sliding_window_view(joined, length, axis=1).sum(axis=2)


class Monitor:
    """A `Detector` in motion."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        self._energy = Window(len(detector.sizes), detector.window)
        self._above = Window(len(detector.sizes), detector.persistence)

    def advance(self, residual: Array, k: int) -> dict[str, Array]:
        """Test a block of residuals that starts at sample k; each field has a row per test."""
        detector = self._detector
        statistic = self._energy.sums(detector.energies(residual))
        threshold = np.broadcast_to(detector.thresholds[:, None], statistic.shape)
        above = statistic > threshold
        above[:, : max(detector.settle - k, 0)] = False
        fired = self._above.sums(above) == detector.persistence
        return {"statistic": statistic, "threshold": threshold, "fired": fired}
