"""The extended Kalman filter of a plant with delays, which takes each reading at its own time.

It keeps its predictions for the samples that a reading may still describe. When one arrives, it
goes back there and filters forward again. That is as exact as added states, and costs a step for
each sample of the delay.
"""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...base.arrays import Array
from .extended_tracker import ExtendedSmoother, ExtendedTracker

if TYPE_CHECKING:
    from .extended import ExtendedKalmanFilter


class _Sample(NamedTuple):
    """The readings of a past sample so far and the inputs that acted, with its prediction."""

    w: Array
    state: Array
    sqrt_P: Array
    held_back: bool


class LateTracker(ExtendedTracker):
    """An `ExtendedKalmanFilter` with `lags` in motion."""

    def __init__(self, design: ExtendedKalmanFilter, x0: Array | None, missing: str) -> None:
        super().__init__(design, x0, missing)
        self._provisional += ("_past", "_state", "_sqrt_P", "_held_back")
        p = len(self._outputs)
        self._ages, self._input_ages = np.split(design.ages, [p])
        self._input_shares = design.shares[p:]
        self._past: deque[_Sample] = deque(maxlen=int(self._ages.max()))
        # Row j has the u of j + 1 samples ago.
        self._commands = np.zeros((self._input_ages.max(initial=0), len(self._inputs)))

    def _acting(self, u: Array) -> Array:
        """Return the inputs that reach the plant while u is commanded."""
        commands = np.vstack([u, self._commands])
        columns = np.arange(len(u))
        older = commands[self._input_ages, columns]
        newer = commands[np.maximum(self._input_ages - 1, 0), columns]
        return older + self._input_shares * (newer - older)

    def _update(self, k: int, w: Array) -> tuple[Array, Array, Array]:
        y, u = np.split(w, [len(self._outputs)])
        prompt = self._ages == 0
        # A reading from before the first sample is passed over.
        arrived = ~prompt & (self._ages <= k) & ~np.isnan(y)
        oldest = int(self._ages[arrived].max(initial=0))
        if oldest:
            _, self._state, self._sqrt_P, self._held_back = self._past[-oldest]
        found = []
        for age in range(oldest, 0, -1):
            found += self._retake(k, age, np.where(arrived & (self._ages == age), y, np.nan))
        found.append(super()._update(k, np.append(np.where(prompt, y, np.nan), self._acting(u))))
        residuals, rejected, whites = zip(*found, strict=True)
        self._readings = np.where(prompt & ~rejected[-1], y, np.nan)
        return np.fmax.reduce(residuals), np.any(rejected, axis=0), np.concatenate(whites)

    def _retake(self, k: int, age: int, y: Array) -> list[tuple[Array, Array, Array]]:
        """Filter a past sample again; return what `_update` would of its new readings y, if any."""
        found = []
        w = self._past[-age].w.copy()
        if not np.isnan(y).all():
            found.append(super()._update(k - age, np.append(y, w[len(y) :])))
            np.copyto(w[: len(y)], y, where=~np.isnan(self._innovation))
        self._past[-age] = _Sample(w, self._state, self._sqrt_P, self._held_back)
        self._fuse(k - age, self._sense(k - age, w), w)
        super()._time_update(k - age, w)
        return found

    def _time_update(self, k: int, w: Array) -> None:
        u = w[len(self._outputs) :]
        w = np.append(self._readings, self._acting(u))
        self._commands = np.vstack([u, self._commands])[:-1]
        self._past.append(_Sample(w, self._state, self._sqrt_P, self._held_back))
        super()._time_update(k, w)


class LateSmoother(ExtendedSmoother):
    """Smooths a log once each signal is moved to the time at which it belongs."""

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        p = len(self._outputs)
        ages = self._design.ages.tolist()
        moved = np.empty_like(w)
        for i, (age, share) in enumerate(zip(ages, self._design.shares, strict=True)):
            if i < p:
                moved[i] = np.append(w[i], np.full(age, np.nan))[age:]
            else:
                late = np.append(np.zeros(age), np.append(w[i], 0))[: w.shape[1] + 1]
                moved[i] = late[:-1] + share * np.diff(late)
        fields = super()._advance(moved, t)
        for row, age in zip(fields.get("rejected", ()), ages, strict=False):
            row[:] = np.roll(row, age)
        return fields
