"""What a residual does on the healthy plant: by a noise model, or by a log."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft

from ...base.arrays import Array, other_period, real
from ...base.errors import InputError, warn
from ...base.system import System
from ...design.plants.plant import Plant
from ...runtime.detection.startup import spans
from ...runtime.detection.thresholds import covariances
from ...runtime.estimates import Estimates
from ...runtime.estimator import Estimator
from ...runtime.recursion import propagate

#: A shorter log is refused at once.
_FEWEST_SAMPLES = 30
#: Times are even if their intervals differ by less than this part.
_JITTER = 1e-3
#: A log with fewer samples than this, or than ten for each value in a window, is short.
_SHORT = 500
#: The most samples over which a noise model is trusted.
_HORIZON = 100_000
#: The most numbers in its covariances, which limits the memory.
_MOST_NUMBERS = 10_000_000
#: A transient is over once the power of N has no larger entry.
_DIED_OUT = 1e-16


@runtime_checkable
class Signals(Protocol):
    """A log that has its signals as attributes, as the result of `simulate` does."""

    @property
    def y(self) -> ArrayLike: ...  # noqa: D102
    @property
    def u(self) -> ArrayLike | None: ...  # noqa: D102


@runtime_checkable
class _Timed(Protocol):
    @property
    def t(self) -> ArrayLike | None: ...


Log = Signals | tuple[ArrayLike | None, ...]


def signals(log: Log) -> tuple[ArrayLike, ArrayLike | None, ArrayLike | None]:
    """Return y, u and t of a healthy log."""
    if isinstance(log, Signals):
        return log.y, log.u, log.t if isinstance(log, _Timed) else None
    if not isinstance(log, tuple) or not 1 <= len(log) <= 3:
        raise InputError("healthy must be a tuple (y, u) or (y, u, t), or the result of simulate.")
    y, u, t = (*log, None, None)[:3]
    return cast(ArrayLike, y), u, t


def healthy_run(estimator: Estimator, log: Log) -> Estimates:
    """Run an estimator over a healthy log, which must have no gaps."""
    blocks = [signals(log)]
    try:
        run, *_ = estimator.stream(blocks, missing="raise")
    except InputError as error:
        cause = str(error).partition(" Pass missing=")[0]
        raise InputError(f"In the healthy log (y, u, t): {cause}") from None
    _require(len(run.t), _FEWEST_SAMPLES, "")
    usual = other_period(run.t, estimator.dt)
    if usual:
        warn(
            f"The healthy log's t advances by {usual:g}, but the plant's dt is {estimator.dt:g}. "
            "The thresholds hold only for a log at the plant's own period."
        )
    return run


def healthy_residual(estimator: Estimator, log: Log) -> Array:
    """Return the residual of an estimator over a healthy log, as (row, time)."""
    residual = healthy_run(estimator, log).residual
    return residual[:, np.isfinite(residual).all(axis=0)]


def period_of(log: Log | None) -> float | None:
    """Return the sample period of a log that has evenly spaced times."""
    if log is None:
        return None
    _, _, t = signals(log)
    if t is None:
        return None
    intervals = np.diff(real("The healthy log's t", t).ravel())
    even = intervals.size and np.ptp(intervals) < _JITTER * intervals.mean()
    return float(f"{intervals.mean():.12g}") if even else None


def gaussian_of(plant: Plant) -> tuple[Array, ...]:
    """Return Q, R, S and D of the noise as `ColoredNoise`; nothing if it is not Gaussian."""
    gaussian = plant.noise and plant.noise.shaping_filter()
    if not gaussian:
        return ()
    if np.abs(np.linalg.eigvals(gaussian.S)).max() >= 1:
        raise InputError("The noise's S is not stable, so the residuals have no steady variance.")
    return gaussian


def _require(samples: int, needed: int, when: str) -> None:
    if samples < needed:
        raise InputError(
            f"The healthy log has {samples} samples{when}, but needs {needed} or more."
        )


@dataclass(frozen=True)
class Modelled:
    """A healthy residual that is the output of a discrete system under unit white noise."""

    path: System
    samples = math.inf
    horizon = _HORIZON

    def mapped(self, matrix: Array) -> "Modelled":
        """Return the same for ``matrix @ residual``."""
        return Modelled(self.path._replace(C=matrix @ self.path.C, D=matrix @ self.path.D))

    def lags(self, most: int) -> Array:
        """Return the covariances with the residual 0, 1, ... samples earlier; the rest are zero."""
        return covariances(self.path, min(most, _MOST_NUMBERS // len(self.path.C) ** 2))

    def record(self, length: int) -> Array:
        """Return a stretch of the residual, always the same."""
        A, B, C, D = self.path
        rng = np.random.default_rng(0)
        sqrt_P = spans(A.T, B.T)[-1][0]
        noise = rng.standard_normal((B.shape[1], length))
        states = propagate(A, B @ noise, sqrt_P.T @ rng.standard_normal(len(sqrt_P)))
        return C @ states[:, :-1] + D @ noise


@dataclass(frozen=True)
class Logged:
    """A healthy residual as a log showed it. Its mean counts as noise."""

    residual: Array

    @classmethod
    def after_start_up(cls, residual: Array, transients: Sequence[tuple[Array, Array]]) -> Self:
        """Leave out the start-up; each pair (N, V) gives ``V N^k e`` in the next rows.

        A short log cannot spare all of it, so the transient that fits best is taken away too.
        """
        if not transients:
            return cls(residual)
        parts = np.split(residual, np.cumsum([len(V) for _, V in transients])[:-1])
        fitted = np.vstack(
            [_fitted_transient(r, *pair) for r, pair in zip(parts, transients, strict=True)]
        )
        rest = residual - fitted
        half = residual.shape[1] // 2
        noise_power = np.mean(rest[:, half:] ** 2, axis=1, keepdims=True)
        above_noise = (fitted[:, :half] ** 2 > noise_power).any(axis=0)
        last_above = int(np.flatnonzero(above_noise).max(initial=-1))
        return cls(rest[:, last_above + 1 :])

    @property
    def samples(self) -> int:
        """The length of the log."""
        return self.residual.shape[1]

    @property
    def horizon(self) -> int:
        """The most samples over which the log tells how the residual adds up."""
        return min(self.samples // 4, _HORIZON)

    def check_length(self, window: int, rows: int) -> None:
        """Refuse a log that is too short for tests of so many rows, and warn of a short one."""
        _require(self.samples, 2 * (window + rows) + 10, " after the start-up")
        if self.samples < max(_SHORT, 10 * (window + rows)):
            warn(
                f"The healthy log is short: {self.samples} samples after the start-up. The "
                "thresholds are raised for that, but cannot allow for what the log does not show. "
                "Log for longer, over all that the plant usually does."
            )

    def mapped(self, matrix: Array) -> "Logged":
        """Return the same for ``matrix @ residual``."""
        return Logged(matrix @ self.residual)

    def lags(self, most: int) -> Array:
        """Return the covariances with the residual 0, 1, ... samples earlier."""
        size, spectra = self._spectra
        rows = [irfft(row * spectra.conj(), size)[:, :most].copy() for row in spectra]
        return np.transpose(rows, (2, 0, 1)) / self.samples

    @cached_property
    def _spectra(self) -> tuple[int, Array]:
        size = next_fast_len(2 * self.samples, real=True)
        return size, rfft(self.residual, size)

    def record(self, length: int) -> Array:
        """Return the log, repeated as needed."""
        return self.residual.take(np.arange(length), axis=1, mode="wrap")


Healthy = Modelled | Logged


def _fitted_transient(residual: Array, N: Array, V: Array) -> Array:
    """Return the transient ``V N^k e`` that is nearest to a residual."""
    fitted = np.zeros(residual.shape)
    if not V.size:
        return fitted
    scale = residual[:, residual.shape[1] // 2 :].std(axis=1, keepdims=True)
    scale[scale == 0] = 1
    observability = V / scale
    N_power = N
    while len(observability) < residual.size and np.abs(N_power).max() > _DIED_OUT:
        later = observability[: residual.size - len(observability)] @ N_power
        observability = np.vstack([observability, later])
        N_power = N_power @ N_power
    observed = (residual / scale).T.ravel()[: len(observability)]
    initial_error = np.linalg.lstsq(observability, observed)[0]
    nearest = (observability @ initial_error).reshape(-1, len(V)).T
    fitted[:, : nearest.shape[1]] = nearest * scale
    return fitted
