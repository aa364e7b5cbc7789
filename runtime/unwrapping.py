"""Readings that wrap, made continuous for a linear estimator."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from .model import Model
from .tracker import Tracker, first_sample
from .turns import linear_turns, periods_of, shifts_of

if TYPE_CHECKING:
    from .estimator import Estimator

#: The gains of the alpha-beta filter that expects each reading. Their sum is below 1, so that one
#: wild reading cannot cost a turn.
LEVEL_GAIN, PACE_GAIN = 0.75, 0.0625


@dataclass
class _Follower:
    """What one sensor is expected to read next, its change per sample, and the age of that."""

    period: float
    expected: float
    pace: float
    age: int = 1

    def turns(self, reading: float) -> float:
        """Take a reading, and return the whole periods that it lacks; NaN if there is none."""
        if math.isnan(reading):
            self.expected += self.pace
            self.age += 1
            return math.nan
        turns = math.floor((self.expected - reading) / self.period + 0.5)
        innovation = reading + turns * self.period - self.expected
        self.pace += innovation * min(PACE_GAIN, 1 / self.age)
        self.expected += LEVEL_GAIN * innovation + self.pace
        self.age = 1
        return turns


class Unwrapper:
    """Puts each reading in the turn nearest to where the earlier ones, or at first x0, point."""

    def __init__(self, model: Model, x0: Array | None) -> None:
        x0 = np.zeros(len(model.A)) if x0 is None else x0
        self.periods = periods_of(model)
        self.turns = linear_turns(model)
        expected = model.C @ x0
        pace = model.C @ model.A @ x0 - expected if model.dt else 0 * expected
        self.followers = {
            i: _Follower(self.periods.item(i), expected.item(i), pace.item(i))
            for i in np.flatnonzero(self.periods).tolist()
        }

    def begin(self, y: Array) -> None:
        """Move what is expected along each turn to the first readings, so that they agree."""
        for turn in self.turns:
            assert turn.sensor is not None
            lead = self.followers[turn.sensor]
            error = math.remainder(np.nan_to_num(y[turn.sensor] - lead.expected), lead.period)
            share = error / (turn.counts[turn.sensor] * lead.period)
            for i, follower in self.followers.items():
                follower.expected += float(share * turn.counts[i] * follower.period)

    def counts(self, y: Array) -> Array:
        """Take readings as (signal, time), and return the whole periods that each lacks."""
        counts = np.zeros(y.shape)
        for i, follower in self.followers.items():
            counts[i] = [*map(follower.turns, y[i].tolist())]
        return counts


def unwrapped(y: Array, model: Model, x0: Array | None = None) -> Array:
    """Return a whole log with its turns put back."""
    point = model.point
    deviations = y - point.y[:, None] if point else y
    unwrapper = Unwrapper(model, x0 - point.x if point and x0 is not None else x0)
    unwrapper.begin(deviations[:, 0])
    return y + unwrapper.periods[:, None] * unwrapper.counts(deviations)


class UnwrappingTracker(Tracker):
    """Feeds another tracker with unwrapped readings, and takes their turns off its x.

    A tracker that is not `causal` takes a whole log at once, and none of its fields is late.
    """

    _provisional = ()

    def __init__(
        self, estimator: Estimator, inner: Tracker, x0: Array | None, causal: bool
    ) -> None:
        super().__init__(estimator.model, estimator.dt, inner._missing)
        self._inner = inner
        inner.feedthrough = estimator.feedthrough
        self._unwrapper = Unwrapper(estimator.model, x0)
        turns = self._unwrapper.turns
        self._shifts = shifts_of(estimator)
        self._sensors = np.array([turn.sensor for turn in turns], int)
        self._gearing = np.array([turn.counts[turn.sensor] for turn in turns])[:, None]
        self._late = estimator.delays.get("x", 0) if causal else 0
        # The turns at the samples that a late x is still to describe, and at the one before.
        self._counts = np.zeros((len(turns), self._late + 1))
        whole_state = estimator.labels.get("x") == estimator.model.states
        self._guide = estimator.model.C if causal and whole_state and not self._late else None

    def reset_alarm(self) -> None:
        """Clear an alarm that has latched, and the evidence that a CUSUM has gathered."""
        self._inner.reset_alarm()

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        unwrapper = self._unwrapper
        before = unwrapper.followers, self._counts
        unwrapper.followers = {i: replace(old) for i, old in unwrapper.followers.items()}
        try:
            y, u, counts = self._unwrap(w[:, None], not self.k)
            fields = self._inner.correct(y[:, 0], u[:, 0], t=t if t is None else t[0]).present()
            if "x" in fields:
                fields |= first_sample({"x": self._in_turn(fields["x"][:, None], counts)})
            self._corrected = unwrapper.followers, self._counts
        finally:
            unwrapper.followers, self._counts = before
        del fields["missing"]
        return fields

    def _predict(self, w: Array) -> None:
        self._inner.predict(w[len(self._outputs) :])
        self._unwrapper.followers, self._counts = self._corrected

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        # Over a gap the estimate shows where the sensor has got to, so a block ends with each gap.
        absent = np.isnan(w[[*self._unwrapper.followers]]) & (self._guide is not None)
        ends = np.flatnonzero((absent[:, :-1] & ~absent[:, 1:]).any(axis=0)) + 1
        blocks = []
        for start, stop in zip([0, *ends], [*ends, w.shape[1]], strict=True):
            y, u, counts = self._unwrap(w[:, start:stop], not self.k + start)
            fields = self._inner.feed(y, u, t if t is None else t[start:stop])
            if "x" in fields:
                fields["x"] = self._in_turn(fields["x"], counts)
            blocks.append(fields)
        return {name: np.concatenate([part[name] for part in blocks], -1) for name in blocks[0]}

    def _unwrap(self, w: Array, first: bool) -> tuple[Array, Array, Array]:
        """Return the unwrapped y, u, and the periods that were added."""
        y, u = np.split(w, [len(self._outputs)])
        if first:
            self._unwrapper.begin(y[:, 0])
        counts = self._unwrapper.counts(y)
        return y + self._unwrapper.periods[:, None] * counts, u, counts

    def _in_turn(self, x: Array, counts: Array) -> Array:
        """Return x in the turn of its readings, and let it guide the sensors that have none."""
        for i, follower in self._unwrapper.followers.items():
            if follower.age > 1 and self._guide is not None and np.isfinite(x[:, -1]).all():
                follower.expected = float(self._guide[i] @ x[:, -1]) + follower.pace
        turns = np.floor(counts[self._sensors] / self._gearing + 0.5)
        if np.isnan(turns).any():
            from .gaps import hold_last

            turns = hold_last(turns, self._counts[:, -1])
        turns = np.hstack([self._counts, turns])
        self._counts = turns[:, -self._late - 1 :]
        return x - self._shifts @ turns[:, 1 : x.shape[1] + 1]
