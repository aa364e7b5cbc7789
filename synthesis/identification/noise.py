"""The noise of an identified plant, and the model of a recorded disturbance."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.factors import root
from ...design.plants.disturbances import DisturbanceModel
from ..gains.doubling import solve_discrete
from ..gains.riccati import Weights, kalman_gain
from .subspace import Innovations

#: The fit of Q and R ends after this many steps, or when one gains less than this per sensor.
_MOST_STEPS = 100
_LEAST_GAIN = 1e-4
#: The share of their first values that Q and R keep, so that they stay regular.
_FLOOR = 1e-6
#: The highest order of a model of d, and the fewest samples for each of its coefficients.
_MOST_LAGS = 20
_SAMPLES_PER_LAG = 10
#: A model of d leaves at least this share of its variance to the noise, so that a sinusoid or a
#: staircase does not get poles on the unit circle.
_LEAST_SURPRISE = 1e-6


class Independent(NamedTuple):
    """The covariances of independent w and v, and the gain of their Kalman predictor.

    That predictor's errors exceed those of the innovation model by the share `loss`.
    """

    Q: Array
    R: Array
    K: Array
    loss: float


def independent_noise(model: Innovations) -> Independent:
    """Return the independent w and v that are likeliest to give the noise of an innovation model.

    There ``w = K e`` and ``v = e`` are correlated. But only the spectrum of y matters, and other Q
    and R often give it exactly. They are found by the MM iteration of Zhou, Hu, Zhou and Lange
    (2019), with the moments of the disturbance smoother (Durbin and Koopman, section 4.5).
    """
    A, _, C, _, K, V, *_ = model
    identity = np.eye(len(A))
    # A mode that e does not drive still needs some noise, or its filter might not be stable.
    Q = K @ V @ K.T + identity / np.trace(C.T @ np.linalg.solve(V, C))
    R = V
    least_Q = _FLOOR * Q
    last = np.inf
    for _ in range(_MOST_STEPS):
        L, P = kalman_gain(A, C, Weights(Q, R, np.zeros_like(K)), discrete=True)
        W = np.linalg.inv(C @ P @ C.T + R)
        F = A - L @ C
        # The two predictors differ by a state with the covariance X, driven by (K - L) e.
        G = K - L
        X = _lyapunov(F, G @ V @ G.T)
        actual = C @ X @ C.T + V
        loss = np.expm1(np.linalg.slogdet(np.linalg.solve(V, actual))[1] / (2 * len(V)))
        found = Independent(Q, R, L, float(loss))
        cost = (np.trace(W @ actual) - np.linalg.slogdet(W)[1]) / len(V)
        if last - cost < _LEAST_GAIN:
            break
        last = cost
        # The smoother's adjoints of w and v: what Q and R expect of them, and what they are.
        N = _lyapunov(F.T, C.T @ W @ C)
        J = C.T @ W + F.T @ N @ G
        Y = _lyapunov(F.T, J @ V @ J.T)
        from_x = W @ C - L.T @ N @ F
        from_e = W - L.T @ N @ G
        seen = from_x @ X @ from_x.T + from_e @ V @ from_e.T + L.T @ Y @ L
        Q = _rescaled(Q, N, N @ X @ N + Y) + least_Q
        R = _rescaled(R, W + L.T @ N @ L, seen) + _FLOOR * V
    return found


def _lyapunov(A: Array, Q: Array) -> Array:
    """Return the X of ``X = A X A' + Q``."""
    return solve_discrete(A - np.eye(len(A)), np.zeros_like(A), Q)


def _rescaled(covariance: Array, expected: Array, seen: Array) -> Array:
    """Return the positive X that solves ``X expected X = covariance seen covariance``."""
    half = root(covariance)
    inner = root(half.T @ expected @ half + _FLOOR**2 * np.eye(len(half)))
    U, sizes, _ = np.linalg.svd(inner.T @ half.T @ root(seen))
    factor = half @ np.linalg.solve(inner.T, U * np.sqrt(sizes))
    return factor @ factor.T


def autoregression(d: Array, dt: float | bool) -> DisturbanceModel:
    """Return the model ``d[k] = a1 d[k-1] + ... + w[k]`` with the least BIC; d may have gaps.

    Burg's method gives the coefficients, so the model is stable and has the variance of d.
    """
    samples = int(np.isfinite(d).sum())
    power = variance = float(np.nanmean(d**2))
    forward = backward = d
    polynomial = np.ones(1)
    candidates = []
    for order in range(1, min(_MOST_LAGS, samples // _SAMPLES_PER_LAG) + 1):
        known = np.isfinite(forward[1:] + backward[:-1])
        if known.sum() < _SAMPLES_PER_LAG * order:
            break
        f = np.where(known, forward[1:], np.nan)
        b = np.where(known, backward[:-1], np.nan)
        reflection = -2 * np.nansum(f * b) / np.nansum(f**2 + b**2)
        largest = np.sqrt(1 - _LEAST_SURPRISE * power / variance)
        reflection = np.clip(reflection, -largest, largest)
        forward = f + reflection * b
        backward = b + reflection * f
        polynomial = np.append(polynomial, 0)
        polynomial = polynomial + reflection * polynomial[::-1]
        variance *= 1 - reflection**2
        criterion = samples * np.log(variance) + order * np.log(samples)
        candidates.append((criterion, order, polynomial, variance))
        if abs(reflection) == largest:
            break
    _, order, polynomial, variance = min(candidates)
    A = np.vstack([-polynomial[1:], np.eye(order - 1, order)])
    return DisturbanceModel(A, Q=variance * np.eye(order)[0], dt=dt)
