"""The step of the nonlinear UIO.

The tracker keeps ``s = [xhat; d]`` and not z, which would be a small difference of large terms.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array
from ...base.errors import IllConditionedError, InputError, warn
from ..detection.uneven import UnevenMonitor
from ..functions.tape import Tape
from ..linear import LONGEST_STEP
from ..tracker import Tracker, single_test

if TYPE_CHECKING:
    from .observer import NonlinearObserver

#: An interval that needs more Runge-Kutta steps than this is refused.
_MOST_SUBSTEPS = 10_000
#: The threshold is set anew when the interval is this many times longer or shorter than its own.
_PERIOD_RATIO = 1.5
#: The operations of a tape that are not defined for every number.
_PARTIAL = {"sqrt", "log", "reciprocal", "asin", "atanh"}


def substeps(speed: float, interval: float) -> int:
    """Return how many Runge-Kutta steps keep each within one time constant of the error."""
    if speed * interval > _MOST_SUBSTEPS:
        raise InputError(
            f"An interval of {interval:g} is too long for an observer that moves at rates up to "
            f"{speed:.3g}. Check the unit of time, or start anew after a gap in the log."
        )
    return max(math.ceil(speed * interval), 1)


def absorbed_terms(observer: "NonlinearObserver") -> Array:
    """Mark the terms of g that count as a part of d at an estimate where they are not defined.

    The proof lets a term end within the region, as the state moves, only if it acts along E.
    """
    dynamics = observer.dynamics
    g = dynamics.g
    jacobian = dynamics.jacobian
    assert isinstance(g, Tape) and isinstance(jacobian, Tape)
    if _PARTIAL.isdisjoint(name for name, _ in g.steps):
        return np.zeros(len(dynamics.rows), bool)
    slopes = np.reshape(jacobian.at([math.nan] * jacobian.variables), dynamics.sums.T.shape)
    return np.asarray(slopes.any(axis=1) & observer.model.E[dynamics.rows].any(axis=1))


class NonlinearTracker(Tracker):
    """A `NonlinearObserver` in motion. Its time update needs the next y, so `_correct` does it."""

    _provisional = ("_monitor", "_uneven", "_state", "_y_slope")

    def __init__(self, observer: "NonlinearObserver", x0: Array | None, missing: str) -> None:
        super().__init__(observer.model, observer.dt, missing)
        self._observer = observer
        self._x0 = x0
        self._absorbed = absorbed_terms(observer)
        self._p, self._n = observer.model.C.shape
        self._state = np.zeros(len(observer.correction))
        self._y_slope = np.zeros(self._p)
        self._monitor = observer.detector.start() if observer.detector else None
        self._uneven: UnevenMonitor | None = None
        if observer.residuals and not observer.dt:
            self._uneven = UnevenMonitor(observer.detector_for, 1, _PERIOD_RATIO)

    def reset_alarm(self) -> None:
        """Clear an alarm that has latched, and the evidence that a CUSUM has gathered."""
        super().reset_alarm()
        if self._uneven:
            self._uneven.reset()

    @np.errstate(all="ignore")
    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        observer = self._observer
        model = observer.model
        p, n = model.C.shape
        # The rows of y and u start one sample before the block.
        joined = np.concatenate([self._held[:, None], w], axis=1)
        u = joined[p:].T.copy()
        y = joined[:p].T - u @ model.D.T
        intervals = self._intervals(w.shape[1], t)
        states = self._states(y, u, intervals)
        x = states.T[:n]
        d = states.T[n:]
        last = states[-1].copy()
        if model.dt and not self.k:
            d[:, 0] = np.nan
        residual = observer.T @ (y[1:].T - model.C @ x)
        in_region = observer.region.holds(np.concatenate([x, w[p:]]))
        fields = {"x": x, "d": d, "residual": residual, "valid": in_region}

        magnitudes = np.abs(np.concatenate([w[:p], joined[p:, :-1]]))
        if not model.dt:
            magnitudes[:p] += self._interpolation_errors(y.T, intervals) / observer.tuning.rounding
        if self._monitor:
            fields |= single_test(self._monitor.advance(residual, self.k, magnitudes))
        elif self._uneven and t is not None:
            fields |= single_test(self._uneven.advance(residual, t, intervals, magnitudes))
        fields["valid"] = in_region & fields["valid"] if observer.gates_valid else in_region
        self._state = last
        return fields

    def _intervals(self, samples: int, t: Array | None) -> Array:
        """Return the time from the sample before to each sample."""
        if self._dt or t is None:
            return np.full(samples, float(self._dt))
        intervals = np.diff(t, prepend=self._time)
        if self.k < 2 <= self.k + samples:
            self._check_time_unit(intervals[1 - self.k])
        return intervals

    def _states(self, y: Array, u: Array, intervals: Array) -> Array:
        """Return s at the end of each interval, as rows."""
        states = np.empty((len(intervals), len(self._state)))
        state = self._state
        for i, interval in enumerate(intervals.tolist()):
            if self.k + i == 0:
                state = self._first_state(y[1])
            elif self._observer.model.dt:
                last_d = state[self._n :]
                state = self._right_side(state, y[i], y[i + 1], u[i])
                state[self._n :] += last_d
            else:
                state = self._runge_kutta(state, y[i], y[i + 1], u[i], interval)
            if not math.isfinite(state.sum()):
                raise IllConditionedError(
                    f"The estimate stops being finite at sample {self.k + i}. Possible causes: it "
                    "ran away outside the region, or g is not defined for the last inputs."
                )
            states[i] = state
        return states

    def _interpolation_errors(self, y: Array, intervals: Array) -> Array:
        """Return how far y may stray from a line in each interval: ``h^2 |y''| / 8``.

        A test for data with no noise allows for that as it does for rounding.
        """
        slopes = np.column_stack([self._y_slope, np.diff(y) / intervals])
        self._y_slope = slopes[:, -1].copy()
        errors = np.abs(np.diff(slopes)) * intervals / 8
        errors[:, : max(2 - self.k, 0)] = 0
        return errors

    def _check_time_unit(self, interval: float) -> None:
        """Warn of steps so long that the times are probably in another unit than the plant's."""
        ratio = interval * self._observer.decay
        if ratio > LONGEST_STEP:
            warn(
                f"t advances by {interval:g}, which is {ratio:.0f} time constants of the decay. Is "
                "t in the plant's unit of time, and not in ms, us or ns?"
            )

    def _first_state(self, y: Array) -> Array:
        observer = self._observer
        x = self._x0
        if x is None:
            centre = observer.region.centre[: self._n]
            x = centre + observer.lift @ (y - observer.model.C @ centre)
        return np.append(x, self._state[self._n :])

    def _right_side(self, state: Array, y: Array, y_prime: Array, u: Array) -> Array:
        """Return x' and the change of d; a prime is the derivative, or the next sample."""
        observer = self._observer
        model = observer.model
        n = self._n
        x = state[:n]
        g = observer.dynamics.at(x, u)
        if not math.isfinite(g.sum()):
            # The estimate has left the domain of g, so the edge of the region stands in for it.
            inside = observer.region.pulled_in(np.append(x, u))[:n]
            g = observer.dynamics.at(inside, u, self._absorbed)
        g += model.B.dot(u)
        mismatch = np.concatenate([y_prime - model.C.dot(g), y - model.C.dot(x)])
        return np.concatenate([g, -observer.lag * state[n:]]) + observer.correction.dot(mismatch)

    def _runge_kutta(
        self, state: Array, y_first: Array, y_last: Array, u: Array, interval: float
    ) -> Array:
        """Take classical Runge-Kutta steps, with y on the line from `y_first` to `y_last`."""
        steps = substeps(self._observer.speed, interval)
        slope = (y_last - y_first) / interval
        h = interval / steps
        for step in range(steps):
            start, middle, end = (y_first + (step + part) * h * slope for part in (0, 0.5, 1))
            k1 = self._right_side(state, start, slope, u)
            k2 = self._right_side(state + h / 2 * k1, middle, slope, u)
            k3 = self._right_side(state + h / 2 * k2, middle, slope, u)
            k4 = self._right_side(state + h * k3, end, slope, u)
            state = state + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return state
