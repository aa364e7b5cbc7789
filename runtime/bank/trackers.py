"""Banks in motion. The thresholds of a continuous one follow the intervals between samples."""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from functools import lru_cache, partial
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arrays import Array
from ..continuous import Integrator
from ..detection.detector import Detector, Window
from ..detection.uneven import UnevenMonitor
from ..linear import LinearTracker
from ..tracker import Tracker, first_sample

if TYPE_CHECKING:
    from .estimators import Bank, EllipsoidBank, ObserverBank

#: The thresholds are set anew when the period is this many times longer or shorter than theirs.
_PERIOD_RATIO = 1.25
#: The time constants after which the error of one long interval has died out.
_MEMORY = 20
#: The usual interval is the median of this many.
_RECENT = 15


@lru_cache(maxsize=16)
def _detector(bank: ObserverBank, period: float) -> Detector:
    return bank.tuning.detector([member.sample(period) for member in bank.members])


class BankTracker(LinearTracker):
    """A discrete `ObserverBank` in motion."""

    _estimator: ObserverBank

    def __init__(self, bank: ObserverBank, x0: Array | None, missing: str) -> None:
        super().__init__(bank, x0, missing)
        # Rounding goes with the absolute signals, not with their deviations.
        self._monitor = bank.detector.start(bank.offsets.get("w")) if bank.detector else None

    def _conclude(self, tests: dict[str, Array]) -> dict[str, Array]:
        found = self._estimator.decide(tests["fired"], tests)
        return tests | found | {"valid": tests["valid"].all(axis=0) | found["alarm"]}


class VariableStepTracker(BankTracker):
    """Tests a continuous bank's residuals as if sampled at a period that follows the intervals."""

    def __init__(self, bank: ObserverBank, x0: Array | None, missing: str) -> None:
        super().__init__(bank, x0, missing)
        detector_for = partial(_detector, bank)
        self._tests = UnevenMonitor(
            detector_for, len(bank.members), _PERIOD_RATIO, delay=1, peaks=bank.offsets.get("w")
        )
        self._recent: deque[float] = deque(maxlen=_RECENT)
        self._longest: deque[tuple[float, float]] = deque()
        self._memory = _MEMORY / np.abs(bank.poles.real).min(initial=np.inf)
        tuning = bank.tuning
        exact = tuning.levels is None and not (tuning.gaussian or tuning.bounds)
        self._ramped = Integrator(bank, ramped=True) if exact and bank.model.inputs else None
        self._ramped_state = self._state
        self._reads_u = self._ramped is not None
        self._provisional += ("_ramped_state", "_tests", "_recent", "_longest")

    def reset_alarm(self) -> None:
        """Clear the alarms that have latched."""
        self._rewind()
        self._tests.reset()

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        assert t is not None
        fields = super()._advance(w, t)
        residual = self._smaller_residual(fields["residual"], w, t)
        periods = np.diff(t, prepend=self._time)
        for i in range(0 if self.k else 1, len(t)):
            periods[i] = self._period_for(t.item(i), periods.item(i))
        acting = w if self._reads_u else self._acting(w)
        tests = self._tests.advance(residual, t, periods, acting)
        return fields | self._conclude(tests)

    def _period_for(self, time: float, interval: float) -> float:
        """Take the next interval, and return the period that the thresholds should be for."""
        if self._estimator.tuning.gaussian:
            # Noise is scaled by the usual interval, which one gap must not change.
            self._recent.append(interval)
            return median(self._recent)
        while self._longest and self._longest[-1][1] <= interval:
            self._longest.pop()
        self._longest.append((time, interval))
        while self._longest[0][0] < time - self._memory:
            self._longest.popleft()
        return self._longest[0][1]

    def _smaller_residual(self, held: Array, w: Array, t: Array) -> Array:
        """Return each member's residual for a held or a smooth u, whichever is smaller.

        With no noise to hide it, the wrong guess about u between samples would look like a fault.
        """
        if self._ramped is None:
            return held
        system = self._system
        if self.k:
            since = np.column_stack([self._held, w])
            states = self._ramped.states(self._ramped_state, since, np.append(self._time, t))[:, 1:]
        else:
            first = np.zeros(len(system.A))
            if self._x0 is not None:
                first = system.from_x0 @ self._x0 + system.from_w0 @ w[:, 0]
            states = self._ramped.states(first, w, t)
        self._ramped_state = states[:, -1].copy()
        ramped = (system.C @ states + system.D @ w)[self._rows["residual"]]
        n_rows = [len(member.W) for member in self._estimator.members]
        excess = np.add.reduceat(held**2 - ramped**2, np.cumsum([0, *n_rows[:-1]]))
        return np.where(np.repeat(excess > 0, n_rows, axis=0), ramped, held)


class MembersTracker(Tracker):
    """A bank in motion whose members each have a tracker of their own."""

    _provisional: tuple[str, ...] = ()
    #: The fields of the members that are put one below the other.
    _stacked: tuple[str, ...]

    def __init__(self, bank: Bank, x0: Array | None, missing: str) -> None:
        super().__init__(bank.model, bank.dt, missing)
        self._bank = bank
        # The members take absolute signals, whose size counts in their allowance for rounding.
        start = None if x0 is None else x0 + bank.offsets.get("x0", 0)
        self._members = [member.start(start, missing="skip") for member in bank.members]

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        y, u = self._absolute(w)
        estimates = [member.correct(y, u) for member in self._members]
        runs = [
            {name: np.asarray(getattr(one, name))[..., None] for name in self._stacked}
            for one in estimates
        ]
        return first_sample(self._decided(runs))

    def _predict(self, w: Array) -> None:
        _, u = self._absolute(w)
        for member in self._members:
            member.predict(u)

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        y, u = self._absolute(w)
        return self._decided([member.feed(y, u, t) for member in self._members])

    def _absolute(self, w: Array) -> tuple[Array, Array]:
        """Return y and u with their offsets."""
        w = (w.T + self.offsets.get("w", 0)).T
        return w[: len(self._outputs)], w[len(self._outputs) :]

    def _decided(self, runs: list[dict[str, Array]]) -> dict[str, Array]:
        fields = {name: np.vstack([run[name] for run in runs]) for name in self._stacked}
        return fields | self._conclude(fields)

    @abstractmethod
    def _conclude(self, fields: dict[str, Array]) -> dict[str, Array]:
        """Return which members fire, and the decision."""


class EllipsoidsTracker(MembersTracker):
    """An `EllipsoidBank` in motion."""

    _provisional = ("_above",)
    _stacked = "residual", "residual_bound", "statistic", "threshold", "alarm"

    def __init__(self, bank: EllipsoidBank, x0: Array | None, missing: str) -> None:
        super().__init__(bank, x0, missing)
        self._persistence = bank.persistence
        self._above = Window(len(bank.members), bank.persistence)

    def _conclude(self, fields: dict[str, Array]) -> dict[str, Array]:
        fired = self._above.sums(fields["alarm"]) == self._persistence
        return {"fired": fired} | self._bank.decide(fired)
