"""One sample through the covariance recursion, with its test; what all filters' trackers share."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ..model import Model
from ..tracker import Tracker
from .gate import Gate
from .kalman import CovarianceRecursion, ErrorFactor, Update
from .layout import FilterConfig
from .monitor import FilterMonitor

#: In balanced units, a sensor with less than this share of the whitening is used up by decoupling.
_USED_UP = 1e-9


class Correction(NamedTuple):
    """What the measurement update of one sample leaves for its time update.

    M is the step's matrix, and `shift` the gain times the innovation.
    """

    M: Array
    update: Update
    shift: Array
    complete: bool


class RecursingTracker(Tracker):
    """A tracker that can take a step of the covariance recursion."""

    def __init__(self, model: Model, config: FilterConfig, x0: Array | None, missing: str) -> None:
        super().__init__(model, model.dt, missing)
        kalman = CovarianceRecursion(config, len(model.inputs))
        self._config = config
        self._kalman = kalman
        self._state = np.zeros(kalman.n_s) if x0 is None else kalman.from_x0 @ x0
        self._signals = np.zeros(kalman.n_columns)
        self._factor: ErrorFactor | None = None
        self._correction: Correction | None = None
        self._test = None if config.thresholds is None else FilterMonitor(config)
        self._provisional = ("_test",) if self._test and self._test.has_memory else ()
        self._gate = Gate(config.gate, len(model.outputs)) if config.gate else None
        if self._gate:
            self._provisional += ("_gate",)

    def reset_alarm(self) -> None:
        """Clear an alarm that has latched, and the evidence that a CUSUM has gathered."""
        self._rewind()
        if self._test:
            self._test.reset()

    def _measurement_update(self, M: Array, factor: ErrorFactor, w: Array) -> dict[str, Any]:
        """Return a sample's fields, from the readings that pass the gate."""
        fields = self._fuse(M, factor, w)
        if self._gate is None:
            return fields
        assert self._correction is not None
        y, u = np.split(w, [len(self._outputs)])
        innovation = y - M[self._kalman.tested].dot(self._signals)
        whitening = self._correction.update.whitening
        weights = np.linalg.norm(whitening, axis=0) * self._config.y
        whitening = whitening * (weights > _USED_UP * weights.max())
        rejected = self._gate.rejects(innovation, whitening[:, ~np.isnan(y)])
        if rejected.any():
            fields = self._fuse(M, factor, np.append(np.where(rejected, np.nan, y), u))
        return fields | {"rejected": rejected}

    def _fuse(self, M: Array, factor: ErrorFactor, w: Array) -> dict[str, Any]:
        """Return a sample's fields; "statistic" and "threshold" are as yet its energy and dof."""
        kalman = self._kalman
        p = len(self._outputs)
        y = w[:p]
        absent = None
        if math.isnan(sum(y.tolist())):
            absent = np.isnan(y)
            y = np.where(absent, 0, y)
        update = kalman.step(M, factor, absent, self._gain(factor, absent))

        self._signals[: kalman.n_s] = self._state
        self._signals[kalman.u_columns] = w[p:]
        predicted = M.dot(self._signals)
        innovation = y[kalman.outputs] - predicted[: kalman.n_y]
        shift = update.K.dot(innovation)
        self._correction = Correction(M, update, shift, absent is None)

        fields = self._estimates(predicted[kalman.n_y :] + shift, update)
        if self._config.thresholds is not None:
            tested = innovation[kalman.tested]
            white = update.whitening.dot(tested)
            fields["residual"] = update.projector.dot(tested)
            if absent is not None:
                fields["residual"][absent] = np.nan
            fields["statistic"] = float(white.dot(white)) if update.dof else 0.0
            fields["threshold"] = update.dof
        return fields

    def _gain(self, factor: ErrorFactor, absent: Array | None) -> Array | None:
        """Return the gain for a sample, unless it is the optimal one."""
        return self._config.gain if absent is None and factor.settled else None

    def _time_update(self, w: Array) -> None:
        """Move the state and its errors on to the next sample."""
        assert self._correction is not None
        kalman = self._kalman
        M, update, shift, complete = self._correction
        self._signals[kalman.u_columns] = w[len(self._outputs) :]
        self._state = M[-kalman.n_s :].dot(self._signals) + shift[-kalman.n_s :]
        self._factor = update.factor
        if not complete and kalman.has_diverged(update.factor):
            self._state = 0 * self._state
            self._factor = kalman.diffuse(update.factor)

    def _estimates(self, corrected: Array, update: Update) -> dict[str, Any]:
        """Name the parts of the corrected [x; f; d], and add their covariances."""
        kalman = self._kalman
        n = len(update.P)
        fields = {"x": corrected[:n], "P": update.P, "valid": True}
        if len(update.Pf):
            fields.update(f=corrected[kalman.f_rows], Pf=update.Pf, Pxf=update.Pxf)
        if len(update.Pd):
            fields.update(d=corrected[kalman.d_rows], Pd=update.Pd)
        if update.lost is not None:
            _mark_lost(fields, *np.split(update.lost, [n, kalman.d_rows.start]))
        return fields

    def _concluded(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Finish the fields of a single sample."""
        if not self.k:
            for name in self._config.late:
                fields[name][:] = np.nan
        if self._test:
            self._test.test_sample(fields, self.k)
        return fields


def _mark_lost(fields: dict[str, Any], states: Array, faults: Array, inputs: Array) -> None:
    """Mark the estimates that an unknown input can still reach."""
    fields["valid"] = not states.any()
    fields["P"] = fields["P"].copy()
    fields["P"][states, states] = np.inf
    if faults.any():
        fields["f"][faults] = fields["Pf"][faults] = np.nan
        fields["Pf"][:, faults] = fields["Pxf"][:, faults] = np.nan
    if inputs.any():
        fields["d"][inputs] = fields["Pd"][inputs] = fields["Pd"][:, inputs] = np.nan
