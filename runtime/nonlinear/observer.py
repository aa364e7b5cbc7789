"""The nonlinear UIO: constant gains around the plant's own equations."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...base.arrays import Array, Missing, positive, shaped
from ...base.display import Block, number
from ..detection.detector import Detector
from ..detection.startup import FADE_EXPONENT
from ..detection.thresholds import Thresholds
from ..estimator import Estimator
from ..functions.dynamics import Dynamics
from ..functions.region import Region
from ..observer import Observer
from .tracker import NonlinearTracker, substeps

#: No alarm is raised for this many time constants of the proved decay.
_START_UP = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonlinearObserver(Estimator, kind="nonlinear_observer", since=2):
    """An observer whose error does not depend on the unknown input, and decays within a region.

    With g for all of the plant's ``g(x, u) + h(u)``, and y for ``y - D u``, its equations are::

        z'       = P g(xhat, u) + K (y - C xhat)
        xhat     = z - E y
        residual = T (y - C xhat)

    and d is ``H [y' - C g; y - C xhat]`` behind a first-order lag.

    Attributes
    ----------
    P, K, E, T, H : ndarray
        The gains, with ``P = I + E C``. E is not the plant's E.
    residuals : tuple of str
        The output whose mismatch each residual is.
    region : Region
        Where the proof holds.
    decay : float
        While state and estimate are in the region, ``|metric @ error|`` falls at least like
        ``exp(-decay t)``.
    metric : ndarray
        A factor of the Lyapunov matrix.
    slopes : ndarray
        The enclosure of the Jacobian that the design used: its centre, then each part that varies.
    bandwidth : float
        That of the lag on d, in radians per unit of time.
    speed : float
        A bound on the rate at which the error moves, which sets the steps of integration.
    lift : ndarray
        Moves the region's centre to fit the first outputs, if no x0 is given.
    tuning, frozen
        What is asked of the test on the residual, and the linear observer that sets its threshold.
    detector : Detector or None
        The test; a continuous observer has none until it knows its sample period.
    period : float or None
        The sample period, if this is a continuous observer after `sample`.
    gates_valid : bool
        As in its `Detector`.
    """

    P: Array
    K: Array
    E: Array
    T: Array
    H: Array
    residuals: tuple[str, ...]
    dynamics: Dynamics
    region: Region
    decay: float
    metric: Array
    slopes: Array
    bandwidth: float
    speed: float
    lift: Array
    tuning: Thresholds
    frozen: Observer
    detector: Detector | None = None
    period: float | None = None
    gates_valid: bool = field(default=False, metadata={"since": 3})

    def _validate(self) -> None:
        p, n = self.model.C.shape
        m = len(self.model.inputs)
        q = len(self.model.disturbances)
        shapes = {"P": (n, n), "K": (n, p), "E": (n, p), "H": (q, 2 * p), "lift": (n, p)}
        shapes |= {"T": (len(self.residuals), p), "metric": (n, n)}
        for name, shape in shapes.items():
            shaped(name, getattr(self, name), *shape)
        shaped("slopes", self.slopes, None, n, n)
        shaped("sums", self.dynamics.sums, n, None)
        shaped("forms", self.region.forms, None, n + m)
        for name in ("decay", "bandwidth", "speed"):
            positive(name, getattr(self, name))

    @property
    def dt(self) -> float | bool:
        """The time base: 0, a sample period, or True."""
        return self.period or self.model.dt

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """The states, the unknown inputs, and the outputs that are left for a residual."""
        return {"x": self.model.states, "d": self.model.disturbances, "residual": self.residuals}

    @property
    def delays(self) -> Mapping[str, int]:
        """For a discrete plant d is known one sample late."""
        return {"d": 1} if self.model.dt and self.model.disturbances else {}

    @property
    def gains(self) -> Mapping[str, Array]:
        """P, K and E for the state, T for the residual and H for d."""
        return {"P": self.P, "K": self.K, "E": self.E, "T": self.T, "H": self.H}

    @cached_property
    def lag(self) -> float:
        """The gain of the lag on d: per sample, or per unit of time for a continuous plant."""
        return -math.expm1(-self.bandwidth * self.model.dt) if self.model.dt else self.bandwidth

    @cached_property
    def correction(self) -> Array:
        """The map from ``[y' - C g; y - C xhat]`` to what is added to g, and to the change of d."""
        return np.vstack([np.hstack([-self.E, self.K]), self.lag * self.H])

    def sample(self, dt: float) -> Self:
        """Fix the sample period of a continuous observer, as C code needs.

        It then computes just what it would for times that far apart: u is held and ``y - D u`` is
        linear between samples, so d leaks into the error in proportion to the square of `dt`.

        Parameters
        ----------
        dt : float
            The sample period.

        Returns
        -------
        NonlinearObserver
        """
        period = self._checked_period(dt)
        substeps(self.speed, period)
        return replace(self, period=period, detector=self.detector_for(period))

    def detector_for(self, period: float) -> Detector | None:
        """Return the test at a sample period, or None if no output is left for one."""
        if not self.residuals:
            return None
        frozen = self.frozen if self.model.dt else self.frozen.sample(period)
        found = self.tuning.detector([frozen])
        if found.slack is not None:
            # The tracker measures the error of interpolation, so this allows for rounding alone.
            exact = replace(frozen, model=replace(frozen.model, dt=period), period=None)
            found = replace(found, slack=self.tuning.detector([exact]).slack)
        return self.with_start_up(found, period)

    def with_start_up(self, detector: Detector, period: float) -> Detector:
        """Give a test the start-up that follows from the proved decay, not from `frozen`.

        The allowance after it starts at its mean statistic, and fades more slowly than it must.
        """
        decay_per_sample = self.decay * period
        settle = detector.settle
        if self.tuning.settle is None:
            settle = math.ceil(_START_UP / decay_per_sample) + detector.window
        fade = np.array([math.exp(-FADE_EXPONENT * decay_per_sample)])
        carry = np.array([1 / max(settle, 1)])
        return replace(
            detector, settle=settle, fade=fade, carry=carry, gates_valid=self.gates_valid
        )

    def _tracker(self, x0: Array | None, missing: Missing) -> NonlinearTracker:
        return NonlinearTracker(self, x0, missing)

    def _facts(self) -> Iterator[Block]:
        tuning = self.tuning
        yield f"decay: {number(self.decay)}, proved for {self.region}"
        if self.model.disturbances:
            yield f"bandwidth of d: {number(self.bandwidth)}"
        if self.period:
            yield f"Runge-Kutta steps for each sample: {substeps(self.speed, self.period)}"
        if self.detector:
            yield from self.detector.describe()
        if self.residuals and not (tuning.gaussian or tuning.bounds or tuning.levels is not None):
            yield "Noisy or quantised sensors will raise alarms; state the noise, or give healthy."
        if not self.residuals:
            yield "Every output is spent on the unknown input, so there is no residual."
