"""The thresholds of sums of squares over a window, for a residual that need not be white."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from scipy.special import betaincinv, chdtri

from ...base.arrays import Array
from ...runtime.detection.detector import Detector
from ...runtime.detection.thresholds import gaussian_tests, windowed
from .healthy import Healthy, Logged
from .spec import DetectorSpec

#: With this many separate false alarms expected in a log, their count alone sets the thresholds.
_ENOUGH_ALARMS = 30
#: A log may cross the thresholds this many times as often as it should before they are raised.
_TOLERATED_EXCESS = 3
#: The batches of a log whose means tell how well its variance is known.
_BATCHES = 12
#: The fewest degrees of freedom that an estimate of a variance is taken to have.
FEWEST_DOF = 10
#: Keeps the degrees of freedom of a whitened statistic finite if it is constant.
_VARIANCE_FLOOR = 1e-12


class InnovationTest(TypedDict):
    """The fields of a `FilterConfig` that state its chi-square test."""

    thresholds: Array
    window: int
    persistence: int
    settle: int
    latch: bool


def innovation_test(spec: DetectorSpec, n_y: int) -> InnovationTest:
    """Return the test on a white residual, with a threshold for each number of degrees of freedom.

    That number changes as sensors drop out, so no single `Detector` can state this test.
    """
    most_dof = spec.window * n_y
    given = spec.thresholds(1)
    if given is None:
        thresholds = np.append(0.0, chdtri(np.arange(1, most_dof + 1), spec.rate))
    else:
        thresholds = given.repeat(most_dof + 1)
    return InnovationTest(
        thresholds=thresholds,
        window=spec.window,
        persistence=spec.persistence,
        settle=int(spec.settle or 0),
        latch=spec.latch,
    )


def chi_square_thresholds(
    healthy: Healthy, n_rows: Sequence[int], noisy: Array, window: int, false_alarm: float
) -> tuple[Array, Array]:
    """Return the whitening, and the thresholds that any test exceeds with this probability.

    A log is fitted as Gaussian noise with its own correlation in time. Then its false alarms are
    counted, if there are enough. If not, the thresholds allow for the uncertainty of the fit.
    """
    lags = windowed(healthy.lags(window), window)
    whitening, thresholds = gaussian_tests(lags, n_rows, noisy, false_alarm)
    if not isinstance(healthy, Logged):
        return whitening, thresholds
    tests = Detector(whitening=whitening, sizes=tuple(n_rows), thresholds=thresholds, window=window)
    statistics = tests.start().advance(healthy.residual, 0)["statistic"][noisy, window - 1 :]
    ratios = (statistics / thresholds[noisy, None]).max(axis=0)
    quantile = np.quantile(ratios, 1 - false_alarm)
    # False alarms come in bursts, and it is their number that tells how good the count is.
    above = np.flatnonzero(ratios > quantile)
    if (np.diff(above) > window).sum() >= _ENOUGH_ALARMS:
        return whitening, quantile * thresholds
    share = false_alarm / noisy.sum()
    energies = tests.energies(healthy.residual)
    for test, statistic in zip(np.flatnonzero(noisy).tolist(), statistics, strict=True):
        thresholds[test] *= _f_correction(energies[test], statistic, n_rows[test], share)
    return whitening, thresholds * empirical_factor(ratios, false_alarm)


def empirical_factor(ratios: Array, false_alarm: float) -> float:
    """Return the factor that thresholds need if a log crosses them far too often, or else 1.

    `ratios` has the largest statistic at each sample, over its threshold.
    """
    below = max(1 - _TOLERATED_EXCESS * false_alarm, 0)
    return max(1.0, float(np.quantile(ratios, below, method="higher")))


def _f_correction(energy: Array, statistic: Array, n_rows: int, probability: float) -> float:
    """Return the factor on a threshold for an estimated variance: Fisher's F over chi-square.

    The degrees of freedom are Satterthwaite's, ``2 mean^2 / variance``. For the estimate of the
    variance they are found from the means of batches.
    """
    dof = max(2 * statistic.mean() ** 2 / (statistic.var() + _VARIANCE_FLOOR), 1.0)
    means = np.array([batch.mean() for batch in np.array_split(energy, _BATCHES)])
    estimate_dof = 2 * _BATCHES * means.mean() ** 2 / (means.var(ddof=1) + _VARIANCE_FLOOR)
    estimate_dof = max(estimate_dof, FEWEST_DOF)
    # As for Hotelling's statistic, the covariances between the rows use some of them up.
    remaining_dof = max(estimate_dof - n_rows * (n_rows - 1), estimate_dof / 2)
    beta_quantile = betaincinv(remaining_dof / 2, dof / 2, probability)
    return max(1.0, float(estimate_dof * (1 / beta_quantile - 1) / chdtri(dof, probability)))
