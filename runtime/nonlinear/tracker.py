"""The step of the nonlinear UIO.

The tracker keeps ``s = [xhat; d]`` and not z, which would be a small difference of large terms.
"""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array
from ...base.errors import IllConditionedError, InputError
from ..detection.detector import Monitor
from ..linear import LONGEST_STEP
from ..tracker import Tracker, single_test

if TYPE_CHECKING:
    from .observer import NonlinearObserver

_MOST_SUBSTEPS = 10_000
#: The threshold is set anew when the interval is this many times longer or shorter than its own.
_CHANGE = 1.5


def substeps(speed: float, interval: float) -> int:
    """Return how many Runge-Kutta steps keep each within one time constant of the error."""
    if speed * interval > _MOST_SUBSTEPS:
        raise InputError(
            f"An interval of {interval:g} is too long for an observer that moves at rates up to "
            f"{speed:.3g}. Check the unit of time, or start anew after a gap in the log."
        )
    return max(math.ceil(speed * interval), 1)


class NonlinearTracker(Tracker):
    """A `NonlinearObserver` in motion. Its time update needs the next y, so `_correct` does it."""

    _provisional = ("_monitor", "_state", "_slope", "_period")

    def __init__(self, observer: "NonlinearObserver", x0: Array | None, missing: str) -> None:
        super().__init__(observer.model, observer.dt, missing)
        self._observer, self._x0 = observer, x0
        self._p, self._n = observer.model.C.shape
        self._state = np.zeros(len(observer.correction))
        self._monitor = observer.detector.start() if observer.detector else None
        self._slope = np.zeros(self._p)
        self._period = self._origin = 0.0

    @np.errstate(all="ignore")
    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        observer, p, n = self._observer, self._p, self._n
        model, samples = observer.model, w.shape[1]
        joined = np.column_stack([self._held, w])
        u = joined[p:].T.copy()
        y = joined[:p].T - u @ model.D.T
        intervals = np.full(samples, float(observer.dt))
        if not observer.dt and t is not None:
            intervals = np.diff(t, prepend=self._time)
            if self.k < 2 <= self.k + samples:
                self._question(intervals[1 - self.k])
        states, state = np.empty((samples, len(self._state))), self._state
        for i, interval in enumerate(intervals.tolist()):
            if self.k + i == 0:
                state = self._first(y[1])
            elif model.dt:
                state = self._change(state, y[i], y[i + 1], u[i]) + np.append(
                    np.zeros(n), state[n:]
                )
            else:
                state = self._integrated(state, y[i], y[i + 1], u[i], interval)
            if not math.isfinite(state.sum()):
                raise IllConditionedError(
                    f"The estimate stops being finite at sample {self.k + i}. Possible causes: it "
                    "ran away outside the region, or g is not defined for the last inputs."
                )
            states[i] = state
        x, d = states.T[:n], states.T[n:]
        if model.dt and not self.k:
            d[:, 0] = np.nan
        residual = observer.T @ (y[1:].T - model.C @ x)
        fields = {"x": x, "d": d, "residual": residual}
        fields["valid"] = observer.region.holds(np.vstack([x, w[p:]]))
        sizes = np.abs(np.vstack([w[:p], joined[p:, :-1]]))
        if not model.dt:
            sizes[:p] += self._bends(y.T, intervals) / observer.tuning.rounding
        if observer.dt and self._monitor:
            fields |= single_test(self._monitor.advance(residual, self.k, sizes))
        elif observer.residuals and t is not None:
            fields |= self._tested(residual, sizes, t, intervals)
        self._state = state.copy()
        return fields

    def _bends(self, y: Array, intervals: Array) -> Array:
        """Return how far y may stray from a line in each interval, by the change of its slope.

        A test for data with no noise allows for that as it does for rounding.
        """
        slopes = np.column_stack([self._slope, np.diff(y) / intervals])
        self._slope, bends = slopes[:, -1].copy(), np.abs(np.diff(slopes)) * intervals / 8
        bends[:, : max(2 - self.k, 0)] = 0
        return bends

    def _question(self, interval: float) -> None:
        """Warn of steps so long that the times are probably in another unit than the plant's."""
        if (ratio := interval * self._observer.decay) > LONGEST_STEP:
            warnings.warn(
                f"t advances by {interval:g}, which is {ratio:.0f} time constants of the decay. Is "
                "t in the plant's unit of time, and not in ms, us or ns?",
                stacklevel=6,
            )

    def _first(self, y: Array) -> Array:
        observer, x = self._observer, self._x0
        if x is None:
            x = observer.region.centre[: self._n]
            x = x + observer.lift @ (y - observer.model.C @ x)
        return np.append(x, self._state[self._n :])

    def _change(self, state: Array, y: Array, ahead: Array, u: Array) -> Array:
        """Return x' and the change of d, where `ahead` is y' in the sense of the plant."""
        observer, n = self._observer, self._n
        x, model = state[:n], observer.model
        g = observer.dynamics.at(x, u)
        if not math.isfinite(g.sum()):
            # The estimate has left the domain of g, so the edge of the region stands in for it.
            g = observer.dynamics.at(observer.region.pulled_in(np.append(x, u))[:n], u)
        g += model.B.dot(u)
        mismatch = np.concatenate([ahead - model.C.dot(g), y - model.C.dot(x)])
        return np.concatenate([g, -observer.lag * state[n:]]) + observer.correction.dot(mismatch)

    def _integrated(self, state: Array, first: Array, last: Array, u: Array, span: float) -> Array:
        """Take classical Runge-Kutta steps, with y on the line from `first` to `last`."""
        steps = substeps(self._observer.speed, span)
        slope, h = (last - first) / span, span / steps
        for step in range(steps):
            start, middle, end = (first + (step + part) * h * slope for part in (0, 0.5, 1))
            a = self._change(state, start, slope, u)
            b = self._change(state + h / 2 * a, middle, slope, u)
            c = self._change(state + h / 2 * b, middle, slope, u)
            d = self._change(state + h * c, end, slope, u)
            state = state + h / 6 * (a + 2 * (b + c) + d)
        return state

    def _tested(
        self, residual: Array, sizes: Array, t: Array, intervals: Array
    ) -> dict[str, Array]:
        """Test a continuous observer's residual, as if sampled at a period that follows t."""
        # There is no interval at the first sample, and so no test.
        fields = {"statistic": np.zeros(len(t)), "threshold": np.full(len(t), np.inf)}
        fields["alarm"] = np.zeros(len(t), bool)
        start, self._origin = int(not self.k), self._origin if self.k else t[0]
        while start < len(t):
            if self._changed(intervals[start]):
                self._period = float(intervals[start])
                detector = self._observer.detector_for(self._period)
                assert detector is not None
                self._monitor = self._monitor or Monitor(detector)
                self._monitor.detector = detector
            assert self._monitor is not None
            part = slice(
                start, start + int(np.append(self._changed(intervals[start:]), 1).argmax())
            )
            clock = ((t[part] - self._origin) / self._period).round(6)
            tests = self._monitor.advance(residual[:, part], clock, sizes[:, part])
            for name, values in single_test(tests).items():
                fields[name][part] = values
            start = part.stop
        return fields

    def _changed(self, interval: Array) -> Array:
        return (interval > _CHANGE * self._period) | (_CHANGE * interval < self._period)
