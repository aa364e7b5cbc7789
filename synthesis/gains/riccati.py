"""Stabilising output injection from an algebraic Riccati equation."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur, solve_continuous_are, solve_discrete_are

from ...base.arrays import Array
from ...base.progress import progress
from ...design.geometry.structure import stability_margin
from .doubling import solve_continuous, solve_discrete

#: The largest relative residual at which a solution by doubling is kept without asking QZ.
_RESIDUAL_LIMIT = 1e-10
#: The largest at which it is kept if QZ finds none.
_LAST_RESORT = 1e-5
#: QZ takes about a second at this many states.
_SLOW_QZ = 200


class Weights(NamedTuple):
    """The covariances of the noise on the state, on the output, and between the two."""

    Q: Array
    R: Array
    S: Array

    @classmethod
    def isotropic(cls, C: Array, process_std: float = 1.0) -> "Weights":
        """Return independent noise on each state and output of C, of size 1 on the outputs."""
        n_y, n_x = C.shape
        return cls(process_std**2 * np.eye(n_x), np.eye(n_y), np.zeros((n_x, n_y)))


def kalman_gain(A: Array, C: Array, weights: Weights, discrete: bool) -> tuple[Array, Array]:
    """Return the gain K of the steady Kalman predictor ``A - K C``, and its error covariance X.

    In discrete time ``K = (A X C' + S) (C X C' + R)^-1`` and ``X = A X A' + Q - K (C X A' + S')``;
    in continuous time ``K = (X C' + S) R^-1`` and ``A X + X A' + Q = K R K'`` (Kailath, Sayed and
    Hassibi, "Linear estimation").

    Doubling is tried first, and kept if it satisfies the equation; else SciPy's QZ method decides.
    Raises `numpy.linalg.LinAlgError` if no stabilising solution is found.
    """
    Q, R, S = weights
    scale = float(np.linalg.norm(R)) or 1.0
    weights = Weights((Q + Q.T) / (2 * scale), (R + R.T) / (2 * scale), S / scale)
    residual = math.inf
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        X = _by_doubling(A, C, weights, discrete)
        K = _gain(A, C, weights, X, discrete)
        residual = _residual(A, C, weights, X, K, discrete)
        if residual < _RESIDUAL_LIMIT:
            return K, scale * X
    try:
        X = _by_qz(A, C, weights, discrete)
    except np.linalg.LinAlgError:
        if not residual < _LAST_RESORT:
            raise
    return _gain(A, C, weights, X, discrete), scale * X


def _by_doubling(A: Array, C: Array, weights: Weights, discrete: bool) -> Array:
    Q, R, S = weights
    sqrt_R = np.linalg.cholesky(R)
    C = np.linalg.solve(sqrt_R, C)
    S = np.linalg.solve(sqrt_R, S.T).T
    # The outputs reveal the correlated part of the state's noise, which takes the cross term away.
    solve = solve_discrete if discrete else solve_continuous
    return solve(A - discrete * np.eye(len(A)) - S @ C, C.T @ C, Q - S @ S.T)


def _by_qz(A: Array, C: Array, weights: Weights, discrete: bool) -> Array:
    Q, R, S = weights
    solve = solve_discrete_are if discrete else solve_continuous_are
    # QZ reports no steps, so a large one is announced before it starts.
    delay = 0 if len(A) > _SLOW_QZ else math.inf
    for _ in progress([A], "Riccati equation by QZ", delay=delay):
        try:
            # SciPy's balancing casts its scale factors to integers, and warns if one is too large.
            with np.errstate(invalid="ignore"):
                X: Array = solve(A.T, C.T, Q, R, s=S if S.any() else None)
        except ValueError as error:
            raise np.linalg.LinAlgError(str(error)) from None
    return X


def _gain(A: Array, C: Array, weights: Weights, X: Array, discrete: bool) -> Array:
    _, R, S = weights
    XC = X @ C.T
    if discrete:
        return np.linalg.solve(C @ XC + R, (A @ XC + S).T).T
    return np.linalg.solve(R, (XC + S).T).T


def _residual(A: Array, C: Array, weights: Weights, X: Array, K: Array, discrete: bool) -> float:
    """Return the rate at which the covariance X still changes under K, relative to its terms."""
    Q, R, S = weights
    delta = A - discrete * np.eye(len(A)) - K @ C
    drift = delta @ X
    terms = [drift, drift.T, Q, K @ R @ K.T, -K @ S.T, -S @ K.T]
    if discrete:
        terms.append(drift @ delta.T)
    scale = sum(map(np.linalg.norm, terms)) or 1.0
    return float(np.linalg.norm(sum(terms)) / scale)


def correction_per_sample(rate: float) -> float:
    """Return the share of an error that a default discrete design corrects in one sample.

    For a plant that is sampled fast it tends to `rate`, a typical entry of ``A - I``, and so the
    design tends to the continuous one. It is 1 once the plant moves by a tenth in a sample.
    """
    return rate / max(rate, 1 - 10 * rate)


class _Normalised(NamedTuple):
    """A pair that is shifted by a decay rate, and divided by `A_scale` and `C_scale`.

    `process_std` is the process noise that gives it the default speed, for unit sensor noise.
    """

    A: Array
    C: Array
    A_scale: float
    C_scale: float
    process_std: float

    @classmethod
    def of(cls, A: Array, C: Array, discrete: bool, rate: float, decay: float) -> "_Normalised":
        C_scale = float(np.linalg.norm(C, 2))
        if discrete:
            radius = math.exp(-decay)
            process_std = correction_per_sample(max(rate, decay))
            return cls(A / radius, C / C_scale, radius, C_scale, process_std)
        A_scale = max(rate, decay)
        shifted = A + decay * np.eye(len(A))
        return cls(shifted / A_scale, C / C_scale, A_scale, C_scale, 1.0)

    def weights(self, noise: Weights, floor: float) -> Weights:
        """Return the noise in these units, with `floor` times the smaller of Q and R added."""
        Q = noise.Q / self.A_scale**2
        R = noise.R / self.C_scale**2
        S = noise.S / (self.A_scale * self.C_scale)
        norms = [np.linalg.norm(Q / self.process_std**2), np.linalg.norm(R)]
        added = floor * min((norm for norm in norms if norm), default=1.0)
        Q = Q + added * self.process_std**2 * np.eye(len(Q))
        R = R + added * np.eye(len(R))
        return Weights(Q, R, S)


def riccati_gain(
    A: Array,
    C: Array,
    discrete: bool,
    rate: float,
    decay: float,
    noise: Weights | None,
    floor: float = 0.0,
) -> Array:
    """Return the Kalman gain K of a detectable pair, shifted so that ``A - K C`` has this decay.

    `decay` is per sample in discrete time. `rate` is a typical entry of A, or of ``A - I`` if the
    plant is sampled fast. Raises `numpy.linalg.LinAlgError` if no gain is found.
    """
    if not C.any():
        return np.zeros(C.T.shape)
    pair = _Normalised.of(A, C, discrete, rate, decay)
    weights = Weights.isotropic(C, pair.process_std)
    if noise is not None:
        weights = pair.weights(noise, floor)
    K = kalman_gain(pair.A, pair.C, weights, discrete)[0]
    return K * pair.A_scale / pair.C_scale


def slow_modes_gain(
    A: Array, C: Array, discrete: bool, rate: float, decay: float, margin: float
) -> Array:
    """Return a gain like `riccati_gain`'s that leaves alone the modes with this relative margin."""
    pair = _Normalised.of(A, C, discrete, rate, decay)
    margin *= pair.process_std

    def is_slow(real: float, imaginary: float) -> bool:
        return bool(stability_margin(np.array(real + 1j * imaginary), discrete) <= margin)

    T, Z, n_slow = schur(pair.A, sort=is_slow)
    if not n_slow:
        return np.zeros(C.T.shape)
    basis = Z[:, :n_slow]
    C_slow = pair.C @ basis
    K = kalman_gain(T[:n_slow, :n_slow], C_slow, Weights.isotropic(C_slow, margin), discrete)[0]
    return basis @ K * pair.A_scale / pair.C_scale
