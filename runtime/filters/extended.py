"""The extended Kalman filter: the disturbance observer of a nonlinear or time-varying plant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, Missing, count, positive, shaped
from ...base.display import Block
from ...base.errors import InputError
from ...base.factors import block_diagonal, root
from ..detection.detector import Detector
from ..estimates import Estimates
from ..estimator import Estimator
from ..functions.state_space import StateSpaceFunctions
from ..model import Model
from ..storage import Stored
from ..turns import Turn, filter_turns
from .extended_tracker import ExtendedSmoother, ExtendedTracker
from .gate import describe
from .late import LateSmoother, LateTracker
from .layout import Gaussian


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearStep(Stored, kind="linear_step", since=3):
    """One step of a linear plant as `StateSpaceFunctions`; its slopes are along ``[x; d; f]``."""

    AEF: Array
    B: Array
    CEF: Array
    D: Array

    @classmethod
    def of(cls, model: Model) -> LinearStep:
        """Return the step that has a model's matrices."""
        AEF = np.hstack([model.A, model.E, model.F])
        return cls(AEF=AEF, B=model.B, CEF=np.hstack([model.C, model.Ey, model.Fy]), D=model.D)

    def transition(self, x: Array, u: Array, d: Array, f: Array) -> tuple[Array, Array]:
        """Return the next x and its slope."""
        return self.AEF.dot(np.concatenate((x, d, f))) + self.B.dot(u), self.AEF

    def measurement(self, x: Array, u: Array, d: Array, f: Array) -> tuple[Array, Array]:
        """Return y and its slope."""
        return self.CEF.dot(np.concatenate((x, d, f))) + self.D.dot(u), self.CEF


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExtendedKalmanFilter(Estimator, kind="extended_kalman_filter", since=3):
    """What `disturbance_observer` returns for a plant that is nonlinear or varies in time.

    Its state is x followed by the state b of the models, with ``b' = Ab b`` and ``[d; f] = Cb b``.
    Each sample linearises the plant at the estimate and takes the Kalman step (Anderson and Moore,
    Optimal Filtering, section 8.2). Nothing proves that it converges, so it watches its
    innovations, and `valid` is False while they contradict its covariance or its readings.

    Attributes
    ----------
    model : Model
        The labels, and the plant's slopes at the point that `tuning` names.
    steps : tuple
        The plant's equations at each step; one entry unless it varies in time.
    noises : tuple of Gaussian
        Q of the whole state, and R, at each step.
    horizon : int or None
        The number of steps, if the plant varies in time.
    direct : bool
        Whether u acts on y directly at some step.
    Ab, Cb : ndarray
        The models of d and f.
    x0, P0 : ndarray
        The first x unless another is given, and the covariance of the whole first state.
    tuning : str
        How the noises were chosen.
    thresholds : ndarray or None
        That of the chi-square test for each number of degrees of freedom in its window. None if
        the plant states no noise; there are then no covariances either.
    window, persistence, settle, latch
        The other settings of the test.
    spent : int
        The degrees of freedom of the outputs that go to signals of which nothing is assumed.
    watchful : bool
        Whether stated noise is held against the innovations. False for a constant linear plant,
        and for a member of a bank, which a fault contradicts.
    span : int or None
        With no stated noise, the measurements over which its motion is held against the readings.
    detector : Detector or None
        The test from `healthy` or `fault_size`, which runs in place of the chi-square test.
    gate : float or None
        The standard deviations of the innovation beyond which a reading is left out.
    lags : ndarray or None
        The delay of each output and then each input, in samples, if there is any.
    """

    steps: tuple[StateSpaceFunctions | LinearStep, ...]
    noises: tuple[Gaussian, ...]
    horizon: int | None
    direct: bool
    Ab: Array
    Cb: Array
    x0: Array
    P0: Array
    tuning: str
    thresholds: Array | None
    window: int
    persistence: int
    settle: int
    latch: bool
    spent: int = 0
    watchful: bool = True
    span: int | None = field(default=None, metadata={"since": 3})
    detector: Detector | None = field(default=None, metadata={"since": 3})
    gate: float | None = field(default=None, metadata={"since": 3})
    lags: Array | None = field(default=None, metadata={"since": 3})

    _policies: ClassVar[tuple[Missing, ...]] = ("skip", "raise", "hold")
    _takes_wraps: ClassVar[bool] = True

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of the rows of each field of the estimates."""
        model = self.model
        rows = {"x": model.states, "d": model.disturbances, "f": model.faults}
        return {name: labels for name, labels in rows.items() if labels} | {
            "residual": model.outputs
        }

    @property
    def feedthrough(self) -> bool:
        """Whether the estimates at some sample need the u of that same sample."""
        return self.direct

    @cached_property
    def readout(self) -> Array:
        """The map from the state to ``[x; d; f]``."""
        return block_diagonal([np.eye(len(self.x0)), self.Cb])

    @cached_property
    def roots(self) -> tuple[tuple[Array, Array], ...]:
        """The roots of Q and R at each step."""
        return tuple((root(noise.Q), root(noise.R)) for noise in self.noises)

    @cached_property
    def turns(self) -> tuple[Turn, ...]:
        """The whole turns that it takes off x."""
        return filter_turns(self)

    @cached_property
    def ages(self) -> Array:
        """The `lags` rounded up to whole samples."""
        lags = np.zeros(sum(self.model.D.shape)) if self.lags is None else self.lags
        return np.ceil(lags).astype(int)

    @cached_property
    def shares(self) -> Array:
        """The share of a sample by which each signal is newer than its age."""
        return np.zeros(len(self.ages)) if self.lags is None else self.ages - self.lags

    def smooth(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        *,
        t: ArrayLike | None = None,
    ) -> Estimates:
        """Estimate each sample from the whole log, on the slopes that the filter met along it.

        Parameters
        ----------
        y, u, x0, t
            As for `run`. A NaN in y is skipped.

        Returns
        -------
        Estimates
            x, d and f; with their covariances if the plant states its noise.
        """
        kind = ExtendedSmoother if self.lags is None else LateSmoother
        smoother = self._started(partial(kind, self), x0, None)
        estimates = self._whole(smoother.feed(y, u, t), y)
        if not self.gate:
            estimates.labels = {key: rows for key, rows in self.labels.items() if key != "residual"}
        return estimates

    def _tracker(self, x0: Array | None, missing: Missing) -> ExtendedTracker:
        kind = ExtendedTracker if self.lags is None else LateTracker
        return kind(self, x0, missing)

    def _validate(self) -> None:
        model = self.model
        p, n = model.C.shape
        order = len(self.Ab)
        size = n + order
        shaped("Ab", self.Ab, order, order)
        shaped("Cb", self.Cb, len(model.disturbances) + len(model.faults), order)
        shaped("x0", self.x0, n)
        shaped("P0", self.P0, size, size)
        if not len(self.steps) == len(self.noises) == (self.horizon or 1):
            raise InputError("the filter needs the equations and the noise of each step.")
        for noise in self.noises:
            shaped("Q", noise.Q, size, size)
            shaped("R", noise.R, p, p)
        count("persistence", self.persistence)
        if self.span is not None:
            count("span", self.span)
        if self.gate is not None:
            positive("gate", self.gate)
        if self.lags is not None and (shaped("lags", self.lags, sum(model.D.shape)) < 0).any():
            raise InputError("lags cannot be negative.")
        if self.detector:
            shaped("whitening", self.detector.whitening, None, p)
        if self.thresholds is not None:
            shaped("thresholds", self.thresholds, count("window", self.window) * p + 1)

    def _facts(self) -> Iterator[Block]:
        steps = f" over {self.horizon} steps" if self.horizon else ""
        yield f"extended Kalman filter{steps}; its gains follow the plant's slopes at the estimate"
        yield f"tuning: {self.tuning}"
        signals = self.model.outputs + self.model.inputs
        for label, lag in zip(signals, self.ages - self.shares, strict=True):
            if lag:
                yield f"{label} is taken to be {lag:g} samples late"
        if self.gate:
            yield describe(self.gate)
        if self.detector:
            yield from self.detector.describe()
        elif self.thresholds is not None:
            yield f"chi-square test on the innovations, in a window of {self.window}"
        if self.span:
            yield (
                "Without WhiteNoise it has no covariances. valid is False once it has predicted, "
                f"for two spans of {self.span} changing readings, a quick motion that they do not "
                "show. It cannot tell a slow error, or a misfit that d absorbs or that is smaller "
                "than the readings' own changes."
            )
        elif self.thresholds is None:
            yield "Without WhiteNoise it has no covariances, and valid cannot tell a misfit."
        else:
            yield "Nothing proves that it converges: valid is False where the innovations say not."
