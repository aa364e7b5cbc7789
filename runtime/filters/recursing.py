"""One sample through the covariance recursion, with its test; what all filters' trackers share."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ..detection.detector import Monitor, Window
from ..model import Model
from ..tracker import Tracker, single_test
from .kalman import CovarianceRecursion, ErrorFactor, Update
from .layout import FilterConfig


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
        # Unlike a `Detector`'s, the threshold follows the dof of the sensors that are present.
        self._window = Window(2, config.window)
        self._above = Window(1, config.persistence)
        self._monitor = config.detector.start() if config.detector else None
        memories = {
            "_monitor": self._monitor is not None,
            "_window": config.window > 1,
            "_above": config.persistence > 1,
        }
        self._provisional = tuple(name for name, used in memories.items() if used)

    def _measurement_update(self, M: Array, factor: ErrorFactor, w: Array) -> dict[str, Any]:
        """Return a sample's fields; "statistic" and "threshold" are as yet its energy and dof."""
        kalman = self._kalman
        p = len(self._outputs)
        y = w[:p]
        absent = None
        if math.isnan(sum(y.tolist())):
            absent = np.isnan(y)
            y = np.where(absent, 0, y)
        usual = absent is None and factor.settled
        update = kalman.step(M, factor, absent, self._config.gain if usual else None)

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
        config = self._config
        if not self.k:
            for name in config.late:
                fields[name][:] = np.nan
        if self._monitor:
            tests = run_detector(self._monitor, fields["residual"][:, None], self.k)
            fields |= {name: values.item() for name, values in tests.items()}
        elif config.thresholds is not None:
            statistic, dof = self._window.sum(fields["statistic"], fields["threshold"])
            threshold = config.thresholds.item(int(dof))
            (above,) = self._above.sum(bool(statistic > threshold))
            fields["statistic"] = statistic
            fields["threshold"] = threshold
            fields["alarm"] = above == config.persistence
        return fields


def run_detector(monitor: Monitor, residual: Array, k: int) -> dict[str, Array]:
    """Run a detector on a block; a sample that lacks a sensor gives it no evidence."""
    tests = monitor.advance(np.where(np.isnan(residual).any(axis=0), 0, residual), k)
    return single_test(tests)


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
