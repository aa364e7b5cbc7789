"""What one bandwidth asks of an observer's poles."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import schur, solve_sylvester

from ...base.arrays import Array, positive
from ...base.errors import InputError
from ...base.factors import root
from ...base.frequencies import z_to_s
from ...base.scaling import balance
from ...base.system import System
from ...design.geometry.subspaces import orthonormal
from ...design.lti.covariance import steady_covariance
from ...design.lti.transfer import drift
from ...runtime.model import Model
from ..gains.placement import placements
from ..gains.poles import PoleSpec, split_fixed
from ..gains.riccati import Weights
from ..search import riccati_gains

#: Poles are placed unless that leaves this many times the least rms error in the signals.
_MOST_EXCESS = 10.0
#: A time constant of more than this over the bandwidth is far beyond what was asked.
FAR_SLOWER = 20.0
#: About the largest gain of a default design, in balanced units.
_MOST_GAIN = 1e5
#: About the square root of the rounding error, by which it splits a double pole.
_SPLIT = 1e-7
#: A mode this much slower than the fastest counts as an integrator, and sets no default.
_INTEGRATING = 1e-4
#: A mode within this share of the bandwidth is there already.
_AT_BANDWIDTH = 1e-6
#: No unit of time makes a bandwidth this large, or as small; its powers would overflow.
_ABSURD = 1e20
#: A discrete pole with a smaller imaginary part is real; it lies at the Nyquist frequency.
_REAL = 1e-12


def checked_bandwidth(bandwidth: object, dt: float | bool) -> float:
    """Return a bandwidth that the sampling can carry."""
    omega = positive("bandwidth", bandwidth)
    if omega * dt > math.pi:
        unit = "sample" if dt is True else "unit of time"
        raise InputError(
            f"bandwidth = {omega:g} is beyond the sampling rate: samples show nothing above the "
            f"Nyquist frequency, pi / dt = {math.pi / dt:.4g} radians per {unit}. Ask for less, "
            f"usually below {0.3 / dt:.2g}, or sample faster."
        )
    if not 1 / _ABSURD <= omega <= _ABSURD:
        raise InputError(f"bandwidth must be from {1 / _ABSURD:g} to {_ABSURD:g}, not {omega:g}.")
    return omega


def default_bandwidth(model: Model) -> float:
    """Return 5 times the median speed of the modes, or more where the sampling leaves room.

    The gains grow with that factor to the power of the states per sensor, which limits it.
    """
    natural_frequencies = np.abs(z_to_s(np.linalg.eigvals(model.A), model.dt))
    # Rounding splits a double pole at 1 by about the root of what the plant moves in a sample.
    split = _SPLIT * math.sqrt(min(np.abs(drift(model.A, True)).max(), 1)) / (model.dt or math.inf)
    natural_frequencies = natural_frequencies[
        natural_frequencies > _INTEGRATING * natural_frequencies.max(initial=0) + split
    ]
    if not natural_frequencies.size:
        return 0.05 / model.dt if model.dt else 1.0
    speed = float(np.median(natural_frequencies))
    factor = max(5, (speed * model.dt) ** -0.5) if model.dt else 5
    omega = speed * min(factor, _MOST_GAIN ** (len(model.C) / len(model.A)))
    return float(f"{min(omega, 0.5 / model.dt) if model.dt else omega:.2g}")


@dataclass(frozen=True, kw_only=True)
class Bandwidth(PoleSpec):
    """Moves each mode that decays more slowly than `omega` to it, and leaves the faster ones.

    A mode that oscillates faster than `omega` keeps its frequency. The last `modelled` states are
    those of the disturbances' models.
    """

    omega: float
    modelled: int

    @property
    def places_poles(self) -> bool:
        """Always: a bandwidth is met by `gains`."""
        return True

    def gains(
        self, A: Array, C: Array, rate: float, noise: Weights | None = None
    ) -> Iterator[Array]:
        """Yield the gains that place these poles without paying too much for it in `noise`."""
        assert noise is not None
        seen = split_fixed(A, C, rate)[0]
        # In the plant's own units a far faster observer has gains that span many decades.
        moving = np.abs(drift(A, bool(self.dt))) + self._speed * np.eye(len(A))
        units = balance(System(moving, A[:, :0], C, C[:, :0])).x[:, None]
        # The hidden modes span the complement of `seen`, whatever the units.
        seen = orthonormal(seen * units) if len(seen.T) < len(A) else np.eye(len(A))
        Q, R, S = noise
        noise = Weights(Q / units / units.T, R, S / units)
        return (units * K for K in self._placed(A * units.T / units, C * units.T, seen, noise))

    @property
    def _speed(self) -> float:
        return min(self.omega * self.dt, 1) if self.dt else self.omega

    def _placed(self, A: Array, C: Array, seen: Array, noise: Weights) -> Iterator[Array]:
        T, Z, slow = slow_first(seen.T @ A @ seen, self.dt, (1 - _AT_BANDWIDTH) * self.omega)
        basis = seen @ Z[:, :slow]
        T = T[:slow, :slow]
        frequencies = z_to_s(np.linalg.eigvals(T), self.dt).imag
        poles = -self.omega + 1j * np.where(np.abs(frequencies) > self.omega, frequencies, 0)
        if self.dt:
            poles = np.exp(poles * self.dt)
            poles = np.where(np.abs(poles.imag) < _REAL, poles.real, poles)
        whitening = np.linalg.pinv(root(noise.R))
        sensing = whitening @ C @ basis
        gains = [*placements(T, sensing, poles)]
        if len(C) > 1:
            # Several sensors leave a choice, which placement does not make by their noise.
            with suppress(np.linalg.LinAlgError):
                gains.append(self._mirrored(T, sensing))
        found = [basis @ gain @ whitening for gain in gains]
        optimal = next(riccati_gains(A, C, bool(self.dt), self._speed, 0.0, noise), None)
        limit = np.inf
        if optimal is not None:
            # A slow filter is quiet for being slow: noise grows as the root of a pole's speed.
            movable = np.linalg.eigvals(seen.T @ (A - optimal.K @ C) @ seen)
            slowness = self.omega * time_constant(movable, self.dt) / FAR_SLOWER
            limit = _MOST_EXCESS * math.sqrt(max(slowness, 1)) * self._error(A, C, optimal.K, noise)
        errors = [self._error(A, C, K, noise) if np.isfinite(K).all() else np.inf for K in found]
        yield from (found[i] for i in np.argsort(errors) if errors[i] <= limit)

    def _mirrored(self, T: Array, C: Array) -> Array:
        """Return a gain that gives each mode of a Schur form the decay `omega`, one at a time.

        Each step is a filter with no process noise and a fading memory. That mirrors the mode in
        the line halfway to its goal, with the least gain that can.
        """
        K = np.zeros(C.T.shape)
        starts = np.flatnonzero(np.append(0, np.diag(T, -1))[: len(T)] == 0)
        for start, stop in pairwise([*starts, len(T)]):
            N = T - K @ C
            block = T[start:stop, start:stop]
            mode = np.eye(len(T), stop - start, -start)
            if start:
                mode[:start] = solve_sylvester(N[:start, :start], -block, -N[:start, start:stop])
            halfway = (z_to_s(np.linalg.eigvals(block), self.dt).real[0] - self.omega) / 2
            if self.dt:
                backwards = math.exp(halfway * self.dt) * np.linalg.inv(block)
                ahead = mode @ block
            else:
                backwards = halfway * np.eye(len(block)) - block
                ahead = mode
            seen = (C @ mode).T
            K += ahead @ np.linalg.solve(steady_covariance(backwards.T, seen, bool(self.dt)), seen)
        return K

    def _error(self, A: Array, C: Array, K: Array, noise: Weights) -> float:
        """Return the rms error, under a gain, of what the modelled signals do to the plant."""
        Q, R, S = noise
        n = len(A) - self.modelled
        drive = np.hstack([np.eye(len(A)), -K]) @ root(np.block([[Q, S], [S.T, R]]))
        X = steady_covariance(A - K @ C, drive, bool(self.dt))
        if not np.isfinite(X).all():
            return np.inf
        effect = np.vstack([A[:n, n:], C[:, n:]])
        return math.sqrt(abs(np.sum(effect @ X[n:, n:] * effect)))


def time_constant(poles: Array, dt: float | bool) -> float:
    """Return the time constant of the slowest pole."""
    decay_rate = -float(z_to_s(poles, dt).real.max(initial=-np.inf))
    return 1 / decay_rate if decay_rate > 0 else math.inf


def slow_first(A: Array, dt: float | bool, omega: float) -> tuple[Array, Array, int]:
    """Return a Schur form that starts with the modes that decay more slowly than `omega`."""
    if not len(A):
        return A, A, 0
    return schur(A, sort=lambda re, im: bool(z_to_s(np.array(re + 1j * im), dt).real > -omega))
