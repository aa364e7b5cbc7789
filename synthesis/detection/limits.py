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

#: The most half-spaces in one union, the most for one sum, and the most sums in one union.
_MOST_EVENTS = 600
_MOST_LENGTHS = 40
_MOST_SUMS = 75
#: The lengths in the geometric series over which a limit is maximised.
_N_LENGTHS = 120
#: The draws of the importance sampling, and the rounds in which the z-score is corrected.
_DRAWS = 1500
_ROUNDS = 5
#: A length whose squared z-score exceeds the least by this is e^6 times less likely to cross.
_UNLIKELY = 12
#: Keeps the whitened sums' deviations from being zero, since they are divided by.
_VARIANCE_FLOOR = 1e-24
#: Keeps the logarithm of a probability finite.
_PROBABILITY_FLOOR = 1e-300
#: Keeps a draw from the normal tail finite.
_LEAST_QUANTILE = 1e-9
#: No limit is less than this part of the drift, since the steps of a sum are divided by it.
_LEAST_LIMIT = 0.01
#: Overlapping sums of n samples have this many degrees of freedom for each n samples of a log.
_OVERLAP_DOF = 1.5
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
        self._samples = healthy.samples
        lags = healthy.lags(healthy.horizon)
        self.lengths = _series(1, healthy.horizon, _N_LENGTHS)
        lags[0] /= 2
        once = np.cumsum(lags, axis=0)
        self._twice = np.cumsum(once, axis=0) - once
        self._slope = once[-1]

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
        # A direction has entries in the rows of one test only, which in a bank are few.
        used = np.flatnonzero(direction)
        rows = slice(used[0], used[-1] + 1) if used.size else slice(0)
        form = np.outer(direction[rows], direction[rows]).ravel()
        twice = self._twice[known, rows, rows].reshape(len(n), len(form)) @ form
        return 2 * (twice + (n - known) * (self._slope[rows, rows].ravel() @ form))

    def deviations(self, direction: Array, n: Array, z: float) -> Array:
        """Return the deviations of sums along a direction, for use at z of them.

        Those from a log are widened as by Student's t, since it holds few long sums.
        """
        found = np.sqrt(self.variances(direction, n).clip(_VARIANCE_FLOOR))
        if self._samples == math.inf:
            return found
        dof = (_OVERLAP_DOF * self._samples / n).clip(FEWEST_DOF)
        return found * -stdtrit(dof, ndtr(-z)) / z

    def correlation(self, directions: Array, owners: Array, n: Array) -> Array:
        """Return the correlations between the sums of length n[i] along directions[owners[i]]."""
        gaps = np.subtract.outer(n, n)
        distinct, index = np.unique(np.vstack([n, np.abs(gaps)]), return_inverse=True)
        halves = directions @ self._half(distinct) @ directions.T
        first = owners[:, None]
        second = owners[None]
        index = index.reshape(-1, len(n))
        own = index[0]
        apart = index[1:]
        whole = halves[own[:, None], second, first]
        between = np.where(gaps > 0, halves[apart, second, first], halves[apart, first, second])
        covariance = whole + whole.T - between
        scale = np.sqrt(covariance.diagonal().clip(_VARIANCE_FLOOR))
        return covariance / np.outer(scale, scale)


def _series(first: int, last: int, count: int) -> Array:
    return np.unique(np.geomspace(first, last, count).round().astype(int))


def limit(sums: Sums, direction: Array, drift: float, z: float) -> float:
    """Return the limit that is z deviations away at the length that comes nearest to it."""
    n = sums.lengths
    heights = z * sums.deviations(direction, n, z) - drift * n
    return max(float(heights.max()), _LEAST_LIMIT * drift)


def joint_limits(sums: Sums, directions: Array, drifts: Array, false_alarm: float) -> Array:
    """Return limits, equally far away, such that any sum is above with this probability."""
    z = z_score_for(false_alarm / len(drifts))
    # Beyond this many sums the groups' probabilities are added, which errs towards fewer alarms.
    groups = np.array_split(np.arange(len(drifts)), math.ceil(len(drifts) / _MOST_SUMS))
    events = [_Events(sums, directions[group], drifts[group], z) for group in groups]
    for _ in range(_ROUNDS):
        found = sum(group.probability(z) for group in events)
        # The tail falls like exp(-z^2 / 2).
        correction = 2 * math.log((found + _PROBABILITY_FLOOR) / false_alarm)
        z = math.sqrt(max(z**2 + correction, z**2 / 2))
    return np.array([limit(sums, *pair, z) for pair in zip(directions, drifts, strict=True)])


def z_score_for(probability: float) -> float:
    """Return how many deviations a normal variable exceeds, either way, with a probability."""
    return max(float(-ndtri(probability / 2)), 1.0)


class _Events:
    """The lengths at which each of some sums is likely to cross, with draws of all those sums."""

    def __init__(self, sums: Sums, directions: Array, drifts: Array, z: float) -> None:
        self._sums = sums
        self._pairs = list(zip(directions, drifts, strict=True))
        most = min(_MOST_EVENTS // len(drifts), _MOST_LENGTHS)
        lengths = []
        deviations = []
        overshoots = []
        for direction, drift in self._pairs:
            n = self._likely_lengths(direction, drift, z, most)
            lengths.append(n)
            deviations.append(sums.deviations(direction, n, z))
            overshoots.append(self._overshoot(direction, n))
        self._owners = np.repeat(np.arange(len(drifts)), [len(n) for n in lengths])
        n = np.concatenate(lengths)
        self._deviations = np.concatenate(deviations)
        self._total_drifts = drifts[self._owners] * n - np.concatenate(overshoots)
        self._correlation = sums.correlation(directions, self._owners, n)
        rng = np.random.default_rng(0)
        self._draws = rng.standard_normal((_DRAWS, len(n))) @ root(self._correlation).T
        self._quantiles = rng.uniform(_LEAST_QUANTILE, 1, _DRAWS)

    def _likely_lengths(self, direction: Array, drift: float, z: float, most: int) -> Array:
        n = self._sums.lengths
        heights = limit(self._sums, direction, drift, z) + drift * n
        z_scores = heights / self._sums.deviations(direction, n, z)
        likely = n[z_scores**2 < z_scores.min() ** 2 + _UNLIKELY]
        return _series(likely[0], likely[-1], most)

    def _overshoot(self, direction: Array, n: Array) -> Array:
        """Return how much higher a sum gets between two lengths, by its roughness at that scale."""
        spacing = np.gradient(n) if len(n) > 1 else np.ones(1)
        half = np.ceil(spacing / 2).astype(int)
        short = self._sums.variances(direction, half)
        long = self._sums.variances(direction, 2 * half)
        step_deviation = np.sqrt((4 * short - long).clip(0) / (2 * half))
        return _OVERSHOOT * step_deviation * (spacing**0.5 - 1)

    def probability(self, z: float) -> float:
        """Return the probability that any sum, of either sign, is above its `limit`.

        It is ``sum(p) E[1 / S]``, where each draw is conditioned on one event, chosen in
        proportion to its probability p, and S counts the events that occur.
        """
        limits = np.array([limit(self._sums, *pair, z) for pair in self._pairs])
        z_scores = (limits[self._owners] + self._total_drifts) / self._deviations
        probabilities = ndtr(-z_scores)
        strata = (np.arange(_DRAWS) + 0.5) / _DRAWS * probabilities.sum()
        chosen = np.searchsorted(np.cumsum(probabilities), strata)
        in_tail = -ndtri(self._quantiles * probabilities[chosen])
        shift = in_tail - self._draws[np.arange(_DRAWS), chosen]
        conditioned = self._draws + shift[:, None] * self._correlation[chosen]
        n_crossed = (np.abs(conditioned) > z_scores).sum(axis=1)
        return float(2 * probabilities.sum() * np.mean(1 / n_crossed.clip(1)))
