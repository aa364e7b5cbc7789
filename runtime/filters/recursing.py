"""One sample through the covariance recursion, with its test; what all filters' trackers share."""

import math
from typing import Any

import numpy as np

from ...base.arrays import Array
from ..detection.detector import Monitor, Window
from ..model import Model
from ..tracker import Tracker, single_test
from .kalman import CovarianceRecursion, ErrorFactor
from .layout import FilterConfig


class RecursingTracker(Tracker):
    """A tracker that can take a step of the covariance recursion."""

    def __init__(self, model: Model, config: FilterConfig, x0: Array | None, missing: str) -> None:
        super().__init__(model, model.dt, missing)
        self._config = config
        self._kalman = kalman = CovarianceRecursion(config, len(model.inputs))
        self._state = np.zeros(kalman.order) if x0 is None else kalman.from_x0 @ x0
        self._signals = np.zeros(kalman.width)
        self._factor: ErrorFactor | None = None
        # Unlike a `Detector`'s, the threshold follows the dof of the sensors that are present.
        self._window, self._above = Window(2, config.window), Window(1, config.persistence)
        self._monitor = config.detector.start() if config.detector else None

    def _recurse(self, M: Array, factor: ErrorFactor, w: Array) -> dict[str, Any]:
        """Take one sample; "statistic" and "threshold" are as yet its energy and its dof."""
        kalman, n, p = self._kalman, len(self._config.x), len(self._outputs)
        y, absent = w[:p], None
        if math.isnan(sum(y.tolist())):
            absent = np.isnan(y)
            y = np.where(absent, 0, y)
        usual = absent is None and factor.settled
        update = kalman.step(M, factor, absent, self._config.gain if usual else None)
        signals = self._signals
        signals[: kalman.order], signals[kalman.unknown : kalman.known] = self._state, w[p:]
        predicted = M.dot(signals)
        innovation = y[kalman.outputs] - predicted[: kalman.sensed]
        corrected = predicted[kalman.sensed :] + update.K.dot(innovation)
        self._state, self._factor = corrected[kalman.shown :], update.factor
        if absent is not None and (blank := kalman.afresh(update.factor)):
            self._state, self._factor = 0 * self._state, blank
        fields = {"x": corrected[:n], "P": update.P, "valid": True}
        if len(update.Pf):
            fields.update(f=corrected[kalman.f_rows], Pf=update.Pf, Pxf=update.Pxf)
        if len(update.Pd):
            fields.update(d=corrected[kalman.d_rows], Pd=update.Pd)
        if self._config.thresholds is not None:
            tested = innovation[kalman.tested]
            white, fields["residual"] = update.whitening.dot(tested), update.projector.dot(tested)
            if absent is not None:
                fields["residual"][absent] = np.nan
            fields["statistic"] = float(white.dot(white)) if update.dof else 0.0
            fields["threshold"] = update.dof
        if update.lost is not None:
            _mark(fields, *np.split(update.lost, [n, kalman.d_rows.start]))
        return fields

    def _concluded(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Finish the fields of a single sample."""
        for name in () if self.k else self._config.late:
            fields[name][:] = np.nan
        if self._monitor:
            tests = run_detector(self._monitor, fields["residual"][:, None], self.k)
            fields |= {name: values.item() for name, values in tests.items()}
        elif (thresholds := self._config.thresholds) is not None:
            statistic, dof = self._window.sum(fields["statistic"], fields["threshold"])
            fields["statistic"], fields["threshold"] = statistic, thresholds.item(int(dof))
            (above,) = self._above.sum(bool(statistic > fields["threshold"]))
            fields["alarm"] = above == self._config.persistence
        return fields


def run_detector(monitor: Monitor, residual: Array, k: int) -> dict[str, Array]:
    """Run a detector on a block; a sample that lacks a sensor gives it no evidence."""
    tests = monitor.advance(np.where(np.isnan(residual).any(axis=0), 0, residual), k)
    return single_test(tests)


def _mark(fields: dict[str, Any], states: Array, faults: Array, inputs: Array) -> None:
    """Mark the estimates that an unknown input can still reach."""
    fields["valid"] = not states.any()
    fields["P"][states, states] = np.inf
    if faults.any():
        fields["f"][faults] = fields["Pf"][faults] = np.nan
        fields["Pf"][:, faults] = fields["Pxf"][:, faults] = np.nan
    if inputs.any():
        fields["d"][inputs] = fields["Pd"][inputs] = fields["Pd"][:, inputs] = np.nan
