"""The extended Kalman filter in motion, and its smoother."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ...base.factors import root
from ..tracker import Tracker
from ..turns import periods_of, wrapped
from .gate import Gate
from .monitor import FilterMonitor
from .motion import MotionWatch
from .updates import Posterior, measurement_update, time_update

if TYPE_CHECKING:
    from .extended import ExtendedKalmanFilter

#: A CUSUM gathers the energy of the whitened innovations beyond this many times its mean.
TOLERATED_ENERGY = 4.0
#: Above this sum the filter is not valid. An honest one gets there once in about 1e9 samples.
DOUBT_LIMIT = 40.0
#: The sum stops here, so that a filter which has recovered is soon valid again.
MOST_DOUBT = 80.0
#: After so many samples in a row above the limit there is a warning; one wild reading gives fewer.
LASTING = 25
#: A value, slope or variance beyond this has diverged, and would soon overflow.
DIVERGED = 1e75

CONTRADICTED = (
    "The innovations contradict the filter's covariance from sample {k} on, so valid is False. "
    "Either x0 is further off than P0 allows, d moves faster than its model, the noise is "
    "understated, or the equations do not fit the plant or are integrated in too few substeps."
)
LOST = (
    "The filter keeps predicting a motion that the readings do not show, so valid is False from "
    "sample {k} on. Either it is lost and needs a nearer x0 or a higher bandwidth, or the "
    "equations do not fit the plant or are integrated in too few substeps."
)
UNDEFINED = (
    "At sample {k} the filter has diverged, or the plant's equations have no finite value or slope "
    "at its estimate. It holds that estimate, and valid is False. Give an x0 nearer to the state, "
    "and keep the equations finite wherever the estimate may go."
)


class ExtendedTracker(Tracker):
    """An `ExtendedKalmanFilter` in motion."""

    _provisional: tuple[str, ...] = ("_test", "_doubt", "_doubted", "_gate", "_motion")
    #: The slopes of y and of the next state at the latest sample.
    _C: Array
    _A: Array

    def __init__(self, design: ExtendedKalmanFilter, x0: Array | None, missing: str) -> None:
        super().__init__(design.model, design.dt, missing)
        self._design = design
        self._n = n = len(design.x0)
        self._first_fault = n + len(design.model.disturbances)
        rows = {
            "x": slice(n),
            "d": slice(n, self._first_fault),
            "f": slice(self._first_fault, None),
        }
        self._rows = {name: rows[name] for name in rows if name in design.labels}
        # Where each signal is the one state of its model, the state needs no reading out.
        is_plain = np.array_equal(design.Cb, np.eye(len(design.Ab)))
        self._readout = None if is_plain else design.readout
        self._model_rows = np.pad(design.Ab, ((0, 0), (n, 0)))
        # The prediction of the state for sample k, and a root of its covariance.
        self._state = np.append(design.x0 if x0 is None else x0, np.zeros(len(design.Ab)))
        self._sqrt_P = root(design.P0)
        self._noisy = design.thresholds is not None
        self._test = FilterMonitor(design) if self._noisy or design.detector else None
        self._periods = periods_of(design.model)
        p = len(self._outputs)
        self._gate = Gate(design.gate, p) if design.gate else None
        self._none_rejected = np.zeros(p, bool)
        # A reading with a share describes a time on the way to the next sample.
        self._shares = design.shares[:p] if design.shares[:p].any() else None
        variances = design.noises[0].R.diagonal()
        self._motion = MotionWatch(design.span, variances, self._periods) if design.span else None
        self._doubt = 0.0
        self._doubted = 0  # The measurements in a row with too much doubt.
        self._held_back = False
        self._warned: set[str] = set()

    def reset_alarm(self) -> None:
        """Clear an alarm that has latched."""
        self._rewind()
        if self._test:
            self._test.reset()

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        self._check_horizon(self.k + 1)
        return self._measurement_update(self.k, w)

    def _predict(self, w: Array) -> None:
        self._time_update(self.k, w)

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        self._check_horizon(self.k + w.shape[1])
        samples = (self._take(k, sample) for k, sample in enumerate(w.T, self.k))
        return _gathered(samples, w.shape[1])

    def _take(self, k: int, w: Array) -> dict[str, Any]:
        fields = self._measurement_update(k, w)
        self._time_update(k, w)
        return fields

    def _check_horizon(self, samples: int) -> None:
        horizon = self._design.horizon
        if horizon and samples > horizon:
            raise InputError(
                f"The plant ends after {horizon} samples, but this takes {samples}. Design over a "
                "longer horizon, or make what varies an input of a NonlinearPlant."
            )

    def _linearised(
        self, function: Callable[..., tuple[Array, Array]], state: Array, w: Array
    ) -> tuple[Array, Array] | None:
        """Return a function's value and its slope along the state, if both are finite."""
        readout = self._readout
        signals = state if readout is None else readout.dot(state)
        x = signals[: self._n]
        d = signals[self._n : self._first_fault]
        value, slope = function(x, w[len(self._outputs) :], d, signals[self._first_fault :])
        if not _bounded(value, slope):
            return None
        return value, slope if readout is None else slope.dot(readout)

    def _following(self, at: int, state: Array, w: Array) -> tuple[Array, Array] | None:
        """Return the next state and its slopes, if the plant has them here."""
        found = self._linearised(self._design.steps[at].transition, state, w)
        if found is None:
            return None
        models = self._model_rows
        return np.concatenate((found[0], models.dot(state))), np.concatenate((found[1], models))

    def _readings_at(self, at: int, w: Array) -> tuple[Array, Array] | None:
        """Return the predicted y and its slopes, interpolated if it lies between two samples."""
        measurement = self._design.steps[at].measurement
        found = self._linearised(measurement, self._state, w)
        shares = self._shares
        if found is None or shares is None or np.isnan(w[: len(shares)][shares > 0]).all():
            return found
        following = self._following(at, self._state, w)
        later = following and self._linearised(measurement, following[0], w)
        if following is None or later is None:
            return None
        y, C = found
        return y + shares * (later[0] - y), C + shares[:, None] * (later[1].dot(following[1]) - C)

    def _sense(self, k: int, w: Array) -> Array:
        """Return the innovation of sample k, and keep its slopes."""
        p = len(self._outputs)
        found = self._readings_at(k if self._design.horizon else 0, w)
        self._defined = found is not None
        predicted, self._C = found or (np.full(p, np.nan), np.zeros((p, len(self._state))))
        innovation = w[:p] - predicted
        return wrapped(innovation, self._periods) if self._design.model.wraps else innovation

    def _fuse(self, k: int, innovation: Array, w: Array) -> None:
        """Find the posterior, in the turn of the readings."""
        sqrt_R = self._design.roots[k if self._design.horizon else 0][1]
        self._innovation = innovation
        self._posterior = measurement_update(self._state, self._sqrt_P, innovation, self._C, sqrt_R)
        self._shift = self._posterior.x - self._state
        x = self._posterior.x[: self._n]
        for turn in self._design.turns:
            x -= turn.excess(x, w, self._periods) * turn.state

    def _update(self, k: int, w: Array) -> tuple[Array, Array, Array]:
        """Take the readings; return the innovation, the gate's marks and the whitened rest."""
        self._fuse(k, self._sense(k, w), w)
        rejected = self._none_rejected
        if self._gate:
            rejected = self._gate.rejects(self._innovation, self._posterior.whitening)
            if rejected.any():
                y = np.where(rejected, np.nan, w[: len(rejected)])
                self._fuse(k, np.where(rejected, np.nan, self._innovation), y)
        return self._innovation, rejected, self._posterior.white

    def _measurement_update(self, k: int, w: Array) -> dict[str, Any]:
        design = self._design
        p = len(self._outputs)
        innovation, self._rejected, white = self._update(k, w)
        posterior = self._posterior
        P = posterior.sqrt_P.dot(posterior.sqrt_P.T)
        fields = self._named(posterior.x.copy(), P)
        fields["residual"] = innovation
        if design.spent:
            # Before the correction, it would show what the arbitrary signals have just done.
            fields["residual"] = innovation - self._C.dot(self._shift)
        if self._gate:
            fields["rejected"] = self._rejected
        self._sound = self._defined and not self._held_back
        if not self._sound:
            self._warn(UNDEFINED, k)
        dof = min(len(white), p - design.spent)
        energy = white.dot(white) if dof else 0.0
        if self._motion:
            self._doubt = MOST_DOUBT * self._motion.is_lost(w[:p], fields["residual"], energy)
        elif self._noisy and design.watchful:
            self._doubt = min(max(self._doubt + energy - TOLERATED_ENERGY * dof, 0.0), MOST_DOUBT)
        if self._contradicted(dof, k):
            self._sound = False
        fields["valid"] = self._sound
        if self._test:
            fields["threshold"] = dof
            fields["statistic"] = energy
            self._test.test_sample(fields, k)
        return fields

    def _time_update(self, k: int, w: Array) -> None:
        design = self._design
        at = k if design.horizon else 0
        state, sqrt_P = self._posterior[:2]
        found = self._following(at, state, w)
        self._held_back = found is None or not np.vdot(sqrt_P, sqrt_P) < DIVERGED
        if found is None or self._held_back:
            # The estimate waits where it is, until the sensors lead it back.
            self._A = np.eye(len(state))
            self._state = state
        else:
            self._state, self._A = found
        self._sqrt_P = time_update(sqrt_P, self._A, design.roots[at][0])

    def _named(self, signals: Array, P: Array) -> dict[str, Any]:
        """Return x, d and f, with their covariances if the noise is the plant's own."""
        readout = self._readout
        if readout is not None:
            signals = readout.dot(signals)
            P = readout.dot(P).dot(readout.T)
        fields = {}
        for name, rows in self._rows.items():
            fields[name] = signals[rows]
            if self._noisy:
                fields["P" if name == "x" else "P" + name] = P[rows, rows]
        if "Pf" in fields:
            fields["Pxf"] = P[self._rows["x"], self._rows["f"]]
        return fields

    def _contradicted(self, dof: int, k: int) -> bool:
        """Tell whether there is too much doubt, and warn if that lasts."""
        if self._doubt <= DOUBT_LIMIT:
            self._doubted = 0
            return False
        if not self._doubted:
            self._doubted_since = k
        self._doubted += bool(dof)
        if self._doubted == LASTING:
            self._warn(LOST if self._motion else CONTRADICTED, self._doubted_since)
        return True

    def _warn(self, message: str, k: int) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message.format(k=k))


class ExtendedSmoother(ExtendedTracker):
    """Takes a whole log as one block, and goes back over it as in `smoothing`."""

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        self._check_horizon(w.shape[1])
        stages = []
        for k, sample in enumerate(w.T):
            self._take(k, sample)
            stages.append(self._stage(self._posterior))
        fields = _gathered(self._backwards(stages), len(stages))
        return {name: values[..., ::-1] for name, values in fields.items()}

    def _stage(self, posterior: Posterior) -> tuple[Any, ...]:
        """Return what the way back needs of the sample just taken."""
        C = self._C[~np.isnan(self._innovation)]
        P = posterior.sqrt_P @ posterior.sqrt_P.T
        N = self._A - self._A @ posterior.K @ C
        X = P @ self._A.T
        flags = {"valid": self._sound} | ({"rejected": self._rejected} if self._gate else {})
        return posterior.x, P, X, N, posterior.whitening @ C, posterior.white, flags

    def _backwards(self, stages: list[tuple[Any, ...]]) -> Iterable[dict[str, Any]]:
        adjoint = np.zeros(len(self._state))
        information = np.zeros_like(self._design.P0)
        for state, P, X, N, C, white, flags in reversed(stages):
            yield self._named(state + X @ adjoint, P - X @ information @ X.T) | flags
            adjoint = C.T @ white + N.T @ adjoint
            information = C.T @ C + N.T @ information @ N


def _bounded(vector: Array, matrix: Array) -> bool:
    return math.hypot(*vector.tolist(), *matrix.ravel().tolist()) < DIVERGED


def _gathered(samples: Iterable[dict[str, Any]], length: int) -> dict[str, Array]:
    """Return the fields of consecutive samples, with time as their last axis."""
    fields: dict[str, Array] = {}
    for i, sample in enumerate(samples):
        if not i:
            for name, value in sample.items():
                fields[name] = np.empty((*np.shape(value), length), np.result_type(value))
        for name, value in sample.items():
            fields[name][..., i] = value
    return fields
