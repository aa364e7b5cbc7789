"""Thresholds at which sums of squares of correlated Gaussian residuals give a false-alarm rate."""

import math
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from .detector import row_slices

#: The most values in all windows together for which the tests' correlation is accounted for.
_MOST_JOINT = 600
#: The most draws of the importance sampling, and the most numbers in them.
_DRAWS = 2**16
_DRAWN_NUMBERS = 2_000_000
#: The least tilt, times the largest weight. The saddlepoint formula is singular at zero.
_LEAST_TILT = 0.005
_BISECTIONS = 40


def gaussian_thresholds(lags: Array, n_rows: Sequence[int], false_alarm: float) -> Array:
    """Return a threshold for each test, such that any is exceeded with probability `false_alarm`.

    ``lags[k]`` is the covariance of the residual with itself k samples earlier, for one window.
    Each test gets an equal share, which is a union bound. A common factor then takes back what
    that bound gives away, unless the windows are too large.
    """
    tests = row_slices(n_rows)
    share = false_alarm / len(tests)
    saddlepoints = [_saddlepoint(_weights(lags[:, rows, rows]), share) for rows in tests]
    tilts, thresholds = np.transpose(saddlepoints)
    if len(lags) * sum(n_rows) > _MOST_JOINT or not thresholds.any():
        return thresholds
    values, vectors = np.linalg.eigh(_toeplitz(lags))
    root = (vectors * np.sqrt(values.clip(0))).reshape(len(lags), sum(n_rows), -1)
    noisy = np.flatnonzero(thresholds)
    maps = [root[:, tests[j]].reshape(-1, len(values)) for j in noisy]
    return thresholds * _common_factor(maps, tilts[noisy], thresholds[noisy], false_alarm)


def _toeplitz(lags: Array) -> Array:
    """Return the covariance of one window."""
    window, size, _ = lags.shape
    both = np.concatenate([lags[:0:-1].mT, lags])
    blocks = both[np.subtract.outer(np.arange(window), np.arange(window)) + window - 1]
    return blocks.transpose(0, 2, 1, 3).reshape(window * size, -1)


def _weights(lags: Array) -> Array:
    """Return the weights of the independent chi-square variables that a statistic sums."""
    if len(lags) * lags.shape[1] <= _MOST_JOINT:
        return np.linalg.eigvalsh(_toeplitz(lags)).clip(0)
    # Over a long window the nearest circulant matrix will do, and its eigenvalues are a spectrum.
    half = np.fft.fft(lags * (1 - np.arange(len(lags)) / len(lags))[:, None, None], axis=0)
    return np.linalg.eigvalsh(half + half.conj().mT - lags[0]).clip(0).ravel()


def _saddlepoint(weights: Array, probability: float) -> tuple[float, float]:
    """Return a tilt, and the threshold with this tail probability, which is the tilted mean.

    The tail is Barndorff-Nielsen's saddlepoint approximation, which is good to a few percent.
    """
    if not weights.any():
        return 0.0, 0.0
    low = _LEAST_TILT / weights.max()
    high = 0.5 / weights.max()
    for _ in range(_BISECTIONS):
        tilt = (low + high) / 2
        tilted = weights / (1 - 2 * tilt * weights)
        w = math.sqrt(2 * tilt * tilted.sum() + np.log1p(-2 * tilt * weights).sum())
        u = tilt * math.sqrt(2 * tilted @ tilted)
        tail = math.erfc((w + math.log(u / w) / w) / math.sqrt(2)) / 2
        if tail > probability:
            low = tilt
        else:
            high = tilt
    return tilt, float(tilted.sum())


def _common_factor(maps: list[Array], tilts: Array, thresholds: Array, false_alarm: float) -> float:
    """Find by importance sampling the factor on all thresholds for the false-alarm rate.

    Statistic j is ``|maps[j] @ z|^2`` for a standard normal z. The draws are always the same, and
    an equal part of them is tilted towards each threshold, so a tiny probability is no harder.
    """
    size = maps[0].shape[1]
    each = min(_DRAWS, _DRAWN_NUMBERS // size) // len(maps)
    draws = np.random.default_rng(0).standard_normal((len(maps), each, size))
    offsets = []
    for z, matrix, tilt in zip(draws, maps, tilts, strict=True):
        _, s, Vt = np.linalg.svd(matrix, full_matrices=False)
        z += z @ Vt.T * ((1 - 2 * tilt * s**2) ** -0.5 - 1) @ Vt
        offsets.append(np.log1p(-2 * tilt * s**2).sum() / 2)
    statistics = np.array([((draws.reshape(-1, size) @ M.T) ** 2).sum(axis=1) for M in maps]).T
    log_likelihood_ratios = np.logaddexp.reduce(statistics * tilts + offsets, axis=1)
    probabilities = np.exp(-log_likelihood_ratios) / each
    ratios = (statistics / thresholds).max(axis=1)
    order = np.argsort(-ratios)
    return float(np.interp(false_alarm, np.cumsum(probabilities[order]), ratios[order]))
