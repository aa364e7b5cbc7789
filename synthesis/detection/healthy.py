"""What a residual does on the healthy plant: by a noise model, or by a log."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ...base.frequencies import z_to_s
from ...base.system import System
from ...design.lti.transfer import DEADBEAT
from ...design.plants.plant import Plant
from ...runtime.detection.startup import spans
from ...runtime.detection.thresholds import covariances
from ...runtime.estimates import Estimates
from ...runtime.estimator import Estimator
from ...runtime.logs import Log as Log
from ...runtime.logs import Samples, other_period, samples_of
from ...runtime.model import Model
from ...runtime.nonlinear.observer import NonlinearObserver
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
#: The time constants after which a gap no longer shows: its error has fallen to 1e-4.
_RECOVERY = 9
#: A transient is over once the power of N has no larger entry.
_DIED_OUT = 1e-16


def healthy_samples(log: Log, model: Model) -> Samples:
    """Return the signals of a healthy log, with NaN in its gaps."""
    try:
        samples = samples_of(log, model)
    except InputError as error:
        raise InputError(f"In the healthy log (y, u, t): {error}") from None
    _require(samples.y.shape[1], _FEWEST_SAMPLES, "")
    return samples


def healthy_run(estimator: Estimator, log: Log, twin: Estimator | None = None) -> Estimates:
    """Run an estimator over a healthy log, and leave out the samples that its gaps upset.

    One that has no poles is taken to recover as its linear `twin` does.
    """
    y, u, t = healthy_samples(log, replace(estimator.model, dt=estimator.dt))
    usual = other_period(t, estimator.dt)
    if usual:
        warn(
            f"The healthy log's t advances by {usual:g}, but the plant's dt is {estimator.dt:g}. "
            "The thresholds hold only for a log at the plant's own period."
        )
    if t is None and not estimator.dt:
        raise InputError("In the healthy log (y, u, t): a continuous plant needs the sample times.")
    run, *_ = estimator.stream([(y, u, None if estimator.dt else t)], missing="hold")
    if not run.missing.any():
        return run
    kept = ~_upset(twin or estimator, run)
    _require(int(kept.sum()), _FEWEST_SAMPLES, " that its gaps do not upset")
    warn("The healthy log has gaps. They are left out, each with the transient that follows it.")
    fields: dict[str, Any] = {name: values[..., kept] for name, values in run.present().items()}
    return replace(run, t=run.t[kept], **fields)


def _upset(estimator: Estimator, run: Estimates) -> Array:
    """Mark the gaps of a run, and the samples in which the error of a held value dies out."""
    linear = estimator.frozen if isinstance(estimator, NonlinearObserver) else estimator.steady
    assert linear is not None
    decay_rate = -z_to_s(linear.poles, bool(linear.dt), DEADBEAT).real.max(initial=-np.inf)
    if not linear.dt:
        decay_rate *= np.median(np.diff(run.t))
    recovery = math.ceil(_RECOVERY / decay_rate) + len(linear.poles)
    k = np.arange(len(run.t))
    upset = k - np.maximum.accumulate(np.where(run.missing, k, -np.inf)) <= recovery
    first = run.missing.argmax()
    if first <= recovery:  # A start-up that is cut in two could not be fitted.
        upset[:first] = True
    # A late residual is shifted back, and so meets a gap early.
    for _ in range(estimator.delays.get("residual", 0)):
        upset[:-1] |= upset[1:]
    return upset


def healthy_residual(estimator: Estimator, log: Log, twin: Estimator | None = None) -> Array:
    """Return the residual of an estimator over a healthy log, as (row, time)."""
    residual = healthy_run(estimator, log, twin).residual
    return residual[:, np.isfinite(residual).all(axis=0)]


def period_of(log: Log | None, model: Model) -> float | None:
    """Return the sample period of a log that has evenly spaced times."""
    t = None if log is None else healthy_samples(log, model).t
    if t is None:
        return None
    intervals = np.diff(t)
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
