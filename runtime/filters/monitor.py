"""The test of a filter in motion: chi-square on its innovation, or a `Detector` in its place."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arrays import Array
from ..checkpoint import snapshot
from ..detection.detector import Window
from ..tracker import single_test
from .layout import FilterConfig

if TYPE_CHECKING:
    from .extended import ExtendedKalmanFilter


class FilterMonitor:
    """Turns the fields that a filter finds into those of its test.

    On entry, "statistic" is the energy of the whitened innovation and "threshold" its degrees of
    freedom. Unlike a `Detector`'s, the chi-square threshold follows the sensors that are present.
    A sample with no degree of freedom is not "valid", since no fault can show in it.
    """

    def __init__(self, config: "FilterConfig | ExtendedKalmanFilter") -> None:
        self._config = config
        self._thresholds = np.zeros(0) if config.thresholds is None else config.thresholds
        self._window = Window(2, config.window)
        self._above = Window(1, config.persistence)
        self._latched = False
        self._monitor = config.detector.start() if config.detector else None

    def copy(self) -> "FilterMonitor":
        """Return a monitor that goes on from here by itself."""
        twin = object.__new__(FilterMonitor)
        twin.__dict__ = self.__dict__.copy()
        twin._window = self._window.copy()
        twin._above = self._above.copy()
        twin._monitor = snapshot(self._monitor) if self._monitor else None
        return twin

    @property
    def has_memory(self) -> bool:
        """Whether a sample affects the tests of later ones."""
        config = self._config
        return bool(self._monitor) or config.window > 1 or config.persistence > 1 or config.latch

    def prefill(self, dof: int) -> None:
        """Start with a window full of these degrees of freedom, so the threshold is constant."""
        self._window.sums(np.outer([0, dof], np.ones(self._config.window)))

    def reset(self) -> None:
        """Clear the alarm; a statistic that stays above its threshold raises it again."""
        self._above = Window(1, self._config.persistence)
        self._latched = False
        if self._monitor:
            self._monitor.reset()

    def test_sample(self, fields: dict[str, Any], k: int) -> None:
        """Test sample k, as `test_block` does but several times faster."""
        config = self._config
        if self._monitor:
            tests = self._run_detector(fields["residual"][:, None], fields["valid"], k)
            fields |= {name: values.item() for name, values in tests.items()}
            return
        dof = fields["threshold"]
        statistic, window_dof = self._window.sum(fields["statistic"], dof)
        threshold = self._thresholds.item(int(window_dof))
        settled = k >= config.settle
        (above,) = self._above.sum(settled and bool(statistic > threshold))
        alarm = self._latched or above == config.persistence
        self._latched = alarm and config.latch
        fields["statistic"] = statistic
        fields["threshold"] = threshold
        fields["alarm"] = alarm
        if not (alarm or (settled and dof)):
            fields["valid"] = False

    def test_block(self, fields: dict[str, Array], k: int) -> None:
        """Test the samples from k on."""
        config = self._config
        if self._monitor:
            fields |= self._run_detector(fields["residual"], fields["valid"], k)
            return
        dof = fields["threshold"]
        statistic, window_dof = self._window.sums(np.stack([fields["statistic"], dof]))
        threshold = self._thresholds[window_dof.astype(int)]
        settled = k + np.arange(len(dof)) >= config.settle
        (above,) = self._above.sums((settled & (statistic > threshold))[None])
        alarm = above == config.persistence
        if config.latch:
            alarm = np.logical_or.accumulate(alarm) | self._latched
            self._latched = bool(alarm[-1])
        valid = fields["valid"] & (alarm | (settled & (dof > 0)))
        fields.update(statistic=statistic, threshold=threshold, alarm=alarm, valid=valid)

    def _run_detector(self, residual: Array, decoupled: Array, k: int) -> dict[str, Array]:
        """Run the `Detector`, to which a sample that lacks a sensor gives no evidence."""
        assert self._monitor is not None
        incomplete = np.isnan(residual).any(axis=0)
        tests = self._monitor.advance(np.where(incomplete, 0, residual), k)
        tests["valid"] &= ~incomplete
        fields = single_test(tests)
        if not self._monitor.detector.gates_valid:
            fields["valid"][:] = True
        fields["valid"] &= decoupled
        return fields
