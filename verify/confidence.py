"""Confidence intervals from independent runs, whatever the correlation within a run."""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from ..base.arrays import Array

_Value = TypeVar("_Value", bound=float | Array)


class Interval(NamedTuple, Generic[_Value]):
    """An estimate and its confidence limits: numbers, or arrays with an entry for each signal."""

    value: _Value
    low: _Value
    high: _Value

    def covers(self, truth: ArrayLike) -> Array:
        """Tell whether the limits hold `truth`, entry by entry."""
        return np.less_equal(self.low, truth) & np.less_equal(truth, self.high)


def _ratio(sums: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Return ``sum(sums) / sum(counts)`` over the runs, its variance, and the runs that count."""
    runs = (counts > 0).sum(axis=0)
    total = counts.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        value = sums.sum(axis=0) / total
        variance = ((sums - value * counts) ** 2).sum(axis=0) / total**2 * runs / (runs - 1)
    return value, variance, runs


def mean(sums: Array, counts: Array, confidence: float) -> Interval[Array]:
    """Return Student's interval for a mean, from each run's sum and number of samples."""
    value, variance, runs = _ratio(sums, counts)
    half_width = stdtrit(np.maximum(runs - 1, 1), (1 + confidence) / 2) * np.sqrt(variance)
    half_width = np.where(runs > 1, half_width, np.inf)
    return Interval(value[()], (value - half_width)[()], (value + half_width)[()])


def positive_mean(sums: Array, counts: Array, confidence: float) -> Interval[Array]:
    """Return the interval for a mean of squares, which is more nearly normal on a log scale."""
    value, _, high = mean(sums, counts, confidence)
    nonzero = np.where(value > 0, value, 1)
    with np.errstate(over="ignore"):
        factor = np.exp((high - value) / nonzero)
    return Interval(value, value / factor, nonzero * factor - (value == 0))


def proportion(hits: Array, counts: Array, confidence: float) -> Interval[float]:
    """Return Clopper and Pearson's interval, from each run's hits and number of trials.

    Hits come in bursts, so the trials count for less: Korn and Graubard's effective number. With
    no hit or no miss there is no telling how long a burst is, and each run counts once.
    """
    value, variance, runs = map(float, _ratio(hits, counts))
    if not runs:
        return Interval(math.nan, 0.0, 1.0)
    tail = (1 - confidence) / 2
    trials = float(counts.sum())
    if value in (0, 1) or runs == 1:
        trials = runs
    elif variance and trials > runs:
        allowance = (stdtrit(trials - 1, tail) / stdtrit(runs - 1, tail)) ** 2
        trials = min(trials, value * (1 - value) / variance * allowance)
    found = value * trials
    low = betaincinv(found, trials - found + 1, tail) if value > 0 else 0.0
    high = betaincinv(found + 1, trials - found, 1 - tail) if value < 1 else 1.0
    return Interval(value, float(low), float(high))
