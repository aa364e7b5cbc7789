"""The limits at which cumulative sums of a correlated Gaussian residual give a false-alarm rate.

A CUSUM is above h where, for some n, the last n samples add up to more than ``h + n drift``. Each
such event is a half-space, and the probability of their union is found by the importance sampling
of Owen, Maximov and Chertkov, "Importance sampling the union of rare events with an application
to power systems analysis".
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from ...base.arrays import Array
from ...base.factors import root
from .chi_square import FEWEST_DOF
from .healthy import Healthy

_MOST_EVENTS, _MOST_LENGTHS, _MOST_SUMS = 600, 40, 75
_DRAWS, _ROUNDS = 1500, 5
#: Siegmund's constant: how far a random walk overshoots a limit, in deviations of one step.
_OVERSHOOT = 0.583


class Sums:
    """The covariances between the sums of a healthy residual over its last n samples.

    Attributes
    ----------
    lengths : ndarray of int
        Values of n from 1 up to the horizon, in a geometric series.
    """

    def __init__(self, healthy: Healthy) -> None:
        self._samples, lags = healthy.samples, healthy.lags(healthy.horizon)
        self.lengths = _series(1, healthy.horizon, 120)
        lags[0] /= 2
        once = np.cumsum(lags, axis=0)
        self._twice, self._slope = np.cumsum(once, axis=0) - once, once[-1]

    def _half(self, n: Array) -> Array:
        """Return the sum of ``(n - k) lags[k]`` over k < n, with half of the first term."""
        known = np.minimum(n, len(self._twice) - 1)
        return self._twice[known] + np.multiply.outer(n - known, self._slope)

    def covariance(self, n: Array) -> Array:
        """Return the covariance of the sum over each of these lengths."""
        half = self._half(n)
        return half + half.mT

    def variances(self, direction: Array, n: Array) -> Array:
        """Return the variance of the sum along a direction, over each of these lengths."""
        known = np.minimum(n, len(self._twice) - 1)
        form = np.outer(direction, direction).ravel()
        twice = self._twice[known].reshape(len(n), -1) @ form
        return 2 * (twice + (n - known) * (self._slope.ravel() @ form))

    def deviations(self, direction: Array, n: Array, z: float) -> Array:
        """Return the deviations of sums along a direction, for use at z of them.

        Those from a log are widened as by Student's t, since it holds few long sums.
        """
        found = np.sqrt(self.variances(direction, n).clip(1e-24))
        if self._samples == math.inf:
            return found
        return found * -stdtrit((1.5 * self._samples / n).clip(FEWEST_DOF), ndtr(-z)) / z

    def correlation(self, directions: Array, owners: Array, n: Array) -> Array:
        """Return the correlations between the sums of length n[i] along directions[owners[i]]."""
        gaps = np.subtract.outer(n, n)
        distinct, index = np.unique(np.vstack([n, np.abs(gaps)]), return_inverse=True)
        halves = directions @ self._half(distinct) @ directions.T
        first, second = owners[:, None], owners[None]
        own, apart = index.reshape(-1, len(n))[0], index.reshape(-1, len(n))[1:]
        whole = halves[own[:, None], second, first]
        between = np.where(gaps > 0, halves[apart, second, first], halves[apart, first, second])
        covariance = whole + whole.T - between
        scale = np.sqrt(covariance.diagonal().clip(1e-24))
        return covariance / np.outer(scale, scale)


def _series(first: int, last: int, count: int) -> Array:
    return np.unique(np.geomspace(first, last, count).round().astype(int))


def limit(sums: Sums, direction: Array, drift: float, z: float) -> float:
    """Return the limit that is z deviations away at the length that comes nearest to it."""
    n = sums.lengths
    return max(float((z * sums.deviations(direction, n, z) - drift * n).max()), 0.01 * drift)


def joint_limits(sums: Sums, directions: Array, drifts: Array, false_alarm: float) -> Array:
    """Return limits, equally far away, such that any sum is above with this probability."""
    z = z_score_for(false_alarm / len(drifts))
    # Beyond this many sums the groups' probabilities are added, which errs towards fewer alarms.
    groups = np.array_split(np.arange(len(drifts)), math.ceil(len(drifts) / _MOST_SUMS))
    events = [_Events(sums, directions[group], drifts[group], z) for group in groups]
    for _ in range(_ROUNDS):
        found = sum(group.probability(z) for group in events)
        z = math.sqrt(max(z**2 + 2 * math.log((found + 1e-300) / false_alarm), z**2 / 2))
    return np.array([limit(sums, *pair, z) for pair in zip(directions, drifts, strict=True)])


def z_score_for(probability: float) -> float:
    """Return how many deviations a normal variable exceeds, either way, with a probability."""
    return max(float(-ndtri(probability / 2)), 1.0)


class _Events:
    """The lengths at which each of some sums is likely to cross, with draws of all those sums."""

    def __init__(self, sums: Sums, directions: Array, drifts: Array, z: float) -> None:
        self._sums, self._pairs = sums, list(zip(directions, drifts, strict=True))
        most, lengths, deviations, missed = (
            min(_MOST_EVENTS // len(drifts), _MOST_LENGTHS),
            [],
            [],
            [],
        )
        for direction, drift in self._pairs:
            n = sums.lengths
            away = (limit(sums, direction, drift, z) + drift * n) / sums.deviations(direction, n, z)
            likely = n[away**2 < away.min() ** 2 + 12]
            lengths.append(n := _series(likely[0], likely[-1], most))
            deviations.append(sums.deviations(direction, n, z))
            missed.append(self._missed(direction, np.gradient(n) if len(n) > 1 else np.ones(1)))
        self._owners = np.repeat(np.arange(len(drifts)), [len(n) for n in lengths])
        n, self._deviations = np.concatenate(lengths), np.concatenate(deviations)
        self._drifted = drifts[self._owners] * n - np.concatenate(missed)
        self._correlation = sums.correlation(directions, self._owners, n)
        rng = np.random.default_rng(0)
        self._draws = rng.standard_normal((_DRAWS, len(n))) @ root(self._correlation).T
        self._depths = rng.uniform(1e-9, 1, _DRAWS)

    def _missed(self, direction: Array, spacing: Array) -> Array:
        """Return how much higher a sum gets between two lengths, by its roughness at that scale."""
        half = np.ceil(spacing / 2).astype(int)
        short, long = (self._sums.variances(direction, n) for n in (half, 2 * half))
        return _OVERSHOOT * np.sqrt((4 * short - long).clip(0) / (2 * half)) * (spacing**0.5 - 1)

    def probability(self, z: float) -> float:
        """Return the probability that any sum, of either sign, is above its `limit`."""
        limits = np.array([limit(self._sums, *pair, z) for pair in self._pairs])
        away = (limits[self._owners] + self._drifted) / self._deviations
        each = ndtr(-away)
        chosen = np.searchsorted(np.cumsum(each), (np.arange(_DRAWS) + 0.5) / _DRAWS * each.sum())
        beyond = -ndtri(self._depths * each[chosen]) - self._draws[np.arange(_DRAWS), chosen]
        crossed = (np.abs(self._draws + beyond[:, None] * self._correlation[chosen]) > away).sum(1)
        return float(2 * each.sum() * np.mean(1 / crossed.clip(1)))
